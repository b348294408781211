//! Builds coroner's C libraries, for a program that carries them.
//!
//! ```no_run
//! // In build.rs. The program can then `include_bytes!(concat!(env!("OUT_DIR"), "/libcoroner.a"))`.
//! coroner_build::into_out_dir(&[coroner_build::Library::Runtime])?;
//! # Ok::<(), String>(())
//! ```

mod sources;
mod toolchain;

use std::path::PathBuf;
use std::process::Command;

pub use toolchain::Library;
#[doc(hidden)]
pub use toolchain::{Toolchain, execute, profile_arguments};

/// From a build script, builds the libraries for its target, and writes them and their headers into `OUT_DIR`.
pub fn into_out_dir(libraries: &[Library]) -> Result<(), String> {
    let variable =
        |name| std::env::var_os(name).ok_or_else(|| format!("{name} is not set, as it is for a build script"));
    let (out, mut tools) = (PathBuf::from(variable("OUT_DIR")?), cc::Build::new());
    for package in sources::PACKAGES {
        println!("cargo::rerun-if-changed={package}");
    }
    tools.opt_level(0).debug(false);
    let target = variable("TARGET")?;
    let cargo = || {
        let mut cargo = Command::new(variable("CARGO").unwrap_or("cargo".into()));
        // What is meant for the outer build, such as clippy or coverage, is not for these.
        for variable in ["CARGO_ENCODED_RUSTFLAGS", "RUSTC_WORKSPACE_WRAPPER", "CARGO_BUILD_BUILD_DIR"] {
            cargo.env_remove(variable);
        }
        cargo.env("RUSTFLAGS", "");
        cargo
    };
    let toolchain = Toolchain {
        target: &target.to_string_lossy(),
        cargo: &cargo,
        compiler: &|| Command::new(tools.get_compiler().path()),
        archiver: &|| tools.get_archiver(),
    };
    // Checks, lints and builds of a checkout each run this script, and can share the work.
    let scratch = variable("CORONER_BUILD_DIR").map_or(out.join("target"), PathBuf::from);
    toolchain.build(libraries, &scratch, &out)
}
