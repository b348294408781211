//! The system packages that the tests and benchmarks need.

use std::process::Command;

use crate::{Outcome, execute};

pub const FOR_TESTS: &[&str] = &[
    // Compilers and linkers
    "build-essential",
    "clang-19",
    "lld-19",
    "libclang-rt-19-dev",
    "golang-go",
    "gcc-arm-none-eabi",
    "dwz",
    "xz-utils",
    "musl-tools",
    "g++-aarch64-linux-gnu",
    "gcc-riscv64-linux-gnu",
    "libc6-dev-riscv64-cross",
    "rustc-web",
    "cargo-web",
    "rust-web-src",
    "rust-web-clippy",
    "cmake",
    "pkg-config",
    // Judges and sources of cores
    "llvm-19",
    "lldb-19",
    "linux-perf",
    "libunwind-19",
    "debuginfod",
    "gdb",
    "gdb-multiarch",
    "gdbserver",
    "valgrind",
    "chromium",
    "fonts-dejavu-core",
    "python3-pip",
    "qemu-user",
    "qemu-system-arm",
    "strace",
    "zstd",
    "man-db",
    "git",
    // Real programs and debug info
    "nodejs",
    "python3.11-dbg",
    "libc6-dbg",
    "libstdc++6-12-dbg",
];

/// Installs those of `packages` that are missing. Where there is no dpkg, it only lists them.
pub fn install(packages: &[&str]) -> Outcome {
    let Ok(listing) = Command::new("dpkg-query").args(["-W", "-f", "${Package} ${db:Status-Status}\n"]).output() else {
        eprintln!(
            "This is not Debian. Make sure that you have what these Debian packages provide:\n  {}",
            packages.join(" ")
        );
        return Ok(());
    };
    let listing = String::from_utf8_lossy(&listing.stdout);
    let is_installed = |package: &str| listing.lines().any(|line| line.strip_suffix(" installed") == Some(package));
    let mut missing: Vec<_> = packages.iter().copied().filter(|package| !is_installed(package)).collect();
    // Debian's npm conflicts with the builds of Node.js that bring their own.
    missing.extend(Command::new("npm").arg("--version").output().is_err().then_some("npm"));
    if missing.is_empty() {
        return Ok(());
    }
    eprintln!("Installing the missing Debian packages: {}", missing.join(" "));
    // SAFETY: `geteuid` has no preconditions.
    let is_root = unsafe { libc::geteuid() } == 0;
    let apt = || {
        let mut command = Command::new(if is_root { "env" } else { "sudo" });
        command.args(["DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]);
        command
    };
    // An unrelated source that cannot be reached makes this fail, and need not matter.
    if let Err(problem) = execute(apt().arg("update")) {
        eprintln!("{problem}");
    }
    execute(apt().args(["install", "--yes", "--no-install-recommends"]).args(missing))
}
