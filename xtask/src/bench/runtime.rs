//! The in-process runtime. Its programs time themselves.

use std::path::Path;

use testkit::{Run, Sandbox};

use super::Scorecard;
use crate::{Outcome, packages};

const ROUNDS: usize = 9;

/// The median of each number that the program prints.
fn medians<const N: usize>(sandbox: &Sandbox, program: &Path) -> [f64; N] {
    let parse = |text: String| text.split_whitespace().map(|word| word.parse().unwrap()).collect();
    let rounds: [Vec<f64>; ROUNDS] = std::array::from_fn(|_| parse(sandbox.command(program).succeed()));
    std::array::from_fn(|index| {
        let mut values = rounds.each_ref().map(|round| round[index]);
        values.sort_by(f64::total_cmp);
        values[ROUNDS / 2]
    })
}

pub fn run(coroner: &Path, scorecard: &mut Scorecard) -> Outcome {
    packages::install(&["libunwind-dev"])?;
    let sandbox = Sandbox::default();
    sandbox.command(coroner).args(["sdk", "."]).succeed();
    let build =
        |flags: &str, source| sandbox.compile(&format!("gcc -O2 -Iinclude lib/libcoroner.a {flags}"), "main.c", source);

    for (work, flag, factor) in [("without", "-fomit-frame-pointer", 1.0), ("with", "-fno-omit-frame-pointer", 2.0)] {
        let [ours, libunwind, glibc] =
            medians(&sandbox, &build(&format!("{flag} -lunwind"), include_str!("programs/capture.c")));
        let result = format!(
            "{ours:.1} ns a frame, {:.1}x (libunwind {libunwind:.1} ns, glibc {glibc:.0} ns)",
            libunwind / ours
        );
        scorecard.record(
            &format!("a backtrace {work} frame pointers"),
            result,
            format!("{factor}x"),
            libunwind / ours >= factor,
        );
    }

    let [install, off, on, clock] = medians(&sandbox, &build("", include_str!("programs/costs.c")));
    scorecard.at_most("coroner_install", install, 200.0, "µs");
    scorecard.at_most("a trace event that is off", off, 1.0, "ns");
    scorecard.at_most(
        &format!("one that is on, of which the clock takes {clock:.1} ns"),
        on,
        (clock + 3.0).max(15.0),
        "ns",
    );

    let growth = |flags| {
        let size = |source| build(flags, source).metadata().unwrap().len() as f64 / 1e3;
        size("int coroner_install(void);\nint main(void) { return coroner_install(); }") - size("int main(void) {}")
    };
    scorecard.at_most("what the handler adds to a stripped program", growth("-s -Wl,--gc-sections"), 100.0, "KB");
    println!("         with the rest of the library, as without --gc-sections: {:.0} KB", growth("-s"));
    Ok(())
}
