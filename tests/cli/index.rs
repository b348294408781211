//! `coroner index`, and the commands that use what it writes.

use std::path::PathBuf;

use testkit::{PYTHON_CRASH, Run, Sandbox};

use crate::{Coroner, TREE, assert_contains, with_tree};

const MAIN: &str = "main\ntree.c:8\n";

fn index(sandbox: &Sandbox, binary: &str) -> PathBuf {
    sandbox.coroner(&["index", binary]).succeed().trim_end().into()
}

#[test]
fn every_command_uses_the_cached_index_once_the_debug_info_is_gone() {
    let sandbox = with_tree("gcc -g");
    let address = sandbox.address_of("tree", "main");
    assert!(index(&sandbox, "tree").starts_with(sandbox.path(".cache/coroner")));
    sandbox.shell("strip tree");
    // Indexing the stripped file must not replace the index with a poorer one.
    index(&sandbox, "tree");
    assert_eq!(sandbox.addr2line("tree", &format!("-fs {address}")), MAIN);
    assert_contains(&sandbox.coroner(&["symbolize", "--exe", "tree"]).feed(&address).out, "tree.c:8:16]");
    let report = sandbox.report_of_run(&["./tree"]);
    report.assert_calls(&["left_key", "main"]);
    assert_eq!(
        ["file", "line", "column"].map(|field| report.frames()[0][field].to_string()),
        ["\"tree.c\"", "5", "41"]
    );
}

#[test]
fn an_index_can_be_shipped_instead_of_the_debug_info() {
    let sandbox = with_tree("gcc -g");
    let question = format!("-fs {}", sandbox.address_of("tree", "main"));
    sandbox.kernel_core(&["./tree"]);
    sandbox.coroner(&["index", "tree", "-o", "store/"]).succeed();
    sandbox.coroner(&["index", "tree", "-o", "alone.cidx"]).succeed();
    sandbox.shell("strip tree");
    assert_eq!(sandbox.addr2line("tree", &question), "??\n??:0\n");
    assert_eq!(sandbox.addr2line("tree", &format!("{question} --symbols store")), MAIN);
    assert_eq!(sandbox.addr2line("alone.cidx", &question), MAIN);
    sandbox.shell("mv alone.cidx tree.cidx");
    assert_eq!(sandbox.addr2line("tree", &question), MAIN);
    sandbox.shell("rm tree tree.cidx");
    assert_eq!(sandbox.report(&["kernel.core", "--symbols", "store"]).frame("left_key")["line"], 5);
}

#[test]
fn names_of_cpp_lambdas_and_inlined_calls_survive_in_an_index() {
    let source =
        "namespace { struct Shelf { volatile int *slot; int take() { auto peek = [&] { return *slot; }; return peek() * 3; } }; }
        int *volatile none; int main() { return Shelf{none}.take(); }";
    let sandbox = Sandbox::default();
    sandbox.compile("g++ -g -O2", "shelf.cpp", source);
    let frames = |report: testkit::Report| {
        report
            .frames()
            .iter()
            .map(|frame| ["function", "line", "column", "inlined"].map(|field| frame[field].clone()))
            .collect::<Vec<_>>()
    };
    let before = frames(sandbox.report_of_run(&["./shelf"]));
    assert_contains(before[1][0].as_str().unwrap(), "Shelf::take");
    index(&sandbox, "shelf");
    sandbox.shell("strip shelf");
    assert_eq!(frames(sandbox.report_of_run(&["./shelf"])), before);
}

#[test]
fn a_damaged_index_is_ignored_and_rebuilt() {
    let sandbox = with_tree("gcc -g");
    let path = index(&sandbox, "tree");
    let good = sandbox.read(&path);
    let flipped = (0..good.len()).step_by(11).map(|at| [&good[..at], &[!good[at]], &good[at + 1..]].concat());
    for damaged in flipped.chain([Vec::new(), good[..good.len() / 2].to_vec()]) {
        sandbox.write(&path, damaged);
        assert_eq!(sandbox.addr2line("tree", "-fs main"), MAIN);
        assert!(sandbox.read(&path) == good);
    }
    sandbox.write("tree.cidx", &good[..100]);
    let finished = sandbox.coroner(&["addr2line", "-fse", "tree", "main"]).finish();
    assert_eq!(finished.out, MAIN);
    assert_contains(&finished.err, "tree.cidx: is a damaged index, and is not used");
}

#[test]
fn a_stale_index_is_noticed_even_if_the_build_id_is_forced() {
    let compiler = "gcc -g -Wl,--build-id=0x1234abcd";
    let sandbox = with_tree(compiler);
    index(&sandbox, "tree");
    sandbox.compile(compiler, "tree.c", &format!("\n{TREE}"));
    assert_eq!(sandbox.addr2line("tree", "-fs main"), "main\ntree.c:9\n");
    let address = sandbox.address_of("tree", "main");
    sandbox.shell("strip tree");
    assert_eq!(sandbox.addr2line("tree", &format!("-s {address}")), "tree.c:9\n");
}

#[test]
fn an_index_of_symbols_alone_gives_way_to_debug_info() {
    let sandbox = with_tree("gcc -g");
    sandbox.shell("objcopy --only-keep-debug tree elsewhere; strip --strip-debug tree");
    assert_contains(&sandbox.coroner(&["index", "tree"]).finish().err, "no debug info was found");
    sandbox.shell("mv elsewhere tree.debug");
    assert_eq!(sandbox.addr2line("tree", "-fs main"), MAIN);
}

#[test]
fn concurrent_writers_and_readers_never_see_half_an_index() {
    let sandbox = Sandbox::default();
    let expected = sandbox.addr2line(PYTHON_CRASH[0], "-f PyList_New");
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| index(&sandbox, PYTHON_CRASH[0]));
            scope.spawn(|| {
                (0..10).for_each(|_| assert_eq!(sandbox.addr2line(PYTHON_CRASH[0], "-f PyList_New"), expected))
            });
        }
    });
    assert_eq!(sandbox.path(".cache/coroner/index").read_dir().unwrap().count(), 1);
}

#[test]
fn the_cache_keeps_to_its_size_by_dropping_what_was_used_longest_ago() {
    let sandbox = Sandbox::default();
    let [used, unused, new] =
        [1, 2, 3].map(|id| sandbox.compile(&format!("gcc -g -Wl,--build-id=0x0{id}"), &format!("tree{id}.c"), TREE));
    let [used_index, unused_index] = [&used, &unused].map(|binary| index(&sandbox, binary.to_str().unwrap()));
    sandbox.shell(&format!(
        "touch -d '3 days ago' {}; touch -d '2 days ago' {}",
        used_index.display(),
        unused_index.display()
    ));
    sandbox.addr2line("tree1", "main");
    let room = sandbox.read(&used_index).len() * 5 / 2;
    sandbox.coroner(&["index"]).arg(new).env("CORONER_CACHE_SIZE", room.to_string()).succeed();
    assert!(used_index.exists() && !unused_index.exists());
}

#[test]
fn a_file_that_cannot_be_indexed_does_not_stop_the_others() {
    let sandbox = with_tree("gcc -g");
    sandbox.compile("gcc -g -Wl,--build-id=none", "anonymous.c", TREE);
    let finished = sandbox.coroner(&["index", "anonymous", "tree.c", "tree"]).finish();
    assert_contains(&finished.err, "anonymous: has no build id");
    assert_eq!((finished.status.code(), finished.err.lines().count(), finished.out.lines().count()), (Some(1), 2, 1));
}

/// An index of version 1 must stay readable, whatever later versions look like.
#[test]
fn the_frozen_sample_of_version_1_reads() {
    let digits: Vec<_> = include_str!("samples/index-1.hex").chars().filter_map(|digit| digit.to_digit(16)).collect();
    let sandbox = Sandbox::default();
    sandbox.write("sample.cidx", digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect::<Vec<_>>());
    let answers = "\
bare at ??:?
twice at /src/s.cpp:1 (discriminator 3)
 (inlined by) _start at /src/s.cpp:3 (discriminator 3)
_start at /src/s.cpp:4
?? ??:0
";
    assert_eq!(sandbox.addr2line("sample.cidx", "-fip 0x401000 0x401014 0x401022 0x500000"), answers);
}
