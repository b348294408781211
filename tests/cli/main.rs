//! Uses the `coroner` command as its users do, on programs that really crash.

mod addr2line;
mod causes;
mod cores;
mod damaged;
mod debuginfod;
mod differential;
mod dumps;
mod everyday;
mod forms;
mod index;
mod manual;
mod output;
mod python;
mod rare_values;
mod run;
mod snapshot;
mod stacks;
mod symbolize;
mod terminal;
mod values;

use std::process::Command;

use testkit::{Finished, Report, Run, Sandbox, assert_contains};

const CORONER: &str = env!("CARGO_BIN_EXE_coroner");
const TREE: &str = include_str!("../../examples/crash/tree.c");

/// Shorthands for the command under test.
trait Coroner {
    fn coroner(&self, arguments: &[&str]) -> Command;

    fn text_of_run(&self, command: &[&str]) -> Finished {
        self.coroner(&["run", "--"]).args(command).finish()
    }

    /// What `addr2line -e file` answers, with the options and addresses in `words`.
    fn addr2line(&self, file: &str, words: &str) -> String {
        self.coroner(&["addr2line", "-e", file]).args(words.split(' ')).succeed()
    }

    fn report_of_run(&self, command: &[&str]) -> Report;

    fn report(&self, arguments: &[&str]) -> Report {
        Report::parse(self.coroner(&["report", "--format", "json"]).args(arguments).succeed())
    }
}

impl Coroner for Sandbox {
    fn coroner(&self, arguments: &[&str]) -> Command {
        let mut command = self.command(CORONER);
        command.args(arguments);
        command
    }

    fn report_of_run(&self, command: &[&str]) -> Report {
        _ = std::fs::remove_file(self.path("report.json"));
        let finished = self.coroner(&["run", "--format", "json", "-o", "report.json", "--"]).args(command).finish();
        assert!(self.path("report.json").exists(), "no report: {finished:?}");
        Report::parse(self.read("report.json"))
    }
}

/// Compiles a program, runs it, and returns the report of its crash.
fn crash(compiler: &str, file: &str, source: &str) -> Report {
    let sandbox = Sandbox::default();
    let program = sandbox.compile(compiler, file, source);
    sandbox.report_of_run(&[program.to_str().unwrap()])
}

/// A sandbox with `./tree`, which follows a null `tree->left`.
fn with_tree(compiler: &str) -> Sandbox {
    let sandbox = Sandbox::default();
    sandbox.compile(compiler, "tree.c", TREE);
    sandbox
}

#[track_caller]
fn assert_is_tree_crash(report: &Report) {
    assert_eq!((report.cause("kind"), report.cause("expression")), ("null_dereference", "tree->left"), "{report:#?}");
    report.assert_calls(&["left_key", "main"]);
    assert_eq!(report.frame("left_key")["line"], 5);
    assert_eq!(report.value("left_key", "tree"), "0x… -> { left: NULL, right: 0x…, key: 2 }");
}
