//! `coroner triage`, and the size of a dump.

use std::path::Path;

use testkit::{PYTHON_CRASH, Run, Sandbox};

use super::Scorecard;
use super::measure::compare;
use crate::Outcome;

const BUGS: usize = 20;
const DUMPS: usize = 10_000;
/// Each bug is crashed this often for real, at other addresses and depths. The rest are copies.
const RUNS: usize = 10;

fn program() -> String {
    let faults = ["return node->next->key", "return 9 / node->key", "assert(node->key)", "return node->call()"];
    let functions = (0..BUGS).map(|bug| format!("int bug{bug}(struct node *node) {{ {}; }}\n", faults[bug % 4]));
    format!(
        "#include <assert.h>\n#include <stdlib.h>\nstruct node {{ struct node *next; int key, (*call)(void); }};\n{}\
         int (*bugs[])(struct node *) = {{ {} }};
         int descend(int bug, int depth) {{ struct node node = {{0}}; return depth ? descend(bug, depth - 1) : bugs[bug](&node); }}
         int main(int count, char **words) {{ return descend(atoi(words[1]), atoi(words[2])); }}",
        functions.collect::<String>(),
        (0..BUGS).map(|bug| format!("bug{bug},")).collect::<String>()
    )
}

pub fn run(coroner: &Path, scorecard: &mut Scorecard) -> Outcome {
    let sandbox = Sandbox::default();
    let command = |line: &str| {
        let mut command = sandbox.command(coroner);
        command.args(line.split(' '));
        command
    };
    let core = sandbox.kernel_core(&PYTHON_CRASH).metadata().map_err(|error| error.to_string())?.len();
    command("report kernel.core --dump python").succeed();
    let work = format!("a dump of CPython, against its core of {} kB", core / 1000);
    scorecard.at_most(&work, sandbox.read("python").len() as f64 / 1e3, core as f64 / 20e3, "kB");

    sandbox.compile("gcc -g", "bugs.c", &program());
    for run in 0..BUGS * RUNS {
        command(&format!("run --dump dumps.{run} -- ./bugs {} {}", run % BUGS, run / BUGS * 7)).finish();
        command(&format!("dump extract dumps.{run} minidump -o minidumps.{run}")).succeed();
    }
    for kind in ["dumps", "minidumps"] {
        for index in 0..DUMPS {
            let folder = if index < DUMPS / 10 { "some" } else { "more" };
            sandbox
                .write(format!("{kind}/{folder}/{index}"), sandbox.read(format!("{kind}.{}", index % (BUGS * RUNS))));
        }
        let (all, some) = (format!("triage {kind}"), format!("triage {kind}/some"));
        let headline = command(&all).succeed().lines().next().unwrap_or_default().to_owned();
        let expected = format!("{DUMPS} crashes in {BUGS} groups");
        scorecard.record(kind, headline.clone(), expected.clone(), headline == expected);
        let [all, some] = compare(3, [&|| command(&all), &|| command(&some)]);
        let rate = DUMPS as f64 / all.milliseconds * 1e3;
        scorecard.record("their rate", format!("{rate:.0} a second"), "500".into(), rate >= 500.0);
        let work = format!("{:.0} MB of memory, against that for a tenth", all.megabytes);
        scorecard.at_most(&work, all.megabytes / some.megabytes, 1.2, "x");
    }
    Ok(())
}
