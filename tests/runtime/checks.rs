//! A failed check gives a report with its message, its place and the notes.

use serde_json::json;
use testkit::{Report, Run, assert_contains};

use crate::subject::{EMULATED, MODES, Mode, NATIVE, Subject};
use crate::*;

const SOURCE: &str = include_str!("programs/checks.c");
const FAILURES: [(&str, &str, &str); 8] = [
    ("bounds", "check_failed", "index 7 is out of bounds for `items`, of length 4"),
    ("panic", "panic", "no rule for x"),
    ("assertion", "assertion_failed", "`count < 0`"),
    ("explained", "assertion_failed", "`count < 0`: 5 is wrong"),
    ("null", "check_failed", "`node.next` is NULL"),
    ("tag", "check_failed", "AST node kind is 99, outside the valid range 0 to 41, in lower_expr"),
    ("type_index", "check_failed", "type index is 12, outside the valid range 0 to 11, in lower_call"),
    ("own_uninstalled", "panic", "early"),
];

fn check_each(report_of: impl Fn(&str) -> Report) {
    for (scenario, kind, message) in FAILURES {
        let report = report_of(scenario);
        assert_eq!((report.cause("kind"), report.cause("confidence")), (kind, "certain"), "{scenario}");
        assert!(report.cause("message").starts_with(message), "{:?}", report["cause"]);
        assert!(report.cause("file").ends_with("checks.c"));
        assert_eq!(report["cause"]["line"], line_of(SOURCE, &format!("/* {scenario} */")));
        if scenario == "bounds" {
            assert_eq!(report.cause("expression"), "items");
            assert_eq!(report["threads"][0]["notes"], json!(["while lowering `g`", "in module 3"]));
        }
    }
}

#[test]
fn each_check_is_reported_in_c_and_cpp() {
    for compiler in ["gcc -std=c99 -pedantic -Werror", "clang++-19 -O2 -Werror -lcoroner"] {
        let subject = Subject::built(NATIVE, compiler, "checks.c");
        MODES.into_iter().for_each(|mode| check_each(|scenario| subject.crash(mode, scenario, SIGABRT)));
    }
}

#[test]
fn run_a_core_and_a_completed_basic_report_tell_the_same() {
    let subject = Subject::new("checks.c");
    check_each(|scenario| {
        subject.crash(Mode::Alone, scenario, SIGABRT);
        subject.completed()
    });
    check_each(|scenario| {
        subject.sandbox.kernel_core(&["env", "CORONER_HELPER=", "./program", scenario]);
        report_on(&subject.sandbox, "kernel.core")
    });
    check_each(|scenario| {
        Report::parse(
            subject.command_under(&[CORONER, "run", "--format", "json", "--"], Mode::Alone, scenario).finish().err,
        )
    });
}

#[test]
fn each_check_is_reported_under_qemu() {
    for subject in EMULATED.map(|arch| Subject::for_arch(arch, "checks.c", "")) {
        check_each(|scenario| subject.crash(Mode::Alone, scenario, SIGABRT));
    }
}

#[test]
fn the_text_shows_the_check_with_its_variables_and_notes() {
    let text = Subject::new("checks.c").command(Mode::Helped, "negative").finish().err;
    assert!(text.starts_with("crash: check failed: index -1 is out of bounds for `items`, of length 4\n"), "{text}");
    let place = format!("checks.c:{}:5 in lower\n", line_of(SOURCE, "/* bounds */"));
    [&place, "CORONER_CHECK_BOUNDS(items", "= note: while lowering `f`\n", "items = [0, 0, 0, 0]"]
        .iter()
        .for_each(|part| assert_contains(&text, part));
    assert!(!text.contains("coroner_at_"), "{text}");
}

#[test]
fn a_compilers_check_shows_the_source_that_it_names() {
    for flags in ["gcc", "gcc -g0 -static"] {
        let subject = Subject::built(NATIVE, flags, "checks.c");
        subject.sandbox.write("shapes.pebble", "let sides = [3, 4, 5]\nprint(sides[3])\n");
        let text = subject.command(Mode::Helped, "generated").finish().err;
        ["--> shapes.pebble:2 in generated\n", "2 | print(sides[3])\n"]
            .iter()
            .for_each(|part| assert_contains(&text, part));
    }
}

#[test]
fn bad_strings_and_control_characters_do_no_harm() {
    let subject = Subject::new("checks.c");
    for mode in MODES {
        assert_eq!(subject.crash(mode, "bad_strings", SIGABRT).cause("kind"), "check_failed");
        assert_contains(&subject.command(mode, "panic").finish().err, "crash: panic: no rule for x\\x1by\n");
    }
}

#[test]
fn the_example_in_the_manual_gives_what_it_says() {
    let block =
        |language| include_str!("../../docs/runtime.md").split(language).nth(1).unwrap().split("```").next().unwrap();
    let (sandbox, sdk) = (testkit::Sandbox::default(), subject::sdk(NATIVE).display().to_string());
    sandbox.compile(&format!("cc -g -I{sdk}/include {sdk}/lib/libcoroner.a"), "program.c", block("```c\n"));
    assert_contains(&sandbox.command("./program").env("CORONER_HELPER", CORONER).finish().err, block("```text\n"));
}
