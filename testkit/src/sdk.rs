//! The C libraries for other architectures.

use std::path::{Path, PathBuf};
use std::process::Command;

use coroner_build::{Library, Toolchain};

use crate::Run;
use crate::tools::installed;

/// The root of the checkout.
pub fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// A cargo that can build for `target`. Without rustup's target, Debian's Rust builds `core` from its source.
pub fn cargo_for(target: &str) -> Command {
    tool_for(target, "cargo", &[])
}

/// The same for `cargo clippy`.
pub fn clippy_for(target: &str) -> Command {
    tool_for(target, "cargo-clippy", &["clippy"])
}

fn tool_for(target: &str, tool: &str, arguments: &[&str]) -> Command {
    let installed = Command::new("rustup").args(["target", "list", "--installed"]).output();
    let has_target =
        installed.is_ok_and(|list| String::from_utf8_lossy(&list.stdout).lines().any(|line| line == target));
    let mut command = Command::new(Path::new(if has_target { "" } else { "/usr/bin" }).join(tool));
    command.args(arguments);
    if !has_target {
        command.envs([("RUSTC", "/usr/bin/rustc"), ("CARGO", "/usr/bin/cargo")]);
        let variable = format!("CARGO_TARGET_{}_RUSTFLAGS", target.to_uppercase().replace(['-', '.'], "_"));
        command.env(variable, format!("--sysroot={}", sysroot(target).display()));
    }
    command
}

/// `core` takes half a minute to build, so each target gets it once.
fn sysroot(target: &str) -> PathBuf {
    installed(&format!("core-{target}"), |root| {
        let manifest = "workspace = {}\npackage = { name = 'empty', edition = '2024' }\nlib.path = 'empty.rs'
            profile.release = { opt-level = 'z', panic = 'abort', codegen-units = 1 }";
        std::fs::write(root.join("Cargo.toml"), manifest)
            .and_then(|()| std::fs::write(root.join("empty.rs"), "#![no_std]"))
            .unwrap();
        let script = "/usr/bin/cargo build -Zbuild-std=core --release --target $0 --target-dir target &&
            mkdir -p lib/rustlib/$0/lib && cp target/$0/release/deps/libco* lib/rustlib/$0/lib";
        let mut shell = Command::new("sh");
        shell.envs([("RUSTC_BOOTSTRAP", "1"), ("RUSTFLAGS", "-Cembed-bitcode=yes"), ("RUSTC", "/usr/bin/rustc")]);
        shell.args(["-c", script, target]).current_dir(root).succeed();
    })
}

/// Builds the header and libraries for `arch`, `aarch64` or `riscv64`, under `scratch`, and returns
/// their directory.
pub fn cross_sdk(arch: &str, scratch: &Path) -> Result<PathBuf, String> {
    let target = format!("{}-unknown-linux-gnu", if arch == "riscv64" { "riscv64gc" } else { arch });
    let cargo = || cargo_for(&target);
    let tool = |name: &str| Command::new(format!("{arch}-linux-gnu-{name}"));
    let out = scratch.join(arch);
    let fail = |error: std::io::Error| format!("{}: {error}", out.display());
    ["include", "lib"].into_iter().try_for_each(|part| std::fs::create_dir_all(out.join(part))).map_err(fail)?;
    let toolchain = Toolchain { target: &target, cargo: &cargo, compiler: &|| tool("gcc"), archiver: &|| tool("ar") };
    toolchain.build(&[Library::Runtime, Library::Freestanding], &out.join("target"), &out.join("lib"))?;
    std::fs::rename(out.join("lib/coroner.h"), out.join("include/coroner.h")).map_err(fail)?;
    Ok(out)
}
