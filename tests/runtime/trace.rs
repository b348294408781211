//! The trace ring appears in every report.

use serde_json::{Value, json};
use testkit::{Report, Run, assert_contains};

use crate::subject::{EMULATED, MODES, Mode, NATIVE, Subject};
use crate::*;

const SOURCE: &str = include_str!("programs/checks.c");

fn own_events(report: &Report) -> Vec<&Value> {
    report["trace"].as_array().unwrap().iter().filter(|event| event["thread"] == report["threads"][0]["id"]).collect()
}

#[track_caller]
fn check(report: &Report) {
    let events = own_events(report);
    assert_eq!(events.len(), 256);
    assert!(events.is_sorted_by_key(|event| event["time_ns"].as_u64()));
    assert_eq!((&events[0]["function"], &events[0]["line"]), (&json!("step"), &json!(line_of(SOURCE, "/* step */"))));
    assert!(events[0]["file"].as_str().unwrap().ends_with("checks.c"));

    let text = |event: &Value, field: &str| event[field].as_str().unwrap_or_default().to_owned();
    let last: Vec<_> =
        events[247..].iter().map(|event| format!("{} {}", text(event, "kind"), text(event, "name"))).collect();
    let expected = "integer number,begin parse,counter nodes,timer nap,end parse,pointer root,float ratio,memory ,point about to crash";
    assert_eq!(last.join(","), expected);
    let number = |index: usize| text(events[index], "value").parse::<f64>().unwrap();
    assert_eq!(
        (number(247), number(249), number(253), text(events[252], "value")),
        (-999.0, 7.0, -2.5, "0x1230".into())
    );
    // The program slept for 30 ms. A busy machine makes that longer, never shorter.
    let slept = events[251]["time_ns"].as_f64().unwrap() - events[248]["time_ns"].as_f64().unwrap();
    assert!((29e6..30e9).contains(&number(250)) && number(250) <= slept + 2.0 && number(254) > 1e5, "{events:?}");
    assert_eq!(report["totals"][0], json!({"name": "nodes", "kind": "counter", "count": 2, "total": 7}));
    assert_eq!(report["totals"][1]["total"], number(250) as u64);
    assert_eq!(report["threads"][0]["notes"], json!(["while crashing"]));
}

fn check_all_threads(report: &Report) {
    check(report);
    assert_eq!(
        (&report["trace"][256]["function"], &report["threads"][1]["notes"]),
        (&json!("worker"), &json!(["waiting for work"]))
    );
}

fn traced(subject: &Subject, mode: Mode) -> Report {
    subject.finish(subject.command(mode, "traced").env("CORONER_TRACE", "1")).1
}

#[test]
fn the_handlers_reports_have_it() {
    let subject = Subject::new("checks.c");
    check_all_threads(&traced(&subject, Mode::Helped));
    check(&traced(&subject, Mode::Alone));
    check(&subject.completed());
    for mode in MODES {
        let text = subject.command(mode, "traced").env("CORONER_TRACE", "1").finish().err;
        ["execution trace", " ms  step  ", "  integer number = -999\n", "  nodes = 7, in 2 steps\n"]
            .iter()
            .for_each(|part| assert_contains(&text, part));
        assert_eq!(subject.crash(mode, "traced", SIGSEGV)["trace"], json!([]));
    }
}

#[test]
fn run_and_cores_have_it_with_no_handler_installed() {
    for compiler in ["gcc -lcoroner", "gcc -O2 -s -static -Wl,--gc-sections", "clang-19 -fuse-ld=lld -Wl,--gc-sections"]
    {
        let subject = Subject::built(NATIVE, compiler, "checks.c");
        let mut run = subject.command_under(&[CORONER, "run", "--format", "json", "--"], Mode::Alone, "own_traced");
        check_all_threads(&Report::parse(run.env("CORONER_TRACE", "1").finish().err));
        subject.sandbox.kernel_core(&["env", "CORONER_TRACE=1", "./program", "own_traced"]);
        check_all_threads(&report_on(&subject.sandbox, "kernel.core"));
    }
}

#[test]
fn so_has_a_report_under_qemu() {
    EMULATED.into_iter().for_each(|arch| check(&traced(&Subject::for_arch(arch, "checks.c", ""), Mode::Alone)));
}

#[test]
fn instrumented_functions_feed_it() {
    for compiler in ["gcc -finstrument-functions", "clang-19 -finstrument-functions -lcoroner"] {
        let subject = Subject::built(NATIVE, compiler, "checks.c");
        for mode in MODES {
            let report = subject.crash(mode, "plain_calls", SIGSEGV);
            let calls: Vec<_> =
                own_events(&report).iter().map(|event| json!([event["kind"], event["function"]])).collect();
            assert_eq!(
                json!(calls),
                json!([["enter", "say"], ["exit", "say"], ["enter", "crash"], ["enter", "follow"]])
            );
        }
        let line = line_of(include_str!("programs/scenarios.h"), "long follow(");
        assert_eq!(subject.crash(Mode::Helped, "plain_calls", SIGSEGV)["trace"][3]["line"], line);
    }
}
