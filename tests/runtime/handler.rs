//! Each kind of crash is reported, and then ends the process as it would have.

use std::os::unix::process::ExitStatusExt;

use testkit::{Report, Run, assert_contains};

use crate::subject::{EMULATED, MODES, Mode, NATIVE, Subject};
use crate::*;

const CRASHES: [(&str, i32, &str, &str); 13] = [
    ("null", SIGSEGV, "null_dereference", "follow"),
    ("wild", SIGSEGV, "wild_pointer", "wild"),
    ("read_only", SIGSEGV, "write_to_readonly", "read_only"),
    ("null_call", SIGSEGV, "null_call", "null_call"),
    ("overflow", SIGSEGV, "stack_overflow", "recurse"),
    ("thread_overflow", SIGSEGV, "stack_overflow", "recurse"),
    ("c11_overflow", SIGSEGV, "stack_overflow", "recurse"),
    ("truncated", SIGBUS, "truncated_file", "truncated"),
    ("illegal", SIGILL, "illegal_instruction", "illegal"),
    ("breakpoint", SIGTRAP, "trap", "breakpoint"),
    ("aborts", SIGABRT, "abort", "aborts"),
    ("generated", SIGSEGV, "null_dereference", "generated"),
    ("divides", SIGFPE, "divide_by_zero", "divides"),
];

fn check_each_crash(subject: &Subject, mode: Mode, is_skipped: impl Fn(&str) -> bool) {
    for (scenario, signal, kind, function) in CRASHES.into_iter().filter(|(scenario, ..)| !is_skipped(scenario)) {
        let report = subject.crash(mode, scenario, signal);
        assert_eq!((report.cause("kind"), &report["signal"]["number"]), (kind, &signal.into()), "{scenario}, {mode:?}");
        report.assert_calls(&[function]);
    }
}

#[test]
fn each_signal_is_reported_and_then_kills() {
    let subject = Subject::new("signals.c");
    MODES.into_iter().for_each(|mode| check_each_crash(&subject, mode, |_| false));
}

#[test]
fn shared_static_and_musl_programs_do_as_well() {
    for compiler in [
        "gcc -lcoroner",
        "gcc -static",
        "gcc -static-pie",
        "clang-19 -fuse-ld=lld -no-pie -Wl,--gc-sections",
        "musl-gcc -static",
    ] {
        eprintln!("{compiler}");
        let subject = Subject::built(NATIVE, compiler, "signals.c");
        // musl has no unwind tables.
        check_each_crash(&subject, Mode::Alone, |scenario| compiler.starts_with("musl") && scenario == "aborts");
        assert_is_full(&subject.crash(Mode::Helped, "null", SIGSEGV));
        subject.command(Mode::Alone, "many_threads").succeed();
    }
}

#[test]
fn other_architectures_report_under_qemu() {
    for arch in EMULATED {
        let subject = Subject::for_arch(arch, "signals.c", "");
        // Division by zero does not trap there.
        check_each_crash(&subject, Mode::Alone, |scenario| scenario == "divides");
        let report = subject.crash(Mode::Alone, "null", SIGSEGV);
        report.assert_calls(&["follow", "crash", "null", "main"]);
        assert!(report["arch"] == arch && report["threads"][0]["registers"].as_object().unwrap().len() >= 33);
        assert_is_full(&subject.completed());

        // An emulator cannot be attached to.
        let (finished, report) = subject.finish(&mut subject.command(Mode::Helped, "null"));
        assert_eq!((finished.status.signal(), report.cause("kind")), (Some(SIGSEGV), "null_dereference"));
    }
}

#[test]
fn the_core_is_as_it_would_have_been() {
    let subject = Subject::new("signals.c");
    for (scenario, code) in [("null", "SEGV_MAPERR"), ("aborts", "SI_TKILL"), ("breakpoint", "SI_KERNEL")] {
        let settings = ["env", "CORONER_HELPER=", "CORONER_FORMAT=json", "CORONER_REPORT=report.json"];
        subject.sandbox.kernel_core(&[&settings[..], &["./program", scenario]].concat());
        let (own, core) =
            (Report::parse(subject.sandbox.read("report.json")), report_on(&subject.sandbox, "kernel.core"));
        assert_eq!(core["signal"]["code"], code);
        assert_eq!(own["threads"][0]["registers"], core["threads"][0]["registers"], "{scenario}");
    }
}

#[test]
fn a_signal_from_outside_is_told_from_a_fault() {
    let subject = Subject::new("signals.c");
    for mode in MODES {
        let mut running =
            subject.command(mode, "sent").env("CORONER_REPORT", "%p.txt").stderr(std::process::Stdio::null()).start();
        assert_eq!(running.line(), "ready");
        let sender = subject.sandbox.shell(&format!("kill -SEGV {}; printf $$", running.pid()));
        assert_eq!(running.child.wait().unwrap().signal(), Some(SIGSEGV));
        let text = String::from_utf8(subject.sandbox.read(format!("{}.txt", running.pid()))).unwrap();
        assert_contains(&text, "crash: killed by a signal");
        assert_contains(&text, &format!("process {sender}"));
    }
}

#[test]
fn registered_symbols_name_generated_code_in_every_report() {
    let subject = Subject::new("signals.c");
    let name = "jit\x1b[2Jted";
    subject.crash(Mode::Helped, "generated", SIGSEGV).assert_calls(&["crash", name, "generated"]);
    subject.crash(Mode::Alone, "generated", SIGSEGV).assert_calls(&["crash", r"jit\x1b[2Jted", "generated"]);
    subject.completed().assert_calls(&["crash", name, "generated"]);
    assert_contains(&subject.command(Mode::Alone, "generated").finish().err, r" jit\x1b[2Jted+0x6");
}

#[test]
fn the_message_of_the_c_library_is_given() {
    let subject = Subject::new("signals.c");
    assert_contains(subject.crash(Mode::Alone, "asserts", SIGABRT).cause("message"), "Assertion `count < 0' failed");
    assert_eq!(subject.completed().cause("summary"), "assertion failed: `count < 0`");
}

#[test]
fn under_run_the_crash_is_reported_once() {
    let subject = Subject::new("signals.c");
    let finished = subject.command_under(&[CORONER, "run", "--"], Mode::Helped, "null").finish();
    assert_eq!((finished.status.code(), finished.err.matches("crash: ").count()), (Some(139), 1), "{finished:?}");
    assert_contains(&finished.err, "`node->next` is NULL");
}
