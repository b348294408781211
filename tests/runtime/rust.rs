//! The crate, in Rust programs.

use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::sync::Mutex;

use serde_json::json;
use testkit::{Report, Run, Sandbox, assert_contains};

use crate::subject::{MODES, Mode, NATIVE, PROGRAMS, Subject};
use crate::*;

const SOURCE: &str = include_str!("programs/subject.rs");
const PROFILES: [&str; 2] = ["dev", "lean"];

/// Builds the program as a package that depends on the crate.
fn subject(profile: &str) -> Subject {
    static BUILDING: Mutex<()> = Mutex::new(());
    let (_guard, sandbox) = (BUILDING.lock(), Sandbox::default());
    let (root, project) = (env!("CARGO_MANIFEST_DIR"), Path::new(env!("CARGO_TARGET_TMPDIR")).join("rust-subject"));
    let manifest = format!(
        "workspace = {{}}\npackage = {{ name = 'subject', edition = '2024' }}\nbin = [{{ name = 'program', path = '{PROGRAMS}/subject.rs' }}]
        dependencies.coroner-runtime.path = '{root}/crates/coroner-runtime'
        profile.lean = {{ inherits = 'release', lto = true, panic = 'abort', debug = true }}"
    );
    sandbox.write(project.join("Cargo.toml"), manifest);
    std::fs::copy(Path::new(root).join("Cargo.lock"), project.join("Cargo.lock")).unwrap();
    let mut cargo = std::process::Command::new(env!("CARGO"));
    cargo.args(["build", "--offline", "--profile", profile, "--target-dir", "target"]).current_dir(&project).succeed();
    let built = project.join("target").join(profile.replace("dev", "debug")).join("program");
    sandbox.command("cp").arg(built).arg(".").succeed();
    Subject::at(sandbox, NATIVE)
}

#[test]
fn faults_are_reported_beside_rusts_own_handler() {
    for (subject, mode) in PROFILES.map(subject).iter().flat_map(|subject| MODES.map(|mode| (subject, mode))) {
        let report = subject.crash(mode, "null", SIGSEGV);
        assert_eq!(report.cause("kind"), "null_dereference");
        report.assert_calls(&["program::follow", "program::main"]);
        for scenario in ["overflow", "thread_overflow"] {
            let (finished, report) = subject.finish(&mut subject.command(mode, scenario));
            assert_eq!(
                (finished.status.signal(), report.cause("kind")),
                (Some(SIGABRT), "stack_overflow"),
                "{finished:?}"
            );
            assert_contains(&finished.err, "has overflowed its stack");
        }
        assert_eq!(subject.crash(mode, "sent", SIGSEGV).cause("kind"), "sent_signal");
    }
}

#[test]
fn a_panic_gets_one_report_and_goes_on_as_before() {
    for (profile, ending) in PROFILES.into_iter().zip([(Some(101), None), (None, Some(SIGABRT))]) {
        let subject = subject(profile);
        for (mode, scenario) in MODES.into_iter().flat_map(|mode| [(mode, "panic"), (mode, "cannot_unwind")]) {
            let (finished, report) = subject.finish(&mut subject.command(mode, scenario));
            let ending = if scenario == "panic" { ending } else { (None, Some(SIGABRT)) };
            assert_eq!((finished.status.code(), finished.status.signal()), ending);
            assert_eq!(finished.err.matches("\"schema\"").count(), 1, "{profile} {scenario}: {}", finished.err);
            assert_eq!((report.cause("kind"), &report["signal"]), ("panic", &json!(null)));
            assert_contains(report.cause("message"), "index out of bounds");
            assert_eq!(report["cause"]["line"], line_of(SOURCE, "// panic"));
            assert_eq!(report["threads"][0]["notes"], json!(["while lowering `f`"]));
            report.assert_calls(&["program::lower"]);
        }
    }
    let subject = subject("dev");
    let text = subject.command(Mode::Helped, "panic").finish().err;
    ["panicked at", " in program::lower\n", "items[index] // panic", "index = 7"]
        .iter()
        .for_each(|part| assert_contains(&text, part));
    assert_eq!(subject.crash(Mode::Helped, "caught", SIGABRT).cause("kind"), "abort");
    assert!(!subject.command(Mode::Helped, "quiet").finish().err.contains("crash:"));
}

#[test]
fn the_check_macros_report_their_place() {
    let failures = [
        ("fail", "panic: no rule for 1"),
        ("check", "assertion failed: `items[0] > 1`: it is 1"),
        ("bounds", "check failed: index 3 is out of bounds for `items`, of length 3"),
        ("not_null", "check failed: `black_box(std::ptr::null::<u8>())` is NULL"),
        ("tag", "check failed: IR node kind is 3, outside the valid range 0 to 2, in verify"),
        ("index", "check failed: block is 0, but no value is valid, in verify"),
    ];
    for subject in PROFILES.map(subject) {
        for (scenario, summary) in failures {
            let text = subject.command(Mode::Helped, scenario).finish().err;
            assert!(text.starts_with(&format!("crash: {summary}\n")), "{text}");
            assert_contains(
                text.lines().nth(1).unwrap(),
                &format!("subject.rs:{}", line_of(SOURCE, &format!("// {scenario}"))),
            );
        }
    }
}

#[test]
fn the_trace_macros_backtraces_and_the_builder_work() {
    for subject in PROFILES.map(subject) {
        let (_, report) = subject.finish(subject.command(Mode::Helped, "traced").env("CORONER_TRACE", "1"));
        let kinds: Vec<_> =
            report["trace"].as_array().unwrap().iter().map(|event| event["kind"].as_str().unwrap()).collect();
        assert_eq!(kinds, ["point", "begin", "timer", "end", "unsigned", "float", "counter", "memory"]);
        assert_eq!(
            (&report["trace"][0]["function"], &report["trace"][4]["value"]),
            (&json!("program::main"), &json!(u64::MAX.to_string()))
        );

        assert_contains(subject.command(Mode::Alone, "look").succeed().lines().next().unwrap(), " program::look+0x");
        subject.command(Mode::Alone, "options").env_remove("CORONER_HELPER").finish();
        assert_contains(&Report::parse(subject.sandbox.read("own.json")).lines("warnings"), "the helper is turned off");
    }
}

/// This executable is built with the feature `builtin-helper`.
#[test]
fn the_builtin_helper_needs_no_other_executable() {
    if std::env::var_os("BE_THE_SUBJECT").is_some() {
        coroner_runtime::install().unwrap();
        coroner_runtime::fail!("on purpose");
    }
    let mut command = Sandbox::default().command(std::env::current_exe().unwrap());
    command.args(["--exact", "rust::the_builtin_helper_needs_no_other_executable"]).current_dir("/");
    let finished = command.env("BE_THE_SUBJECT", "1").env("PATH", "/nowhere").finish();
    assert_eq!((finished.status.signal(), finished.out.matches("running 1 test").count()), (Some(SIGABRT), 1));
    assert_contains(&finished.err, &format!("rust.rs:{}", line_of(include_str!("rust.rs"), "fail!(")));
    assert_contains(&finished.err, "|         coroner_runtime::fail!(");
}
