//! The basic report, as people read it and as `coroner report` completes it.

use testkit::{Report, Run, Sandbox, assert_contains};

use crate::subject::{Mode, NATIVE, Subject};
use crate::*;

fn crashed() -> (Subject, String) {
    let subject = Subject::new("signals.c");
    let text = subject.command(Mode::Alone, "null").finish().err;
    (subject, text)
}

fn complete(sandbox: &Sandbox, log: impl AsRef<[u8]>) -> Report {
    sandbox.write("log", log);
    report_on(sandbox, "log")
}

#[test]
fn it_gives_the_signal_address_stack_registers_and_modules() {
    let (subject, text) = crashed();
    let id = subject.sandbox.shell("readelf -n program | sed -n 's/.*Build ID: //p'");
    assert!(text.starts_with(
        "crash: null pointer dereference (likely)\n   = SIGSEGV (11), address not mapped\n   = the address is 0x0\n"
    ));
    [
        " follow+0x",
        " crash+0x",
        " main+0x",
        " r15 0x",
        " rflags 0x",
        &format!("/program, build id {id}"),
        "`coroner report FILE`",
    ]
    .iter()
    .for_each(|part| assert_contains(&text, part));
    assert_contains(&subject.sandbox.command(CORONER).arg("symbolize").feed(&text).out, "scenarios.h:");
}

#[test]
fn it_is_completed_however_it_was_saved() {
    let (subject, text) = crashed();
    let logged: String = text.lines().map(|line| format!("Dec 20 app[7]: {line}\r\nother noise\r\n")).collect();
    let utf16: Vec<_> = "\u{feff}".encode_utf16().chain(logged.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    let as_json = serde_json::json!({ "message": text }).to_string();
    let clean = complete(&subject.sandbox, &text);
    assert_is_full(&clean);
    for log in
        [logged.into_bytes(), utf16, as_json.into_bytes(), ["x".repeat(200_000), text.clone()].concat().into_bytes()]
    {
        assert_eq!(*complete(&subject.sandbox, &log), *clean);
        let piped = subject.sandbox.command(CORONER).args(["report", "--format", "json", "-"]).feed(log).out;
        assert_eq!(*Report::parse(piped), *clean);
    }
}

#[test]
fn a_stripped_program_is_completed_from_its_symbols_elsewhere() {
    let subject = Subject::new("signals.c");
    subject.sandbox.shell("cp program full && strip program");
    let text = subject.command(Mode::Alone, "null").finish().err;
    subject.sandbox.shell("rm program");
    assert_contains(&complete(&subject.sandbox, text).lines("warnings"), "name the right file with --exe");
    assert_is_full(&Report::parse(
        subject.sandbox.command(CORONER).args(["report", "--format", "json", "--exe", "full", "log"]).succeed(),
    ));
}

#[test]
fn damage_loses_what_it_touches_and_is_said() {
    let (subject, text) = crashed();
    let tokens: Vec<_> = text.lines().filter(|line| line.contains("@c1:")).collect();
    let mut survivals = 0;
    for (index, token) in tokens.iter().enumerate() {
        subject.sandbox.write("log", text.replace(token, &[&token[..9], "AA", &token[9..]].concat()));
        let finished = subject.sandbox.command(CORONER).args(["report", "log"]).finish();
        match finished.status.code() {
            Some(0) if index + 1 == tokens.len() => assert_contains(&finished.out, "log is cut off"),
            Some(0) => assert_contains(&finished.out, "log has lost 1 line of data"),
            _ => assert_contains(&finished.err, "coroner: log: holds a basic report whose"),
        }
        survivals += usize::from(finished.status.success());
    }
    assert!(survivals + 3 >= tokens.len());
}

#[test]
fn of_several_in_one_log_the_last_is_taken() {
    let (subject, text) = crashed();
    let report = complete(&subject.sandbox, subject.command(Mode::Alone, "aborts").finish().err + &text);
    assert_is_full(&report);
    assert_contains(&report.lines("warnings"), "holds 2 basic reports; this is the last");
}

#[test]
fn a_deep_stack_is_folded_and_not_miscounted() {
    let subject = Subject::new("signals.c");
    let text = subject.command(Mode::Alone, "overflow").finish().err;
    assert!(
        text.matches(" recurse+0x").count() < 5 && text.contains(" more frames\n") && text.contains(" main+0x"),
        "{text}"
    );
    assert_contains(
        complete(&subject.sandbox, text).cause("summary"),
        "stack overflow: `recurse` calls itself at least ",
    );
}

#[test]
fn the_environment_stays_out_of_it() {
    let sandbox = Sandbox::default();
    let source = "#include <stdlib.h>\nint main(void) { char *secret = getenv(\"SECRET\"), *volatile none = 0; return *none + *secret; }";
    sandbox.compile("gcc -g", "program.c", source);
    let subject = Subject::at(sandbox, NATIVE);
    let library = subject::sdk(NATIVE).join("lib/libcoroner.so");
    subject.finish(subject.command(Mode::Alone, "").env("SECRET", "hunter2").env("LD_PRELOAD", library));
    assert!(!subject.completed().value("main", "secret").contains("hunter2"));
}

/// The program that wrote this is gone, so it shows what the data holds by itself.
#[test]
fn a_report_of_version_1_still_opens() {
    let report = complete(&Sandbox::default(), include_str!("samples/basic-report-1.txt"));
    assert_eq!(
        (report.cause("kind"), report.cause("message")),
        ("check_failed", "index 7 is out of bounds for `items`, of length 4")
    );
    assert_eq!(report["threads"][0]["notes"][0], "while lowering `g`");
    assert!(
        report["signal"]["name"] == "SIGABRT" && report["threads"][0]["registers"].as_object().unwrap().len() == 18
    );
    assert!(!report.lines("warnings").contains("may be missing"));
}
