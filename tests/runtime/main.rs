//! Uses the runtime as its users do: linked into programs that really crash.

mod backtraces;
mod basic_report;
mod checks;
mod handler;
mod helper;
mod hostile;
mod other_handlers;
mod rust;
mod sdk;
mod subject;
mod trace;

use testkit::{Report, Sandbox, line_of};

const CORONER: &str = env!("CARGO_BIN_EXE_coroner");

const SIGILL: i32 = 4;
const SIGTRAP: i32 = 5;
const SIGABRT: i32 = 6;
const SIGBUS: i32 = 7;
const SIGFPE: i32 = 8;
const SIGSEGV: i32 = 11;
const SIGSYS: i32 = 31;

/// What `coroner report` makes of a file.
fn report_on(sandbox: &Sandbox, file: &str) -> Report {
    Report::parse(testkit::Run::succeed(sandbox.command(CORONER).args(["report", "--format", "json", file])))
}

/// The full report of `crash()` in `scenarios.h`.
#[track_caller]
fn assert_is_full(report: &Report) {
    assert_eq!((report.cause("kind"), report.cause("expression")), ("null_dereference", "node->next"), "{report:#?}");
    report.assert_calls(&["follow", "crash"]);
    assert_eq!(report.value("follow", "node"), "0x… -> { key: 7, next: NULL }");
}
