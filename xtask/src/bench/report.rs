//! `coroner report` and `coroner run`.

use std::path::Path;

use testkit::{PYTHON_CRASH, Sandbox};

use super::Scorecard;
use super::measure::compare;
use crate::Outcome;

const HUGE: &str = "#include <stdlib.h>
#include <string.h>
int main(void) { char *all = malloc(4ul << 30), *none = 0; for (long at = 0; at < 4l << 30; at += 1 << 16) all[at] = 1; return *none; }";
const DEEP: &str = "int *none;\nint dive(int depth) { return depth ? dive(depth - 1) + 1 : *none; }\nint main(void) { return dive(1000000); }";

pub fn run(coroner: &Path, scorecard: &mut Scorecard) -> Outcome {
    let sandbox = Sandbox::default();
    let command = |program: &Path, arguments: &[&str]| {
        let mut command = sandbox.command(program);
        command.args(arguments);
        command
    };
    let report = || command(coroner, &["report", "kernel.core"]);
    let gdb = |request, program| command(Path::new("gdb"), &["-nx", "-batch", "-ex", request, program, "kernel.core"]);

    sandbox.kernel_core(&PYTHON_CRASH);
    let [ours, peer] = compare(9, [&report, &|| gdb("bt full", PYTHON_CRASH[0])]);
    scorecard.faster("the core of CPython", &ours, &[("gdb bt full", peer)], 4.0);
    scorecard.at_most("its peak memory", ours.megabytes, 150.0, "MB");

    sandbox.compile("gcc -g", "huge.c", HUGE);
    sandbox.kernel_core(&["./huge"]);
    let [ours, peer] = compare(5, [&report, &|| gdb("bt full", "huge")]);
    scorecard.faster("a core of 4 GB", &ours, &[("gdb bt full", peer)], 1.0);
    scorecard.at_most("its peak memory", ours.megabytes, 150.0, "MB");

    sandbox.compile("gcc -g", "deep.c", DEEP);
    sandbox.kernel_core(&["sh", "-c", "ulimit -s 65536 && exec ./deep"]);
    let [ours, peer] = compare(3, [&report, &|| gdb("bt 10000", "deep")]);
    scorecard.faster("a million frames", &ours, &[("gdb, for 10,000 of them,", peer)], 1.0);

    let [watched, alone] =
        compare(201, [&|| command(coroner, &["run", "--", "/bin/true"]), &|| command(Path::new("/bin/true"), &[])]);
    scorecard.at_most(
        "what `run` adds to a program that does not crash",
        watched.milliseconds - alone.milliseconds,
        5.0,
        "ms",
    );
    Ok(())
}
