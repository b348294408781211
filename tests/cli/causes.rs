//! The evidence and the fallbacks of a diagnosis. `tests/crashes` covers the causes themselves.

use testkit::{Report, Sandbox};

use crate::{Coroner, assert_contains, crash, with_tree};

fn follow(pointer: &str) -> Report {
    let source = format!(
        "struct item {{ long id, size; }};\nint main(void) {{ struct item *item = (struct item *){pointer}; return item->size; }}"
    );
    crash("gcc -g", "wild.c", &source)
}

#[test]
fn the_address_is_recovered_when_the_kernel_gives_none() {
    let report = follow("0x6f77206f6c6c6568");
    assert_eq!(
        (report["signal"]["code"].as_str(), report.cause("address"), report.cause("access")),
        (Some("SI_KERNEL"), "0x6f77206f6c6c6570", "read")
    );
    assert_contains(&report.lines("evidence"), "the ASCII text \"hello wo\"");
}

#[test]
fn poison_patterns_are_named() {
    assert_contains(&follow("0xdeadbeef").lines("evidence"), "0xdeadbeef, a poison pattern");
    assert_contains(&follow("0x5a5a5a5a5a5a5a5a").lines("evidence"), "freed memory");
}

#[test]
fn the_memory_map_decides_and_not_the_look_of_an_address() {
    // Neither high addresses nor odd ones say anything by themselves.
    assert_eq!(follow("0x7f0000000000").cause("kind"), "wild_pointer");
    assert_eq!(follow("0x12345677").cause("kind"), "wild_pointer");
}

#[test]
fn the_machine_code_alone_names_the_expression() {
    for flags in ["-O0", "-O2 -fno-inline -fno-ipa-sra"] {
        let sandbox = with_tree(&format!("gcc -g {flags}"));
        sandbox.shell("rm tree.c");
        let report = sandbox.report_of_run(&["./tree"]);
        assert_eq!(
            ["expression", "member", "confidence"].map(|field| report.cause(field)),
            ["tree->left", "key", "certain"]
        );
        assert_contains(&report.lines("next_steps"), "--source-map");
    }
}

#[test]
fn a_bad_argument_is_named_at_the_first_frame_of_the_program() {
    let source = "#include <string.h>\nvoid copy(char *to, char *from) {\n    strcpy(to, from);\n}\nint main(void) { char name[8]; copy(name, 0); }";
    let sandbox = Sandbox::default();
    sandbox.compile("gcc -g", "copy.c", source);
    let text = sandbox.text_of_run(&["./copy"]).err;
    assert_contains(&text, "`from` is NULL\n  --> copy.c:3:5 in copy");
    assert_contains(&text, "passes `from` to `strcpy`");
}

#[test]
fn messages_survive_stripping_and_other_c_libraries() {
    let source = "#include <assert.h>\nint main(int count, char **arguments) { assert(count > 5); }";
    for compiler in ["gcc -s", "gcc -static", "gcc -static -s", "musl-gcc -g -static"] {
        let report = crash(compiler, "check.c", source);
        assert_eq!(report.cause("kind"), "assertion_failed", "{compiler}");
        assert_contains(report.cause("message"), "count > 5");
    }
    let thrower = "#include <stdexcept>\nint main() { throw std::out_of_range(\"no row\"); }";
    for compiler in ["g++ -s", "g++ -static", "g++ -static -s"] {
        assert_eq!(
            crash(compiler, "throw.cpp", thrower).cause("summary"),
            "uncaught exception: std::out_of_range: no row",
            "{compiler}"
        );
    }
    let panicker = "fn main() { panic!(\"row {} is missing\", std::env::args().count()); }";
    assert_eq!(crash("rustc -O -Cpanic=abort --edition=2021", "row.rs", panicker).cause("message"), "row 1 is missing");
}

#[test]
fn a_signature_follows_the_bug_and_not_the_build() {
    let signature = |flags: &str, source: &str| crash(&format!("gcc -g {flags}"), "bug.c", source)["signature"].clone();
    let moved = format!("\n\n{}", crate::TREE);
    assert_eq!(signature("", crate::TREE), signature("-O1 -fno-inline", &moved));
    assert_ne!(signature("", crate::TREE), signature("", &crate::TREE.replace("{0, &leaf, 2}", "{&leaf, 0, 2}")));
}

#[test]
fn a_stripped_program_that_aborts_is_not_said_to_be_inside_its_start_up() {
    let report = crate::crash("gcc -s", "stop.c", "#include <stdlib.h>\nint main(void) { abort(); }");
    assert!(report.cause("kind") == "abort" && !report.cause("summary").contains("libc_start"), "{report:#?}");
}
