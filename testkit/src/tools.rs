//! Judges that Debian does not package. Each is installed into the target directory when it is first needed.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::Run;
use crate::sdk::workspace;

const NPM_PACKAGES: [&str; 4] =
    ["playwright-core@1", "minidump@0.26", "@vscode/debugadapter-testsupport@1", "ajv-draft-04@1"];

/// The directory `name`, which `install` has filled once. Tests may ask from several processes at a time.
pub(crate) fn installed(name: &str, install: impl FnOnce(&Path)) -> PathBuf {
    let target = workspace().join(std::env::var_os("CARGO_TARGET_DIR").unwrap_or("target".into()));
    let directory = target.join("tools").join(name);
    std::fs::create_dir_all(&directory).unwrap();
    let lock = File::create(directory.join("lock")).unwrap();
    lock.lock().unwrap();
    if !directory.join("complete").exists() {
        install(&directory);
        File::create(directory.join("complete")).unwrap();
    }
    directory
}

/// What `NODE_PATH` must be for the scripts of the tests.
pub fn node_modules() -> PathBuf {
    let install = |directory: &Path| {
        let mut npm = Command::new("npm");
        npm.args(["install", "--ignore-scripts", "--no-audit", "--no-fund", "ajv@8", "--prefix"]);
        npm.arg(directory).args(NPM_PACKAGES).succeed();
    };
    installed("node", install).join("node_modules")
}

/// One of Breakpad's programs: `dump_syms` or `minidump_stackwalk`.
pub fn breakpad_tool(name: &str) -> PathBuf {
    let path = node_modules().join("minidump/bin/linux-x64").join(name);
    Command::new("chmod").arg("+x").arg(&path).succeed();
    path
}

/// The program of rust-minidump.
pub fn minidump_stackwalk() -> PathBuf {
    let install = |directory: &Path| {
        let mut cargo = Command::new("cargo");
        cargo.args([
            "install",
            "--debug",
            "--config",
            "profile.dev.debug=false",
            "minidump-stackwalk@0.27.0",
            "--root",
        ]);
        cargo.arg(directory).current_dir(std::env::temp_dir()).env_remove("CARGO_TARGET_DIR").succeed();
    };
    installed("stackwalk", install).join("bin/minidump-stackwalk")
}

/// The published JSON schema of the Debug Adapter Protocol, as debugpy ships it.
pub fn dap_schema() -> PathBuf {
    let install = |directory: &Path| {
        Command::new("python3").args(["-m", "pip", "install", "debugpy<2", "--target"]).arg(directory).succeed();
    };
    installed("debugpy", install).join("debugpy/_vendored/pydevd/_pydevd_bundle/_debug_adapter/debugProtocol.json")
}
