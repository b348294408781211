//! Builds the C libraries that `coroner sdk` writes out, so that the executable is all there is to install.

mod sdk;

use std::env::{var, var_os};
use std::path::PathBuf;
use std::process::Command;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    for input in
        ["build", "Cargo.toml", "crates/coroner-core/src", "crates/coroner-emit/src", "crates/coroner-runtime/src"]
    {
        println!("cargo::rerun-if-changed={input}");
    }
    let (workspace, out) = (PathBuf::from(var("CARGO_MANIFEST_DIR")?), PathBuf::from(var("OUT_DIR")?));
    let mut tools = cc::Build::new();
    tools.opt_level(0).debug(false);
    let toolchain = sdk::Toolchain {
        target: &var("TARGET")?,
        cargo: &|| Command::new(var_os("CARGO").unwrap_or("cargo".into())),
        compiler: &|| Command::new(tools.get_compiler().path()),
        archiver: &|| tools.get_archiver(),
    };
    toolchain.archive(&sdk::EMIT, &workspace, &out.join("target"), &out)?;
    toolchain.build_heap_hooks(&workspace, &out.join("target"), &out)?;
    Ok(toolchain.build_runtime(&workspace, &out.join("target"), &out)?)
}
