//! `coroner profile` against perf, and `coroner heap` against heaptrack.

use std::path::Path;

use testkit::{PYTHON_CRASH, Run, Sandbox};

use super::Scorecard;
use super::measure::compare;
use crate::{Outcome, packages};

/// It prints how many seconds its work has taken.
const ROUND_TRIPS: &str = "import json, sys, time
start, data = time.monotonic(), [{'id': i, 'name': f'item {i}', 'tags': ['a', 'b', str(i)]} for i in range(2000)]
for _ in range(int(sys.argv[1])): json.loads(json.dumps(data))
print(time.monotonic() - start)";

pub fn run(coroner: &Path, scorecard: &mut Scorecard) -> Outcome {
    packages::install(&["heaptrack"])?;
    let (sandbox, coroner) = (Sandbox::default(), coroner.display());
    sandbox.write("work.py", ROUND_TRIPS);
    let shell = |script: &str| {
        let mut command = sandbox.command("sh");
        command.args(["-ec", script]).env("PYTHONHASHSEED", "0");
        command
    };

    let python = format!("{} work.py 60", PYTHON_CRASH[0]);
    let profile = format!("{coroner} profile -o out -- {python}");
    let seconds = |script: &str| shell(script).succeed().trim().parse().unwrap_or(f64::NAN);
    // Other work on the machine only ever adds time, so the quickest runs are compared.
    let runs: Vec<_> = (0..31).map(|_| [seconds(&profile), seconds(&python)]).collect();
    let [sampled, alone] = [0, 1].map(|side| {
        let mut times: Vec<_> = runs.iter().map(|run| run[side]).collect();
        times.sort_by(f64::total_cmp);
        times[..5].iter().sum::<f64>()
    });
    scorecard.at_most("what sampling at 1 kHz adds to the program's time", 100.0 * (sampled / alone - 1.0), 5.0, "%");
    let perf = format!(
        "perf record -q -N -e cpu-clock -F 1000 --call-graph dwarf -o data {python}; perf report --stdio -i data"
    );
    let [own, peer] = compare(1, [&|| shell(&profile), &|| shell(&perf)]);
    scorecard.faster("recording and reporting", &own, &[("perf", peer)], 3.0);

    let under = |tool: &str, rounds: u32| {
        shell(&format!("export PYTHONMALLOC=malloc; exec {tool} /usr/bin/python3.11 work.py {rounds}"))
    };
    let heap = format!("{coroner} heap -o out --");
    let [own, longer, peer, native] = compare(
        3,
        [&|| under(&heap, 200), &|| under(&heap, 2000), &|| under("heaptrack -o track", 200), &|| under("", 200)],
    );
    let work = format!("the heap of CPython, which alone takes {:.0} ms", native.milliseconds);
    scorecard.faster(&work, &own, &[("heaptrack, without its report,", peer)], 2.0);
    let work = format!("the memory for a run ten times as long, against {:.0} MB", own.megabytes);
    scorecard.at_most(&work, longer.megabytes / own.megabytes, 1.1, "x");
    Ok(())
}
