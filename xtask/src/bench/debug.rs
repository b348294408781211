//! `coroner debug` against gdb.

use std::ffi::OsStr;
use std::path::Path;

use testkit::{PYTHON_CRASH, Run, Sandbox};

use super::Scorecard;
use super::measure::compare;
use crate::Outcome;

const HITS: f64 = 10_000.0;
const LOOP: &str = "volatile long sum;
__attribute__((noinline)) void add(long turn) { sum += turn; }
int main(void) { for (long turn = 0; turn < 10000; turn++) add(turn); }";

pub fn run(coroner: &Path, scorecard: &mut Scorecard) -> Outcome {
    let sandbox = Sandbox::default();
    let session = |debugger: &[&OsStr], script: &[&str], program: &[&str]| {
        let mut command = sandbox.command(debugger[0]);
        command.args(&debugger[1..]).arg("-batch").args(script.iter().flat_map(|line| ["-ex", line]));
        command.arg("--args").args(program);
        command
    };
    let (ours, gdb) = ([coroner.as_os_str(), "debug".as_ref()], ["gdb-multiarch", "-nx"].map(OsStr::new));
    let both = |rounds, script: &[&str], program: &[&str], expected: &str| {
        for debugger in [&ours, &gdb] {
            testkit::assert_contains(&session(debugger, script, program).succeed(), expected);
        }
        compare(rounds, [&|| session(&ours, script, program), &|| session(&gdb, script, program)])
    };

    sandbox.compile("gcc -g", "program.c", LOOP);
    let [own, peer] = both(3, &["break add if turn == 9999", "run"], &["./program"], "add (turn=9999)");
    let work = format!("a false condition, passed {:.0} times a second", HITS / own.milliseconds * 1e3);
    scorecard.faster(&work, &own, &[("gdb", peer)], 5.0);

    let python = [PYTHON_CRASH[0], "-Sc", "divmod(7, 2)"];
    let [own, peer] = both(7, &["break builtin_divmod", "run", "bt"], &python, "Py_BytesMain");
    scorecard.faster("from launch to a breakpoint and a backtrace in CPython", &own, &[("gdb", peer)], 4.0);
    Ok(())
}
