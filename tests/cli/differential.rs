//! Wherever GNU's and LLVM's addr2line agree on real binaries, so do we, with and without an index.

use std::process::Command;

use testkit::{PYTHON_CRASH, Run, Sandbox, random_addresses};

use crate::Coroner;

const COUNT: usize = 20_000;

/// One answer for each address.
fn answers(command: &mut Command, binary: &str, options: &str, addresses: &str) -> Vec<String> {
    let output = command.args([options, "-e", binary]).feed(addresses).out;
    let answers: Vec<_> = format!("\n{output}")
        .split("\n0x")
        .skip(1)
        .map(|answer| answer.split_once('\n').unwrap().1.trim_end().to_owned())
        .collect();
    assert_eq!(answers.len(), COUNT);
    answers
}

/// The two spell an unknown line differently, and disagree on the discriminators of callers.
fn normalised(answer: &str) -> Vec<String> {
    let line = |(index, line): (usize, &str)| {
        if index < 2 { line } else { line.split(" (discriminator").next().unwrap() }.replace(":?", ":0")
    };
    answer.lines().enumerate().map(line).collect()
}

fn compare(sandbox: &Sandbox, binary: &str, options: &str, least_agreement: usize) {
    let addresses = random_addresses(sandbox.path(binary), COUNT);
    let [gnu, llvm] = ["addr2line", "llvm-addr2line-19"]
        .map(|judge| answers(&mut sandbox.command(judge), binary, options, &addresses));
    let ours = answers(&mut sandbox.coroner(&["addr2line"]), binary, options, &addresses);
    let agreed: Vec<_> = (0..COUNT).filter(|&index| normalised(&gnu[index]) == normalised(&llvm[index])).collect();
    assert!(agreed.len() >= least_agreement, "the judges agree on only {}", agreed.len());
    for index in agreed {
        assert_eq!(normalised(&ours[index]), normalised(&gnu[index]), "at {}", addresses.lines().nth(index).unwrap());
    }
    let index = sandbox.coroner(&["index", binary]).succeed();
    for file in [binary, index.trim_end()] {
        let indexed = answers(&mut sandbox.coroner(&["addr2line"]), file, options, &addresses);
        assert_eq!(indexed.iter().zip(&ours).find(|(indexed, ours)| indexed != ours), None);
    }
}

#[test]
fn cpython() {
    compare(&Sandbox::default(), PYTHON_CRASH[0], "-afiC", COUNT * 9 / 10);
}

#[test]
fn the_c_library() {
    // GNU addr2line repeats a relative compilation directory, so whole paths seldom agree.
    compare(&Sandbox::default(), "/lib/x86_64-linux-gnu/libc.so.6", "-afiC", COUNT / 5);
    compare(&Sandbox::default(), "/lib/x86_64-linux-gnu/libc.so.6", "-afiCs", COUNT / 3);
}

#[test]
fn the_cpp_library() {
    compare(&Sandbox::default(), "/usr/lib/x86_64-linux-gnu/debug/libstdc++.so.6", "-afiC", COUNT / 3);
    compare(&Sandbox::default(), "/usr/lib/x86_64-linux-gnu/debug/libstdc++.so.6", "-afi", COUNT / 2);
}

#[test]
fn a_rust_program() {
    let source = "fn main() {
        let mut counts = std::collections::BTreeMap::new();
        std::io::stdin().lines().for_each(|line| *counts.entry(line.unwrap().to_uppercase()).or_insert(0) += 1);
        println!(\"{counts:#?}\");
    }";
    let sandbox = Sandbox::default();
    sandbox.compile("rustc -g -O", "count.rs", source);
    compare(&sandbox, "count", "-afi", COUNT / 3);
    compare(&sandbox, "count", "-afiC", COUNT / 10);
}
