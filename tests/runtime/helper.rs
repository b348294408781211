//! The full report, and the basic one when the helper lets us down.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};

use testkit::{Report, Run, assert_contains};

use crate::subject::{Mode, Subject};
use crate::*;

const NOBODY: u32 = 65534;

pub fn script(subject: &Subject, name: &str, body: &str) {
    // A file that this process has had open for writing cannot be executed while a forked child still has.
    subject.sandbox.write("draft", format!("#!/bin/sh\n{body}\n"));
    subject.sandbox.shell(&format!("install -D -m 755 draft {name}"));
}

#[test]
fn the_report_is_that_of_run_with_all_threads() {
    let subject = Subject::new("signals.c");
    let helped = subject.crash(Mode::Helped, "with_idle_thread", SIGSEGV);
    assert_is_full(&helped);
    assert!(helped["threads"][1]["frames"].as_array().unwrap().iter().any(|frame| frame["function"] == "idle_body"));

    let run = [CORONER, "run", "--format", "json", "-o", "run.json", "--"];
    subject.command_under(&run, Mode::Alone, "with_idle_thread").finish();
    let watched = Report::parse(subject.sandbox.read("run.json"));
    assert_eq!(
        (&helped["cause"], &helped["signature"], helped.functions()),
        (&watched["cause"], &watched["signature"], watched.functions())
    );
}

#[test]
fn the_helper_is_found_in_the_path_at_install_time() {
    let subject = Subject::new("signals.c");
    let directory = std::path::Path::new(CORONER).parent().unwrap().display();
    let with_path =
        |path: String| subject.command(Mode::Alone, "null").env_remove("CORONER_HELPER").env("PATH", path).finish().err;
    assert_contains(&with_path(format!("/nowhere:{directory}")), "`node->next` is NULL");

    script(&subject, "coroner", "echo planted >&2");
    assert_contains(&with_path(":.".into()), "basic report, because no `coroner` executable was found");
}

#[test]
fn a_helper_that_fails_or_stalls_leaves_the_basic_report() {
    let subject = Subject::new("signals.c");
    let attach_and_stall = "exec gdb -nx -batch -p $PPID -ex 'python import time; time.sleep(100)' >/dev/null 2>&1";
    for (body, excuse) in [
        ("exit 1", "failed"),
        ("exit 0", "failed"),
        ("kill -SEGV $$", "failed"),
        ("sleep 100", "took too long"),
        (attach_and_stall, "took too long"),
    ] {
        script(&subject, "helper", body);
        let mut command = subject.command(Mode::Alone, "null");
        let finished = command.env("CORONER_HELPER", "./helper").env("CORONER_HELPER_TIMEOUT", "1").finish();
        assert_eq!(finished.status.signal(), Some(SIGSEGV), "{body}");
        assert_contains(&finished.err, &format!("this is a basic report, because the helper {excuse}"));
        assert_contains(&finished.err, " follow+0x");
    }
    let missing = subject.command(Mode::Alone, "null").env("CORONER_HELPER", "/no/such").finish();
    assert_contains(&missing.err, "because the helper is missing");
}

#[test]
fn leave_to_trace_is_given_before_the_helper_starts() {
    let subject = Subject::new("hostile.c");
    script(&subject, "helper", "echo helper $$");
    let out = subject.command(Mode::Alone, "names_ptracer").env("CORONER_HELPER", "./helper").finish().out;
    let id = out.split_whitespace().nth(1).unwrap();
    assert_eq!(out, format!("ptracer {id}\nhelper {id}\nptracer 0\n"));
}

/// A copy of the helper, and a sandbox, that anyone may use.
fn open_to_all(subject: &Subject) {
    subject.sandbox.shell(&format!("cp '{CORONER}' helper"));
    std::fs::set_permissions(subject.sandbox.root(), PermissionsExt::from_mode(0o777)).unwrap();
}

/// Where the kernel has Yama, this is under its rule.
#[test]
fn an_unprivileged_program_gets_the_full_report() {
    let subject = Subject::new("signals.c");
    open_to_all(&subject);
    let mut command = subject.command(Mode::Alone, "null");
    if nix::unistd::geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    let (finished, report) = subject.finish(command.env("CORONER_HELPER", "./helper"));
    assert!(report["data"].is_null() && report.value("follow", "node").contains("key: 7"), "{finished:?}");
}

#[test]
fn a_set_uid_program_ignores_the_environment() {
    let subject = Subject::new("checks.c");
    open_to_all(&subject);
    let sudo = if nix::unistd::geteuid().is_root() { "" } else { "sudo -n" };
    subject.sandbox.shell(&format!("{sudo} chown {NOBODY} program && {sudo} chmod 4755 program"));
    script(&subject, "bin/coroner", "touch helped");
    let mut command = subject.command(Mode::Alone, "traced");
    command.env("CORONER_HELPER", "bin/coroner").env("PATH", subject.sandbox.path("bin"));
    let finished =
        command.envs([("CORONER_REPORT", "report"), ("CORONER_FORMAT", "json"), ("CORONER_TRACE", "1")]).finish();
    assert_eq!(finished.status.signal(), Some(SIGSEGV));
    assert!(finished.err.starts_with("crash: null pointer dereference"), "{}", finished.err);
    assert!(["registers", "execution trace", "@c1:"].iter().all(|secret| !finished.err.contains(secret)));
    assert!(!subject.sandbox.path("report").exists() && !subject.sandbox.path("helped").exists());
}

#[test]
fn text_reports_follow_each_other_and_a_bad_setting_is_named() {
    let subject = Subject::new("signals.c");
    let texts =
        [Mode::Helped, Mode::Alone].map(|mode| subject.command(mode, "null").env("CORONER_REPORT", "log").finish().err);
    assert_eq!(String::from_utf8(subject.sandbox.read("log")).unwrap(), texts.concat());
    for mode in [Mode::Helped, Mode::Alone] {
        let err =
            subject.command(mode, "null").envs([("CORONER_REPORT", "no/such"), ("CORONER_FORMAT", "xml")]).finish().err;
        ["CORONER_FORMAT=xml is not valid", "no/such: ", "crash: null"]
            .iter()
            .for_each(|part| assert_contains(&err, part));
    }
}

#[test]
fn the_helper_saves_a_dump_and_writes_a_page() {
    let subject = Subject::new("signals.c");
    let settings = [("CORONER_DUMP", "dump"), ("CORONER_FORMAT", "html"), ("CORONER_REPORT", "page.html")];
    let alone = subject.command(Mode::Alone, "null").envs(settings).finish();
    assert_contains(&alone.err, "no dump was saved");
    let finished = subject.command(Mode::Helped, "null").envs(settings).finish();
    assert_eq!(finished.status.signal(), Some(SIGSEGV));
    assert_contains(&finished.err, "crash: null pointer dereference");
    assert!(subject.sandbox.read("page.html").starts_with(b"<!DOCTYPE html>"));
    subject.sandbox.shell("rm program");
    assert_is_full(&report_on(&subject.sandbox, "dump"));
}
