//! Tells the architectures apart, which stable Rust's `target_feature` does not on Arm.

use std::env::var;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let target = var("TARGET")?;
    let is = |prefixes: &[&str]| prefixes.iter().any(|prefix| target.starts_with(prefix));
    for (name, holds) in [
        ("cortex_a", is(&["armv7a", "thumbv7a"])),
        // No fault status registers, and no handler but HardFault.
        ("baseline", is(&["thumbv6m", "thumbv8m.base"])),
        ("v8", is(&["thumbv8m"])),
        ("stack_limit", is(&["thumbv8m.main"])),
        ("unoptimised", var("OPT_LEVEL")? == "0"),
        ("has_fpu", target.ends_with("hf")),
    ] {
        println!("cargo::rustc-check-cfg=cfg({name})");
        if holds {
            println!("cargo::rustc-cfg={name}");
        }
    }
    println!("cargo::rustc-check-cfg=cfg(board, values(any()))\ncargo::rerun-if-env-changed=CORONER_BOARD");
    if let Ok(board) = var("CORONER_BOARD") {
        println!("cargo::rustc-cfg=board={board:?}");
    }
    std::fs::copy("coroner.x", var("OUT_DIR")? + "/coroner.x")?;
    println!("cargo::rustc-link-search={}\ncargo::rerun-if-changed=coroner.x", var("OUT_DIR")?);
    Ok(())
}
