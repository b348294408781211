//! The text and JSON forms of a report.

use testkit::{CLANG, Run, Sandbox};

use crate::{Coroner, TREE, assert_contains, with_tree};

#[test]
fn the_text_has_the_answer_the_source_the_stack_and_the_registers() {
    let text = with_tree("gcc -g").text_of_run(&["./tree"]).err;
    let head = "\
crash: null pointer dereference: `tree->left` is NULL
  --> tree.c:5:41 in left_key
   |
 4 | long left_key(struct tree *tree) {
 5 |     return tree->right->key + tree->left->key;
   |                                         ^ reads `key`, at offset 16 of `struct tree`
 6 | }
   = SIGSEGV (11), address not mapped: read of 8 bytes at 0x10 by `mov rax, [rax+0x10]`
";
    assert!(text.starts_with(head), "{text}");
    for part in [
        "\"tree\" (crashed)\n  #0 left_key  tree.c:5:41\n       tree = 0x",
        "… 3 frames of libc start-up",
        "registers\n",
        " r15 0x",
        "to look further: coroner debug -- ./tree",
    ] {
        assert_contains(&text, part);
    }
}

#[test]
fn the_readme_shows_a_real_report() {
    let without_numbers = |text: &str| {
        text.split_inclusive(|c: char| !c.is_alphanumeric())
            .filter(|word| !word.starts_with(|c: char| c.is_ascii_digit()))
            .collect::<String>()
    };
    let shown = include_str!("../../README.md").split("```text\n").nth(1).unwrap().split("```").next().unwrap();
    assert_contains(&without_numbers(&with_tree("gcc -g").text_of_run(&["./tree"]).err), &without_numbers(shown));
}

#[test]
fn without_debug_info_there_are_symbols_offsets_and_advice() {
    let text = with_tree("gcc").text_of_run(&["./tree"]).err;
    for part in ["null pointer dereference", "SIGSEGV (11)", "#0 left_key+0x", "  tree+0x", "build with -g"] {
        assert_contains(&text, part);
    }
    let stripped = with_tree("gcc -s").report_of_run(&["./tree"]);
    let top = &stripped.frames()[0];
    assert!(top["function"].is_null() && top["module"] == "tree" && top["module_offset"].is_string());
    assert_eq!(stripped.frames()[1]["found_by"], "cfi");
}

#[test]
fn a_source_that_is_newer_or_differs_is_flagged() {
    let sandbox = with_tree("gcc -g");
    assert_eq!(sandbox.report_of_run(&["./tree"]).lines("warnings"), "");
    sandbox.shell("touch -d '1 hour' tree.c");
    assert_contains(&sandbox.report_of_run(&["./tree"]).lines("warnings"), "tree.c is newer than the program");

    // clang records a checksum, which a mere touch does not change.
    let sandbox = with_tree(&format!("{CLANG} -g"));
    sandbox.shell("touch -d '1 hour' tree.c");
    assert_eq!(sandbox.report_of_run(&["./tree"]).lines("warnings"), "");
    sandbox.write("tree.c", TREE.replace("tree->left", "other->node"));
    let report = sandbox.report_of_run(&["./tree"]);
    assert_contains(&report.lines("warnings"), "differs from the source that was compiled");
    assert_eq!(report.cause("expression"), "tree->left");
}

#[test]
fn sources_that_have_moved_are_found_through_a_source_map() {
    let sandbox = with_tree("gcc -g");
    sandbox.kernel_core(&["./tree"]);
    sandbox.shell("mkdir moved && mv tree.c moved/");
    let mapping = format!("{}=moved", sandbox.root().display());
    assert_contains(
        &sandbox.coroner(&["report", "kernel.core", "--source-map", "/other=x", "--source-map", &mapping]).succeed(),
        " 5 |     return tree->right",
    );
}

#[test]
fn the_caret_lines_up_after_tabs_and_wide_or_latin_1_characters() {
    let sandbox = Sandbox::default();
    sandbox.write(
        "odd.c",
        [
            &b"\xef\xbb\xbfint main(void) {\r\n\tint *none = 0;\r\n\t/* \xe9 "[..],
            "木 */ return *none;\r\n}\r\n".as_bytes(),
        ]
        .concat(),
    );
    sandbox.shell("gcc -g odd.c -o odd");
    assert_contains(
        &sandbox.text_of_run(&["./odd"]).err,
        " 3 |     /* é 木 */ return *none;\n   |                       ^\n",
    );
}

#[test]
fn text_from_the_program_cannot_act_on_the_terminal() {
    let source = "#include <sys/prctl.h>\nint main(void) { char *evil = \"\\033[2J\\302\\233\"; prctl(PR_SET_NAME, evil); /* \x1b[2J */ return *(volatile int *)0; }";
    let sandbox = Sandbox::default();
    let program = sandbox.compile("gcc -g", "a\x1b[2J $(b).c", source);
    for format in ["text", "json"] {
        let text = sandbox.coroner(&["run", "--format", format, "--"]).arg(&program).finish().err;
        assert!(text.contains("[2J") && !text.contains(['\x1b', '\u{9b}']), "{text}");
        assert_contains(&text, "$(b)'");
    }
}

#[test]
fn the_json_follows_its_schema() {
    let sandbox = with_tree("gcc -g");
    sandbox.compile("gcc", "deep.c", "int main(void) { return main() + 1; }");
    let sleeper = sandbox.command("sleep").arg("60").start();
    for report in [
        sandbox.report_of_run(&["./tree"]),
        sandbox.report_of_run(&["./deep"]),
        sandbox.report(&["--pid", &sleeper.pid()]),
    ] {
        report.assert_fits_schema();
    }
}
