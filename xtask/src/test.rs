//! All that must pass.

use std::process::Command;
use std::sync::LazyLock;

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
    for (tool, component) in [("fmt", "rustfmt"), ("clippy", "clippy")] {
        if !cargo(tool).arg("--version").output().is_ok_and(|output| output.status.success()) {
            execute(Command::new("rustup").args(["component", "add", component]))?;
        }
    }
    execute(&mut cargo("fmt --all --check"))?;
    let installed = LazyLock::new(|| packages::install(packages::FOR_TESTS));
    let after_a_head_start = || {
        // Should this fail while a compiler is being replaced, the real check does the rest.
        _ = cargo("check --workspace --locked").output();
        (*installed).clone().and_then(|()| for_this_machine())
    };
    side_by_side(|| (*installed).clone().and_then(|()| for_other_targets()), after_a_head_start)?;
    let in_spare_time = || {
        // The tests must be the first to get cargo's lock.
        std::thread::sleep(std::time::Duration::from_secs(10));
        // SAFETY: this only lowers the priority of this thread and of what it starts.
        unsafe { libc::nice(19) };
        surface::check(false).and_then(|()| dist::check(false))
    };
    side_by_side(in_spare_time, || execute(&mut cargo("test --workspace --locked --no-fail-fast")))
}

/// For work that has long stretches in which it leaves a core idle.
fn side_by_side(other: impl FnOnce() -> Outcome + Send, own: impl FnOnce() -> Outcome) -> Outcome {
    std::thread::scope(|scope| {
        let other = scope.spawn(other);
        let outcomes = [own(), other.join().unwrap_or(Err("a step has panicked; see above".into()))];
        outcomes
            .into_iter()
            .filter_map(Result::err)
            .reduce(|first, second| format!("{first}\n{second}"))
            .map_or(Ok(()), Err)
    })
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
