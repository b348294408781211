//! The fault handler as a C library, for each board.

use std::path::{Path, PathBuf};

use crate::sdk::{cargo_for, workspace};

/// Each board with the Rust target of its processor.
pub const BOARDS: [(&str, &str); 6] = [
    ("microbit", "thumbv6m-none-eabi"),
    ("stm32f207", "thumbv7m-none-eabi"),
    ("stm32f407", "thumbv7em-none-eabihf"),
    ("mps2-an500", "thumbv7em-none-eabihf"),
    ("mps2-an505", "thumbv8m.main-none-eabihf"),
    ("zynq", "armv7a-none-eabi"),
];

/// Builds `coroner_firmware.h` and `libcoroner_firmware.a` under `scratch`, and returns their directory.
/// `board` is one of [`BOARDS`], or a Rust target for a program that defines its own.
pub fn firmware_library(board: &str, scratch: &Path) -> Result<PathBuf, String> {
    let known = BOARDS.iter().find(|(name, _)| *name == board).map(|&(_, target)| target);
    let target = known.or(board.contains("-none-").then_some(board)).ok_or_else(|| {
        format!("{board} is no Rust target, and no board; there are: {}", BOARDS.map(|(name, _)| name).join(", "))
    })?;
    let out = scratch.join(board);
    let (object, archive) = (out.join("coroner_firmware.o"), out.join("libcoroner_firmware.a"));
    let header = workspace().join("crates/coroner-firmware/include/coroner_firmware.h");
    std::fs::create_dir_all(&out)
        .and_then(|()| std::fs::copy(header, out.join("coroner_firmware.h")))
        .map_err(|error| format!("{}: {error}", out.display()))?;

    let mut cargo = cargo_for(target);
    cargo.current_dir(workspace()).env("CARGO_TARGET_DIR", scratch.join("target")).env("CORONER_BOARD", board);
    cargo.args(["rustc", "--package=coroner-firmware", "--crate-type=staticlib", "--features=standalone"]);
    cargo.args(coroner_build::profile_arguments());
    // The debug info lets a report unwind through the library's own functions.
    cargo.args(["--target", target, "--", "-Cdebuginfo=line-tables-only", "-Cstrip=none"]);
    coroner_build::execute(cargo.arg(format!("--emit=obj={}", object.display())))?;
    // The index of unwind rules would cost flash, and says nothing that the debug info does not.
    let slim = out.join("slim.o");
    coroner_build::execute(
        std::process::Command::new("arm-none-eabi-objcopy")
            .args(["-R.ARM.ex*", "-N__aeabi_unwind_cpp_pr0", "-N__aeabi_unwind_cpp_pr1"])
            .arg(object)
            .arg(&slim),
    )?;
    _ = std::fs::remove_file(&archive);
    coroner_build::execute(std::process::Command::new("arm-none-eabi-ar").arg("crsD").arg(archive).arg(slim))
        .map(|()| out)
}
