//! The program's own signal handlers work as without us, and what they do not survive is reported.

use std::os::unix::process::ExitStatusExt;

use testkit::{Run, Sandbox, assert_contains};

use crate::subject::{EMULATED, MODES, Mode, NATIVE, Subject, sdk};
use crate::*;

/// The scenario, what it prints, what it dies of, and the function that is blamed.
const SCENARIOS: [(&str, &str, i32, &str); 12] = [
    ("own_recovers_before", "recovered\n", SIGSEGV, "follow"),
    ("recovers_after", "recovered\n", SIGSEGV, "follow"),
    ("leaps_out", "recovered\n", SIGSEGV, "follow"),
    ("handler_aborts", "handler\n", SIGABRT, "follow"),
    ("handler_raises", "handler\ncleanup\n", SIGSEGV, "follow"),
    ("unblocks_first", "handler\n", SIGSEGV, "follow"),
    ("unblocks_last", "handler\n", SIGSEGV, "follow"),
    ("handler_faults", "handler\n", SIGSEGV, "fault_again"),
    ("one_shot", "handler\n", SIGSEGV, "follow"),
    ("ignored", "recovered\n", SIGSEGV, "follow"),
    ("displaced", "handler\n", SIGSEGV, "follow"),
    ("abort_returns", "handler\nrecovered\nhandler\n", SIGABRT, ""),
];

fn check(subject: &Subject, mode: Mode) {
    for (scenario, out, signal, function) in SCENARIOS {
        let (finished, report) = subject.finish(&mut subject.command(mode, scenario));
        assert_eq!((&*finished.out, finished.status.signal()), (out, Some(signal)), "{scenario}");
        assert_eq!(finished.err.matches("\"schema\"").count(), 1, "{scenario}");
        report.assert_calls(&[scenario]);
        assert!(function.is_empty() || report.functions()[0] == function, "{scenario}: {:?}", report.functions());
    }
    let finished = subject.command(mode, "handler_exits").finish();
    assert_eq!((finished.status.code(), &*finished.err), (Some(SIGSEGV), ""));
    assert_eq!(subject.command(mode, "held_back").succeed(), "enter leave enter leave ");
}

#[test]
fn handlers_before_and_after_ours_come_first() {
    for compiler in ["gcc", "gcc -static", "gcc -lcoroner"] {
        let subject = Subject::built(NATIVE, compiler, "handlers.c");
        MODES.into_iter().for_each(|mode| check(&subject, mode));
        subject.crash(Mode::Alone, "handler_overflows", SIGSEGV).assert_calls(&["recurse"]);
        for scenario in ["ignored_beyond_exec", "probes_in_another_handler", "interrupts_a_read"] {
            subject.command(Mode::Alone, scenario).succeed();
        }
    }
}

#[test]
fn so_they_do_under_qemu() {
    EMULATED.into_iter().for_each(|arch| check(&Subject::for_arch(arch, "handlers.c", ""), Mode::Alone));
}

fn preloaded(sandbox: &Sandbox, command: &[&str]) -> testkit::Finished {
    let mut preloaded = sandbox.command(command[0]);
    preloaded
        .args(&command[1..])
        .env("LD_PRELOAD", sdk(NATIVE).join("lib/libcoroner.so"))
        .env("CORONER_HELPER", CORONER)
        .finish()
}

#[test]
fn node_still_recovers_from_its_webassembly_traps() {
    // One function that loads from far outside its memory.
    let script = "const bytes = [0,97,115,109,1,0,0,0,1,5,1,96,0,1,127,3,2,1,0,5,3,1,0,1,7,5,1,1,102,0,0,10,9,1,7,0,65,127,40,2,0,11];
        try { new WebAssembly.Instance(new WebAssembly.Module(new Uint8Array(bytes))).exports.f() } catch (e) { console.log(e.message) }";
    let finished = preloaded(&Sandbox::default(), &["node", "-e", script]);
    assert_eq!((&*finished.out, &*finished.err), ("memory access out of bounds\n", ""));
}

#[test]
fn python_prints_its_traceback_and_then_the_fault_is_reported() {
    let [python, option, script] = testkit::PYTHON_CRASH;
    // `timeout` passes the signal on, which is no second crash.
    let finished = preloaded(&Sandbox::default(), &["timeout", "100", python, "-X", "faulthandler", option, script]);
    assert_eq!(
        (finished.status.signal(), finished.err.matches("crash: ").count()),
        (Some(SIGSEGV), 1),
        "{}",
        finished.err
    );
    ["Fatal Python error", "crash: null pointer dereference", "string_at"]
        .iter()
        .for_each(|part| assert_contains(&finished.err, part));
}

#[test]
fn go_still_turns_faults_into_panics() {
    let sandbox = Sandbox::default();
    let source = "package main\n// static int one(void) { return 1; }\nimport \"C\"
        func main() { defer func() { println(recover() != nil) }(); var p *int; *p = int(C.one()) }";
    sandbox.write("main.go", source);
    sandbox.shell("GOCACHE=$PWD/cache GOFLAGS=-mod=mod go build main.go");
    let finished = preloaded(&sandbox, &["./main"]);
    assert_eq!((finished.status.code(), &*finished.err), (Some(0), "true\n"));
}
