//! Turns `coroner-runtime` and `coroner-emit` into C libraries.
//!
//! Each is one object after link-time optimisation, so it exports the C API alone and cannot clash
//! with other Rust code in the same program.

use std::path::Path;
use std::process::Command;

#[doc(hidden)]
pub struct Toolchain<'a> {
    pub target: &'a str,
    pub cargo: &'a dyn Fn() -> Command,
    pub compiler: &'a dyn Fn() -> Command,
    pub archiver: &'a dyn Fn() -> Command,
}

#[doc(hidden)]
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

/// One of the C libraries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Library {
    /// `libcoroner.a`, `libcoroner.so` and `coroner.h`.
    Runtime,
    /// `libcoroner_freestanding.a`.
    Freestanding,
    /// `libcoroner_emit.a` and `coroner_emit.h`.
    Emit,
    /// `libcoroner_heap.so`, which `coroner heap` preloads.
    HeapHooks,
}

const PROFILE: [&str; 6] = [
    "inherits='release'",
    "lto='fat'",
    "codegen-units=1",
    "opt-level='z'",
    "panic='abort'",
    "package.coroner-emit.opt-level=2",
];

/// They are on the command line, since a published package has no say in its profile.
#[doc(hidden)]
pub fn profile_arguments() -> impl Iterator<Item = String> {
    PROFILE.map(|setting| format!("--config=profile.sdk.{setting}")).into_iter().chain(["--profile=sdk".into()])
}

const FOR_RUNTIME: &[&str] = &[
    // Stacks pass through the runtime, and frame pointers make its unwind tables a third smaller.
    "-Cforce-frame-pointers=yes",
    // Each function also costs an unwind entry, which LLVM does not count when it inlines for size.
    "-Cllvm-args=-inline-threshold=15",
    "-Cllvm-args=-inlinehint-threshold=15",
];

#[doc(hidden)]
impl Toolchain<'_> {
    pub fn build(&self, libraries: &[Library], scratch: &Path, out: &Path) -> Result<(), String> {
        let workspace =
            crate::sources::workspace(scratch).map_err(|error| format!("the sources of the C libraries: {error}"))?;
        libraries.iter().try_for_each(|&library| self.build_one(library, &workspace, scratch, out))
    }

    fn build_one(&self, library: Library, workspace: &Path, scratch: &Path, out: &Path) -> Result<(), String> {
        let (name, features, options) = match library {
            Library::Runtime => ("coroner", "standalone,linux", FOR_RUNTIME),
            Library::Freestanding => ("coroner_freestanding", "standalone", FOR_RUNTIME),
            Library::Emit => ("coroner_emit", "c-api", &[][..]),
            Library::HeapHooks => ("coroner_heap", "heap-hooks", &["-Copt-level=3"][..]),
        };
        let (package, source) = if library == Library::Emit {
            ("coroner-emit", env!("EMIT_SOURCE"))
        } else {
            ("coroner-runtime", env!("RUNTIME_SOURCE"))
        };
        let (mut cargo, object) = ((self.cargo)(), scratch.join(format!("{name}-{}.o", self.target)));
        cargo.current_dir(workspace).env("CARGO_TARGET_DIR", scratch);
        cargo.args(["rustc", "--package", package, "--crate-type=staticlib"]).args(profile_arguments());
        cargo.args([
            "--target",
            self.target,
            "--no-default-features",
            "--features",
            features,
            "--",
            "-Cforce-unwind-tables=yes",
        ]);
        execute(cargo.args(options).arg(format!("--emit=obj={}", object.display())))?;

        if matches!(library, Library::Runtime | Library::Emit) {
            let header = Path::new(source).join(format!("include/{name}.h"));
            let copied = std::fs::read(&header).and_then(|text| std::fs::write(out.join(format!("{name}.h")), text));
            copied.map_err(|error| format!("{}: {error}", header.display()))?;
        }
        if matches!(library, Library::Runtime | Library::HeapHooks) {
            // Lazy binding would run the loader inside the handler, and `dlclose` must not take the handler away.
            let options = format!(
                "-Wl,-z,now,-z,nodelete,-z,noexecstack,--gc-sections,--build-id,-soname,lib{name}.so,--as-needed"
            );
            let mut link = (self.compiler)();
            link.args(["-shared", &options]).arg(&object).args(["-lpthread", "-ldl", "-lrt", "-o"]);
            execute(link.arg(out.join(format!("lib{name}.so"))))?;
        }
        let archive = out.join(format!("lib{name}.a"));
        _ = std::fs::remove_file(&archive);
        execute((self.archiver)().arg("crsD").arg(archive).arg(object))
    }
}
