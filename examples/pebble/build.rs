//! Builds the runtime that pebble links into programs. Outside this repository, take it from `coroner sdk`.

#[expect(dead_code, reason = "one of its libraries is enough")]
#[path = "../../build/sdk.rs"]
mod sdk;

use std::env::{var, var_os};
use std::path::{Path, PathBuf};
use std::process::Command;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    for input in ["build", "crates/coroner-core/src", "crates/coroner-runtime/src"] {
        println!("cargo::rerun-if-changed=../../{input}");
    }
    let (out, tools) = (PathBuf::from(var("OUT_DIR")?), cc::Build::new());
    let toolchain = sdk::Toolchain {
        target: &var("TARGET")?,
        cargo: &|| Command::new(var_os("CARGO").unwrap_or("cargo".into())),
        compiler: &|| Command::new(tools.get_compiler().path()),
        archiver: &|| tools.get_archiver(),
    };
    toolchain.archive(&sdk::RUNTIME, Path::new("../.."), &out.join("target"), &out)?;
    Ok(())
}
