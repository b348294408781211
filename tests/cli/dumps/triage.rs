//! Signatures, and grouping by them.

use serde_json::{Value, json};
use testkit::{Run, Sandbox, assert_contains, assert_in_order};

use super::minidumps::{by_crashpad, with_reporter};
use super::save;
use crate::{CORONER, Coroner, TREE};

const BUGS: &str = "#include <assert.h>
#include <stdlib.h>
struct node { struct node *left, *right; int key; } root;
#define KEPT __attribute__((noipa))
KEPT int left(struct node *node) { return node->left->key; }
KEPT int right(struct node *node) { return node->right->key; }
KEPT int descend(int depth) { volatile int key = depth ? descend(depth - 1) : left(&root); return key; }
KEPT int odd(int n);
KEPT int even(int n) { volatile int result = odd(n + 1); return result; }
KEPT int odd(int n) { volatile int result = even(n + 1); return result; }
int main(int count, char **words) {
    int number = atoi(words[2]);
    volatile char shift[number * 24 + 1];
    shift[0] = 0;
    assert(*words[1] != 'a');
    assert(*words[1] != 'b');
    return 1 + (*words[1] == 'l' ? descend(number) : *words[1] == 'r' ? right(&root) : even(0));
}";

#[test]
fn a_signature_is_the_same_for_a_bug_and_differs_between_bugs() {
    let sandbox = Sandbox::default();
    let builds = [("gcc -g", "0"), ("gcc -g -O2", "1"), ("gcc -g -Os -no-pie", "700")];
    let signatures = builds.map(|(compiler, number)| {
        sandbox.compile(compiler, "bugs.c", &format!("{}{BUGS}", "\n".repeat(compiler.len())));
        ["l", "r", "o", "a", "b"].map(|bug| sandbox.report_of_run(&["./bugs", bug, number])["signature"].to_string())
    });
    assert_eq!((&signatures[0], &signatures[0]), (&signatures[1], &signatures[2]));
    assert_eq!(std::collections::BTreeSet::from(signatures[0].clone()).len(), 5);
}

#[test]
fn a_mix_of_dumps_is_grouped_and_bad_files_stop_nothing() {
    let sandbox = with_reporter("", TREE);
    by_crashpad(&sandbox);
    sandbox.shell("mkdir -p all/deep; mv crash.dmp all/deep; mkdir plain; gcc -g -no-pie tree.c -o plain/tree");
    save(&sandbox, "all/saved", &["plain/tree"]);
    sandbox.kernel_core(&["plain/tree"]);
    sandbox.compile("gcc -g", "bugs.c", BUGS);
    save(&sandbox, "all/other", &["./bugs", "a", "0"]);
    sandbox.shell(
        "zstd -q kernel.core -o all/core.zst; touch -d '2020-01-02 03:04:05Z' all/core.zst
         echo hello > all/notes.txt; mkfifo all/pipe; ln -s .. all/deep/loop; head -c 100 all/saved > all/stump",
    );
    let text = sandbox.coroner(&["triage", "--format", "json", "all", "missing"]).succeed();
    let triage: Value = serde_json::from_str(&text).unwrap();
    let (first, second) = (&triage["groups"][0], &triage["groups"][1]);
    assert_eq!(
        json!([
            triage["crashes"],
            first["count"],
            first["first_seen"],
            first["builds"][0]["count"],
            first["builds"][1]["count"]
        ]),
        json!([4, 3, "2020-01-02T03:04:05Z", 2, 1]),
        "{text}"
    );
    assert_eq!(json!([second["example"], second["report"]["cause"]["kind"]]), json!(["all/other", "assertion_failed"]));
    let text = sandbox.coroner(&["triage", "all", "missing"]).succeed();
    assert_in_order(
        &text,
        &["4 crashes in 2 groups", "`tree->left` is NULL", "assertion", "5 files could not be read"],
    );
    assert_in_order(&text, &["all/deep/loop", "all/notes.txt", "all/pipe", "all/stump", "missing: No such file"]);

    let on_terminal = sandbox.shell(&format!("TERM=xterm script -qec '{CORONER} triage all' /dev/null"));
    assert_contains(&on_terminal, "/8 files");
}

#[test]
fn the_debug_info_of_a_binary_is_loaded_once() {
    let sandbox = crate::with_tree("gcc -g");
    sandbox.shell("objcopy --only-keep-debug tree tree.dbg; strip tree; objcopy --add-gnu-debuglink=tree.dbg tree");
    sandbox.kernel_core(&["./tree"]);
    let opens = sandbox.shell(&format!(
        "mkdir all; for n in $(seq 20); do ln kernel.core all/$n; done
         strace -f -e trace=openat -o calls {CORONER} triage all | grep -q 'tree->left'; grep -c 'tree.dbg.* = [0-9]' calls"
    ));
    assert_eq!(opens, "1\n");
}

#[test]
fn data_changes_no_signature_but_a_literal_message_does() {
    let sandbox = Sandbox::default();
    let source = "#include <cstdlib>\n#include <stdexcept>
int eval();
int add() { return eval() + 1; }
int mul() { return eval() * 2; }
int odds;
int eval() { return rand() % 4 < odds ? add() : mul(); }
int main(int, char **words) {
    odds = atoi(words[1]);
    if (odds > 4) throw std::runtime_error(odds == 5 ? \"disk is full\" : odds == 6 ? \"bad password\" : words[2]);
    return eval();
}";
    sandbox.compile("g++ -g", "eval.cpp", source);
    let of = |arguments: &[&str]| sandbox.report_of_run(&[&["./eval"], arguments].concat())["signature"].to_string();
    assert_eq!([of(&["0"]), of(&["1"]), of(&["7", "some-data"])], [of(&["2"]), of(&["4"]), of(&["7", "more-data"])]);
    assert_ne!(of(&["5"]), of(&["6"]));
}
