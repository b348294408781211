//! Turns `coroner-runtime` into C libraries.
//!
//! Each is one object after link-time optimisation, so it exports the C API alone and cannot clash
//! with other Rust code in the same program.

use std::path::Path;
use std::process::Command;

pub struct Toolchain<'a> {
    pub target: &'a str,
    pub cargo: &'a dyn Fn() -> Command,
    pub compiler: &'a dyn Fn() -> Command,
    pub archiver: &'a dyn Fn() -> Command,
}

pub fn execute(command: &mut Command) -> Result<(), String> {
    match command.output() {
        Ok(output) if output.status.success() => Ok(()),
        Ok(output) => {
            eprintln!("{}", String::from_utf8_lossy(&output.stderr));
            Err(format!("{command:?} failed"))
        }
        Err(error) => Err(format!("cannot run {command:?}: {error}")),
    }
}

impl Toolchain<'_> {
    /// Writes `libcoroner.a`, `libcoroner.so` and `libcoroner_freestanding.a` into `out`.
    pub fn build(&self, workspace: &Path, scratch: &Path, out: &Path) -> Result<(), String> {
        let object = |name: &str| scratch.join(format!("{name}-{}.o", self.target));
        for (name, features) in [("coroner", "standalone,linux"), ("coroner_freestanding", "standalone")] {
            let mut cargo = (self.cargo)();
            // What is meant for the outer build, such as clippy or coverage, is not for these.
            for variable in ["CARGO_ENCODED_RUSTFLAGS", "RUSTC_WORKSPACE_WRAPPER", "CARGO_BUILD_BUILD_DIR"] {
                cargo.env_remove(variable);
            }
            cargo.current_dir(workspace).env("RUSTFLAGS", "").env("CARGO_TARGET_DIR", scratch);
            cargo.args(["rustc", "--package=coroner-runtime", "--profile=sdk", "--crate-type=staticlib"]);
            cargo.args(["--target", self.target, "--no-default-features", "--features", features, "--"]);
            // Stacks pass through the runtime, and frame pointers make its unwind tables a third smaller.
            cargo.args(["-Cforce-unwind-tables=yes", "-Cforce-frame-pointers=yes"]);
            // Each function also costs an unwind entry, which LLVM does not count when it inlines for size.
            cargo.args(["-Cllvm-args=-inline-threshold=15", "-Cllvm-args=-inlinehint-threshold=15"]);
            execute(cargo.arg(format!("--emit=obj={}", object(name).display())))?;
            let archive = out.join(format!("lib{name}.a"));
            _ = std::fs::remove_file(&archive);
            execute((self.archiver)().arg("crsD").arg(archive).arg(object(name)))?;
        }
        // Lazy binding would run the loader inside the handler, and `dlclose` must not take the handler away.
        let options =
            "-Wl,-z,now,-z,nodelete,-z,noexecstack,--gc-sections,--build-id,-soname,libcoroner.so,--as-needed";
        let mut link = (self.compiler)();
        link.args(["-shared", options]).arg(object("coroner")).args(["-lpthread", "-ldl", "-lrt", "-o"]);
        execute(link.arg(out.join("libcoroner.so")))
    }
}
