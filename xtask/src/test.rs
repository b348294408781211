//! All that must pass.

use std::process::Command;

use crate::{Outcome, cargo, dist, execute, packages, surface, target_directory};

const LINTS: [&str; 8] = [
    "--workspace --all-targets --features coroner-runtime/c-api",
    "-p coroner-runtime --no-default-features --features standalone",
    "-p coroner-runtime --no-default-features --features standalone,linux",
    "-p coroner-runtime --no-default-features --features heap-hooks",
    "-p coroner-runtime",
    "-p coroner-emit --no-default-features",
    "-p coroner-emit --no-default-features --features c-api",
    "-p coroner-firmware --all-features",
];

pub fn run() -> Outcome {
    packages::install(packages::FOR_TESTS)?;
    for (tool, component) in [("fmt", "rustfmt"), ("clippy", "clippy")] {
        if !cargo(tool).arg("--version").output().is_ok_and(|output| output.status.success()) {
            execute(Command::new("rustup").args(["component", "add", component]))?;
        }
    }
    execute(&mut cargo("fmt --all --check"))?;
    // Each side has long stretches that use one core.
    std::thread::scope(|scope| {
        let other = scope.spawn(for_other_targets);
        let own = for_this_machine();
        own.and(other.join().unwrap_or(Err("the tools for other targets could not be built".into())))
    })?;
    execute(&mut cargo("test --workspace --locked --no-fail-fast"))?;
    surface::check(false).and_then(|()| dist::check())
}

fn for_this_machine() -> Outcome {
    execute(&mut cargo("check --workspace --locked"))?;
    LINTS.iter().try_for_each(|part| execute(&mut cargo(&format!("clippy {part} --locked -- -D warnings"))))?;
    execute(&mut cargo("test --workspace --locked --no-run"))
}

/// The tests would build these too, but while they wait for each other.
fn for_other_targets() -> Outcome {
    for target in ["thumbv7m-none-eabi", "armv7a-none-eabi"] {
        let lint = format!("-p coroner-firmware --all-features --target {target} --locked -- -D warnings");
        let mut clippy = testkit::clippy_for(target);
        clippy.args(lint.split(' ')).current_dir(testkit::workspace());
        execute(clippy.env("CARGO_TARGET_DIR", target_directory().join("firmware/target")))?;
    }
    for (board, _) in testkit::BOARDS {
        testkit::firmware_library(board, &target_directory().join("firmware"))?;
    }
    for arch in ["aarch64", "riscv64"] {
        testkit::cross_sdk(arch, &target_directory().join("cross"))?;
    }
    _ = (testkit::node_modules(), testkit::dap_schema(), testkit::minidump_stackwalk());
    Ok(())
}
