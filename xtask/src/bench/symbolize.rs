//! `coroner addr2line -afiC` against the other symbolizers.

use std::fs::File;
use std::path::{Path, PathBuf};

use testkit::{PYTHON_CRASH, Run, Sandbox, random_addresses};

use super::Scorecard;
use super::measure::compare;
use crate::{Outcome, cargo, execute, target_directory};

const MANY: usize = 100_000;

pub fn run(coroner: &Path, scorecard: &mut Scorecard) -> Outcome {
    let peers = target_directory().join("peers");
    if !peers.join("bin/addr2line").exists() {
        execute(cargo("install addr2line@0.27.1 --features bin --root").arg(&peers))?;
    }
    execute(&mut cargo("build --profile specimen --package coroner"))?;
    let tools = Tools { coroner, addr2line_crate: peers.join("bin/addr2line") };
    let small = tools.measure(Path::new(PYTHON_CRASH[0]), 7, scorecard);
    let large = tools.measure(&target_directory().join("specimen/coroner"), 3, scorecard);
    scorecard.at_most("the large binary's cost per megabyte, over the small one's", large / small, 1.2, "times");
    Ok(())
}

struct Tools<'a> {
    coroner: &'a Path,
    addr2line_crate: PathBuf,
}

impl Tools<'_> {
    /// Returns the milliseconds that many uncached addresses take for each megabyte of the binary.
    fn measure(&self, binary: &Path, rounds: usize, scorecard: &mut Scorecard) -> f64 {
        let sandbox = Sandbox::default();
        let megabytes = |path: &Path| path.metadata().unwrap().len() as f64 / 1e6;
        println!("  {} ({:.0} MB)", binary.display(), megabytes(binary));
        let addresses = random_addresses(binary, MANY);
        sandbox.write("one", addresses.split_inclusive('\n').next().unwrap());
        sandbox.write("many", &addresses);
        let reading = |program: &Path, arguments: &[&str], input: &str| {
            let mut command = sandbox.command(program);
            command.args(arguments).stdin(File::open(sandbox.path(input)).unwrap());
            command
        };
        let options = ["addr2line", "-afiC", "-e", binary.to_str().unwrap()];
        let ours = |input| reading(self.coroner, &options, input);
        let contest = |input, rounds| {
            let peer = |program: &Path| reading(program, &options[1..], input);
            let [ours, library, gnu, llvm] = compare(
                rounds,
                [&|| ours(input), &|| peer(&self.addr2line_crate), &|| peer("addr2line".as_ref()), &|| {
                    peer("llvm-addr2line-19".as_ref())
                }],
            );
            (ours, [("addr2line crate", library), ("GNU", gnu), ("LLVM", llvm)])
        };

        let (one, peers) = contest("one", 3 * rounds);
        scorecard.faster("one address, nothing cached", &one, &peers, 1.5);
        scorecard.at_most("its peak memory, against the addr2line crate", one.megabytes, peers[0].1.megabytes, "MB");
        let (many, peers) = contest("many", rounds);
        scorecard.faster("100,000 addresses, nothing cached", &many, &peers, 3.0);
        scorecard.at_most("their peak memory, against the addr2line crate", many.megabytes, peers[0].1.megabytes, "MB");

        let gsymutil = Path::new("llvm-gsymutil-19");
        let build = || reading(self.coroner, &["index", options[3], "-o", "scratch.cidx"], "one");
        let convert = || reading(gsymutil, &["--convert", options[3], "-o", "index.gsym", "--quiet"], "one");
        let [indexing, converting] = compare(1, [&build, &convert]);
        println!(
            "         building the index: {:.0} ms (llvm-gsymutil {:.0} ms)",
            indexing.milliseconds, converting.milliseconds
        );
        let index = sandbox.command(self.coroner).arg("index").arg(binary).succeed();
        scorecard.at_most(
            "its size, against llvm-gsymutil's",
            megabytes(index.trim_end().as_ref()),
            megabytes(&sandbox.path("index.gsym")),
            "MB",
        );
        sandbox.write("pairs", addresses.replace('\n', " index.gsym\n"));
        let library = || reading(&self.addr2line_crate, &options[1..], "many");
        let [indexed, library, gsym] =
            compare(rounds, [&|| ours("many"), &library, &|| reading(gsymutil, &["--addresses-from-stdin"], "pairs")]);
        scorecard.faster("100,000 addresses, indexed", &indexed, &[(peers[0].0, library), peers[1], peers[2]], 10.0);
        scorecard.faster("the same", &indexed, &[("llvm-gsymutil", gsym)], 1.0);
        many.milliseconds / megabytes(binary)
    }
}
