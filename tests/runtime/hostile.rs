//! The handler works in a process that is broken, starved or confined.

use std::os::unix::process::ExitStatusExt;

use testkit::{Run, assert_contains};

use crate::helper::script;
use crate::subject::{MODES, Mode, Subject};
use crate::*;

fn subject() -> Subject {
    Subject::new("hostile.c")
}

/// In both modes, the scenario dies of `signal` with `function` on its stack.
fn check(subject: &Subject, scenario: &str, signal: i32, function: &str) -> [testkit::Report; 2] {
    MODES.map(|mode| subject.crash(mode, scenario, signal)).map(|report| {
        report.assert_calls(&[function]);
        report
    })
}

fn library(subject: &Subject, name: &str, source: &str) {
    subject.sandbox.write("library.c", source);
    subject.sandbox.shell(&format!("gcc -g -w -shared -fPIC library.c -o lib{name}.so"));
}

#[test]
fn inside_malloc_with_its_lock_held() {
    let [_, full] = check(&subject(), "in_malloc", SIGSEGV, "in_malloc");
    assert_eq!(full.cause("kind"), "heap_corruption");
}

#[test]
fn with_a_corrupt_heap() {
    for report in check(&subject(), "corrupt_heap", SIGABRT, "corrupt_heap") {
        assert_contains(report.cause("message"), "malloc");
    }
}

#[test]
fn inside_dlopen_and_beside_it_with_its_lock_held() {
    let subject = subject();
    library(&subject, "constructor", "__attribute__((constructor)) void begin(void) { *(volatile int *)0 = 1; }");
    check(&subject, "in_dlopen", SIGSEGV, "in_dlopen").iter().for_each(|report| report.assert_calls(&["begin"]));
    library(
        &subject,
        "stuck",
        "__attribute__((constructor)) void begin(void) { creat(\"stuck\", 0600); for (;;) pause(); }",
    );
    check(&subject, "beside_dlopen", SIGSEGV, "follow");
}

#[test]
fn with_a_wrecked_stack_or_frame_pointer() {
    let subject = subject();
    for scenario in ["wrecked_stack", "wrecked_frame_pointer", "smashed_stack"] {
        for report in check(&subject, scenario, SIGSEGV, scenario) {
            assert_ne!(report.cause("kind"), "stack_overflow", "{scenario}");
            assert!(!report.lines("warnings").contains("itself faulted"));
        }
    }
}

#[test]
fn overflow_in_the_thread_of_a_library_and_over_a_tiny_signal_stack() {
    let subject = subject();
    let source = "#include <pthread.h>\nvoid *recurse(void *p) { return (char *)recurse(p) + 1; }
        void overflow_in_thread(void) { pthread_t t; pthread_create(&t, 0, recurse, 0); pthread_join(t, 0); }";
    library(&subject, "thread", source);
    for scenario in ["library_thread", "tiny_stack_after", "own_tiny_stack_before"] {
        check(&subject, scenario, SIGSEGV, "recurse")
            .iter()
            .for_each(|report| assert_eq!(report.cause("kind"), "stack_overflow"));
    }
}

#[test]
fn in_a_thread_that_began_with_signals_blocked_or_outlives_main() {
    let subject = subject();
    check(&subject, "blocked_signals", SIGSEGV, "follow");
    check(&subject, "after_main_ended", SIGSEGV, "follow");
}

#[test]
fn threads_that_crash_at_once_give_one_whole_report() {
    let subject = subject();
    for mode in [MODES; 4].concat() {
        let (finished, report) = subject.finish(&mut subject.command(mode, "at_once"));
        assert_eq!((finished.status.signal(), &*testkit::Report::parse(&finished.err)), (Some(SIGSEGV), &*report));
        report.assert_calls(&["follow", "crash", "racing"]);
    }
}

#[test]
fn another_thread_cannot_exit_in_the_middle_of_the_report() {
    let subject = subject();
    script(&subject, "helper", "touch begun; sleep 0.3");
    let finished = subject.command(Mode::Alone, "while_exiting").env("CORONER_HELPER", "./helper").finish();
    assert_eq!(finished.status.signal(), Some(SIGSEGV));
    assert_contains(&finished.err, "this is a basic report");
}

#[test]
fn a_fault_in_the_handler_loses_only_part_of_the_report() {
    let finished = subject().command(Mode::Alone, "handler_faults").finish();
    assert_eq!(finished.status.signal(), Some(SIGILL));
    [
        "SIGILL (4)",
        " handler_faults+0x",
        "rbp 0x00007000dead0000",
        "libc.so.6, build id",
        "the crash handler itself faulted",
    ]
    .iter()
    .for_each(|part| assert_contains(&finished.err, part));
}

#[test]
fn without_descriptors_or_memory() {
    let subject = subject();
    check(&subject, "no_descriptors", SIGSEGV, "follow");
    for mode in MODES {
        let (finished, report) = subject.finish(&mut subject.command(mode, "no_memory"));
        assert_eq!((finished.status.signal(), report.functions()[0]), (Some(SIGSEGV), "follow"));
    }
}

#[test]
fn with_standard_error_closed_broken_or_full() {
    let subject = subject();
    for (scenario, mode) in
        ["closed_error", "broken_pipe", "full_pipe"].into_iter().flat_map(|scenario| MODES.map(|mode| (scenario, mode)))
    {
        let (finished, report) = subject.finish(subject.command(mode, scenario).env("CORONER_HELPER_TIMEOUT", "3"));
        assert_eq!(
            (finished.status.signal(), report.functions()[0]),
            (Some(SIGSEGV), "follow"),
            "{scenario}, {mode:?}"
        );
    }
}

#[test]
fn after_fork_and_vfork() {
    let subject = subject();
    for mode in MODES {
        let (finished, report) = subject.finish(&mut subject.command(mode, "after_fork"));
        assert_eq!((finished.status.code(), report.cause("kind")), (Some(SIGSEGV), "stack_overflow"));
        assert_eq!(report["data"].is_array(), mode == Mode::Alone);
        subject.command(mode, "own_after_vfork").succeed();
    }
}

#[test]
fn as_the_first_process_of_a_container() {
    let subject = subject();
    let status = ["sh", "-c", "\"$@\"; echo $?", "sh"];
    for (own_proc, mode) in [("--mount-proc", Mode::Alone), ("--mount-proc", Mode::Helped), ("--fork", Mode::Helped)] {
        let container = [&status[..], &["unshare", "--map-root-user", "--pid", "--fork", own_proc]].concat();
        for (scenario, expected) in [("null", "139\n"), ("aborts", "134\n"), ("sends_itself", "139\n")] {
            let (finished, report) = subject.finish(&mut subject.command_under(&container, mode, scenario));
            assert_eq!((&*finished.out, &report["process"]["pid"]), (expected, &1.into()), "{finished:?}");
            assert_eq!(report["data"].is_null(), mode == Mode::Helped && own_proc == "--mount-proc");
            report.assert_calls(&[scenario]);
        }
    }
}

#[test]
fn under_seccomp() {
    let subject = subject();
    check(&subject, "forbidden_call", SIGSYS, "forbidden_call");
    check(&subject, "no_vm_readv", SIGSEGV, "follow");
    for scenario in ["no_ptrace", "no_clone_or_timer"] {
        let (finished, report) = subject.finish(&mut subject.command(Mode::Helped, scenario));
        assert_eq!((finished.status.signal(), report.functions()[0]), (Some(SIGSEGV), "follow"));
    }

    let finished = subject.command(Mode::Alone, "no_files").finish();
    assert_eq!(finished.status.signal(), Some(SIGSEGV));
    subject.sandbox.write("log", finished.err);
    assert_is_full(&report_on(&subject.sandbox, "log"));
}
