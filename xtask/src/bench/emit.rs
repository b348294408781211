//! The producer of debug info.

use std::path::Path;

use testkit::{Run, Sandbox};

use super::Scorecard;
use crate::{Outcome, cargo};

pub fn run(coroner: &Path, scorecard: &mut Scorecard) -> Outcome {
    let output = cargo("bench --quiet --package coroner-emit --bench against_gimli").succeed();
    let numbers: Vec<f64> = output.split_whitespace().filter_map(|word| word.parse().ok()).collect();
    let &[fourfold, ours, theirs, our_object, their_object, our_sections, their_sections] = &numbers[..] else {
        return Err(format!("the benchmark printed {output}"));
    };
    scorecard.at_most(
        &format!("100,000 functions in {ours:.0} ms, against gimli's {theirs:.0}"),
        ours / theirs,
        1.0,
        "x",
    );
    scorecard.at_most("the cost of each of 400,000, against that", fourfold / ours / 4.0, 1.5, "x");
    scorecard.at_most("the object file, against gimli's", our_object / 1e6, their_object / 1e6, "MB");
    scorecard.at_most("its sections without relocations", our_sections / 1e6, their_sections / 1e6, "MB");

    let sandbox = Sandbox::default();
    sandbox.command(coroner).args(["sdk", "."]).succeed();
    let jit = sandbox.compile(
        "g++ -O2 -Iinclude lib/libcoroner_emit.a",
        "jit.cpp",
        &testkit::project_file("tests/emit/programs/jit.cpp"),
    );
    let fastest = |count| {
        let time = |_| sandbox.command(&jit).args(["time", count]).succeed().trim().parse().unwrap_or(f64::NAN);
        (0..5).map(time).fold(f64::INFINITY, f64::min)
    };
    let (few, many) = (fastest("4000"), fastest("40000"));
    scorecard.at_most(
        &format!("registering 40,000 functions singly ({many:.0} ms), each against one of 4,000"),
        many / few / 10.0,
        1.5,
        "x",
    );
    Ok(())
}
