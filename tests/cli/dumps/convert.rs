//! Dumps in the tools of others, and side by side.

use serde_json::{Value, json};
use testkit::{Run, Sandbox, assert_contains, assert_in_order, breakpad_tool, minidump_stackwalk};

use super::minidumps::store_symbols;
use super::save;
use crate::{Coroner, assert_is_tree_crash, with_tree};

#[test]
fn gdb_and_lldb_open_the_core() {
    let sandbox = with_tree("gcc -g");
    save(&sandbox, "dump", &["./tree"]);
    sandbox.coroner(&["dump", "extract", "dump", "core", "-o", "core"]).succeed();
    let gdb = sandbox.gdb("x86_64", &["./tree"], "core-file core\nbt\np *tree->right\ninfo sharedlibrary");
    assert_in_order(&gdb, &["SIGSEGV", "left_key", "tree.c:10", "{left = 0x0, right = 0x0, key = 1}", "libc.so.6"]);
    assert!(!gdb.contains("Failed to read"), "{gdb}");
    let lldb = sandbox.lldb(&["./tree"], "target create tree --core core\nbt\nv tree->key");
    assert_in_order(&lldb, &["SIGSEGV", "left_key", "tree.c:10", "tree->key = 2"]);
}

#[test]
fn the_stack_walkers_read_the_minidump() {
    for (compiler, arch) in [("gcc -g", "x86_64"), ("aarch64-linux-gnu-gcc -g", "aarch64")] {
        let sandbox = with_tree(compiler);
        if arch == "x86_64" {
            save(&sandbox, "dump", &["./tree"]);
        } else {
            sandbox.qemu_core(arch, "./tree");
            sandbox.report(&["qemu.core", "--exe", "tree", "--dump", "dump"]);
        }
        sandbox.coroner(&["dump", "extract", "dump", "minidump", "-o", "crash.dmp"]).succeed();
        assert_is_tree_crash(&sandbox.report(&["crash.dmp"]));
        store_symbols(&sandbox, "tree");
        let walked = sandbox.command(minidump_stackwalk()).args(["--json", "crash.dmp", "store"]).succeed();
        let walked: Value = serde_json::from_str(&walked).unwrap();
        let frames = &walked["crashing_thread"]["frames"];
        assert_eq!(
            json!([frames[0]["function"], frames[0]["line"], frames[1]["function"], frames[1]["trust"]]),
            json!(["left_key", 5, "main", "cfi"]),
            "{arch}"
        );
        assert_contains(walked["crash_info"]["type"].as_str().unwrap(), "SIGSEGV");
        let walked = sandbox.command(breakpad_tool("minidump_stackwalk")).args(["crash.dmp", "store"]).succeed();
        assert_in_order(&walked, &["SIGSEGV", "left_key [tree.c : 5", "main [tree.c : 10"]);
    }
}

#[test]
fn compare_shows_cause_stack_modules_and_variables() {
    let sandbox = Sandbox::default();
    let source = "#include <stdlib.h>
int divide(int by) { return 100 / by; }
int load(int *at, int count) { return at[count]; }
int main(int count, char **words) { return count < 3 ? load(0, count) : divide(count - 3); }";
    sandbox.compile("gcc -g", "two.c", source);
    save(&sandbox, "first", &["./two"]);
    save(&sandbox, "again", &["./two"]);
    save(&sandbox, "longer", &["./two", "a"]);
    sandbox.compile("gcc -g -Wl,--no-as-needed -lm", "two.c", source);
    save(&sandbox, "other", &["./two", "a", "b"]);
    let compare = |second| -> Value {
        let text = sandbox.coroner(&["dump", "compare", "--format", "json", "first", second]).succeed();
        serde_json::from_str(&text).unwrap()
    };
    let same = compare("again");
    assert_eq!(json!([same["same_bug"], same["cause"], same["modules"], same["variables"]]), json!([true, [], [], []]));
    let longer = compare("longer");
    assert_eq!(
        json!([longer["same_bug"], longer["variables"][0]["first"], longer["variables"][0]["second"]]),
        json!([true, "1", "2"])
    );
    assert_eq!(compare("other")["same_bug"], false);
    let text = sandbox.coroner(&["dump", "compare", "first", "other"]).succeed();
    assert_in_order(&text, &["`at` is NULL", "division by zero", "load", "divide", "main", "libm.so.6", "count"]);
}
