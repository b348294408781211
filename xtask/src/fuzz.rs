//! Runs one parser under cargo-fuzz.

use crate::{Outcome, cargo, execute, target_directory};

pub fn run(parser: &str, seconds: &str) -> Outcome {
    let (tools, corpus) = (target_directory().join("tools"), target_directory().join("fuzz/corpus").join(parser));
    if !tools.join("bin/cargo-fuzz").exists() {
        execute(cargo("install cargo-fuzz --locked --root").arg(&tools))?;
    }
    std::fs::create_dir_all(&corpus).map_err(|error| format!("{}: {error}", corpus.display()))?;
    let mut fuzzer = std::process::Command::new(tools.join("bin/cargo-fuzz"));
    // Without a sanitizer, it needs no nightly compiler.
    fuzzer
        .args("run --dev --sanitizer none --features libfuzzer --target-dir".split(' '))
        .arg(target_directory().join("fuzz"));
    fuzzer.arg("parser").arg(&corpus).args(["--", "-timeout=10", "-rss_limit_mb=1024"]);
    fuzzer.args([format!("-max_total_time={seconds}"), format!("-artifact_prefix={}-", corpus.display())]);
    fuzzer.env("CARGO_PROFILE_DEV_OPT_LEVEL", "1");
    execute(fuzzer.current_dir(testkit::workspace()).env("PARSER", parser).env("CORPUS", corpus))
}
