//! Runs real programs under both profilers, with perf and valgrind as judges.

mod check;
mod heap;
mod pages;
mod time;

use testkit::{Finished, Run, Sandbox};

const CORONER: &str = env!("CARGO_BIN_EXE_coroner");
const SPLIT: &str = include_str!("programs/split.c");
const LEAKS: &str = include_str!("programs/leaks.c");
const EVENTS: &str = include_str!("programs/events.c");

fn built(compiler: &str, file: &str, source: &str) -> Sandbox {
    let sandbox = Sandbox::default();
    if compiler.contains("sdk") {
        sandbox.command(CORONER).args(["sdk", "sdk"]).succeed();
    }
    sandbox.compile(compiler, file, source);
    sandbox
}

fn with_runtime(source: &str, flags: &str) -> Sandbox {
    built(&format!("gcc -g -pthread -Isdk/include sdk/lib/libcoroner.a {flags}"), "program.c", source)
}

/// `arguments` is for a shell.
fn coroner(sandbox: &Sandbox, arguments: &str) -> Finished {
    sandbox.command("sh").args(["-c", &format!("exec timeout -k 5 120 {CORONER} {arguments}")]).finish()
}

/// What a command that must succeed has written to standard error.
#[track_caller]
fn result_of(sandbox: &Sandbox, arguments: &str) -> String {
    let finished = coroner(sandbox, arguments);
    assert!(finished.status.success(), "{finished:?}");
    finished.err
}

fn json(text: impl AsRef<[u8]>) -> serde_json::Value {
    serde_json::from_slice(text.as_ref())
        .unwrap_or_else(|error| panic!("{error}: {}", String::from_utf8_lossy(text.as_ref())))
}

#[test]
fn the_examples_in_the_guides_run() {
    for (guide, command, result) in [
        (include_str!("../../docs/profile.md"), "profile --paused", "so-far.html"),
        (include_str!("../../docs/heap.md"), "heap --paused", "so-far.json"),
    ] {
        let sandbox = with_runtime(guide.split("```c\n").nth(1).unwrap().split("```").next().unwrap(), "-Wall -Werror");
        testkit::assert_contains(&result_of(&sandbox, &format!("{command} ./program")), "main");
        assert!(!sandbox.read(result).is_empty());
    }
}
