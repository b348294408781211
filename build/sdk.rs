//! Turns `coroner-runtime` and `coroner-emit` into C libraries.
//!
//! Each is one object after link-time optimisation, so it exports the C API alone and cannot clash
//! with other Rust code in the same program.

use std::path::{Path, PathBuf};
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

pub struct Library {
    name: &'static str,
    package: &'static str,
    features: &'static str,
    options: &'static [&'static str],
}

const FOR_RUNTIME: &[&str] = &[
    // Stacks pass through the runtime, and frame pointers make its unwind tables a third smaller.
    "-Cforce-unwind-tables=yes",
    "-Cforce-frame-pointers=yes",
    // Each function also costs an unwind entry, which LLVM does not count when it inlines for size.
    "-Cllvm-args=-inline-threshold=15",
    "-Cllvm-args=-inlinehint-threshold=15",
];

pub const RUNTIME: Library =
    Library { name: "coroner", package: "coroner-runtime", features: "standalone,linux", options: FOR_RUNTIME };
const FREESTANDING: Library = Library { name: "coroner_freestanding", features: "standalone", ..RUNTIME };
const HEAP_HOOKS: Library = Library {
    name: "coroner_heap",
    features: "heap-hooks",
    options: &["-Cforce-unwind-tables=yes", "-Copt-level=3"],
    ..RUNTIME
};
pub const EMIT: Library = Library {
    name: "coroner_emit",
    package: "coroner-emit",
    features: "c-api",
    options: &["-Cforce-unwind-tables=yes"],
};

impl Toolchain<'_> {
    /// Writes the static library into `out`, and returns the object in it.
    pub fn archive(&self, library: &Library, workspace: &Path, scratch: &Path, out: &Path) -> Result<PathBuf, String> {
        let (mut cargo, object) = ((self.cargo)(), scratch.join(format!("{}-{}.o", library.name, self.target)));
        // What is meant for the outer build, such as clippy or coverage, is not for these.
        for variable in ["CARGO_ENCODED_RUSTFLAGS", "RUSTC_WORKSPACE_WRAPPER", "CARGO_BUILD_BUILD_DIR"] {
            cargo.env_remove(variable);
        }
        cargo.current_dir(workspace).env("RUSTFLAGS", "").env("CARGO_TARGET_DIR", scratch);
        cargo.args(["rustc", "--package", library.package, "--profile=sdk", "--crate-type=staticlib"]);
        cargo.args(["--target", self.target, "--no-default-features", "--features", library.features, "--"]);
        execute(cargo.args(library.options).arg(format!("--emit=obj={}", object.display())))?;
        let archive = out.join(format!("lib{}.a", library.name));
        _ = std::fs::remove_file(&archive);
        execute((self.archiver)().arg("crsD").arg(archive).arg(&object)).map(|()| object)
    }

    /// Writes `libcoroner.a`, `libcoroner.so` and `libcoroner_freestanding.a` into `out`.
    pub fn build_runtime(&self, workspace: &Path, scratch: &Path, out: &Path) -> Result<(), String> {
        self.archive(&FREESTANDING, workspace, scratch, out)?;
        self.share(&RUNTIME, workspace, scratch, out)
    }

    /// Writes `libcoroner_heap.so` into `out`.
    pub fn build_heap_hooks(&self, workspace: &Path, scratch: &Path, out: &Path) -> Result<(), String> {
        self.share(&HEAP_HOOKS, workspace, scratch, out)
    }

    fn share(&self, library: &Library, workspace: &Path, scratch: &Path, out: &Path) -> Result<(), String> {
        let (object, name) = (self.archive(library, workspace, scratch, out)?, format!("lib{}.so", library.name));
        // Lazy binding would run the loader inside the handler, and `dlclose` must not take the handler away.
        let options =
            format!("-Wl,-z,now,-z,nodelete,-z,noexecstack,--gc-sections,--build-id,-soname,{name},--as-needed");
        let mut link = (self.compiler)();
        link.args(["-shared", &options]).arg(object).args(["-lpthread", "-ldl", "-lrt", "-o"]);
        execute(link.arg(out.join(name)))
    }
}
