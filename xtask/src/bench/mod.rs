//! Speed and memory against other tools, measured in the same run.

mod debug;
mod emit;
mod measure;
mod profile;
mod report;
mod runtime;
mod scale;
mod symbolize;
mod triage;

use std::path::Path;

use crate::{Outcome, cargo, execute, packages, target_directory};

type Group = fn(&Path, &mut Scorecard) -> Outcome;

const GROUPS: [(&str, Group); 8] = [
    ("debug", debug::run),
    ("emit", emit::run),
    ("profile", profile::run),
    ("report", report::run),
    ("runtime", runtime::run),
    ("scale", scale::run),
    ("symbolize", symbolize::run),
    ("triage", triage::run),
];

pub fn run(wanted: &[String]) -> Outcome {
    let names = GROUPS.map(|(name, _)| name);
    if let Some(unknown) = wanted.iter().find(|name| !names.contains(&name.as_str())) {
        return Err(format!("there is no benchmark group {unknown}; there are: {}", names.join(", ")));
    }
    packages::install(packages::FOR_TESTS)?;
    execute(&mut cargo("build --release --package coroner"))?;
    let mut scorecard = Scorecard { misses: 0 };
    for (name, group) in
        GROUPS.into_iter().filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|other| other == name))
    {
        println!("\n{name}");
        group(&target_directory().join("release/coroner"), &mut scorecard)?;
    }
    if scorecard.misses == 0 { Ok(()) } else { Err(format!("{} of the goals were missed", scorecard.misses)) }
}

struct Scorecard {
    misses: usize,
}

impl Scorecard {
    fn record(&mut self, work: &str, result: String, goal: String, is_met: bool) {
        self.misses += usize::from(!is_met);
        println!("  {} {work}: {result}; goal: {goal}", if is_met { "ok    " } else { "MISSED" });
    }

    /// Ours must be `factor` times as fast as the fastest peer.
    fn faster(&mut self, work: &str, ours: &measure::Cost, peers: &[(&str, measure::Cost)], factor: f64) {
        let ratio = peers.iter().map(|(_, peer)| peer.milliseconds / ours.milliseconds).fold(f64::INFINITY, f64::min);
        let times: Vec<_> = peers.iter().map(|(name, peer)| format!("{name} {:.1} ms", peer.milliseconds)).collect();
        self.record(
            work,
            format!("{:.1} ms, {ratio:.1}x ({})", ours.milliseconds, times.join(", ")),
            format!("{factor}x"),
            ratio >= factor,
        );
    }

    fn at_most(&mut self, work: &str, value: f64, limit: f64, unit: &str) {
        self.record(work, format!("{value:.2} {unit}"), format!("at most {limit:.2} {unit}"), value <= limit);
    }
}
