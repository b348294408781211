//! What a saved dump holds, and how it is written.

use std::os::unix::fs::PermissionsExt;

use serde_json::Value;
use testkit::{PYTHON_CRASH, Report, Run, Sandbox, assert_contains};

use super::save;
use crate::{CORONER, Coroner, assert_is_tree_crash, with_tree};

const SECRETS: &str = r#"#include <stdlib.h>
#include <string.h>
char *far;
int main(void) {
    char *volatile none = 0;
    void *copy = strdup(getenv("TOKEN"));
    __asm__ volatile("movdqu (%0), %%xmm9" : : "r"(copy));
    far = malloc(1 << 20);
    for (int i = 0; i < 16; i++) far[500000 + i] = 'A' + i;
    return *none;
}"#;

fn holds(sandbox: &Sandbox, dump: &str, text: &str) -> bool {
    ["memory", "metadata", "stack", "core"].into_iter().any(|part| {
        sandbox.coroner(&["dump", "extract", dump, part, "-o", "part"]).succeed();
        sandbox.read("part").windows(text.len()).any(|window| window == text.as_bytes())
    })
}

#[test]
fn the_same_report_comes_without_any_of_the_files() {
    let sandbox = Sandbox::default();
    let library = "#include <pthread.h>\n#include <unistd.h>\n#include <string>\n#include <vector>
struct Item { std::string name; Item *next; };
static void *idle(void *) { pause(); return 0; }
int second(std::vector<Item> &items) { pthread_t t; pthread_create(&t, 0, idle, 0); usleep(20000); return items[0].next->name.size(); }
int enter() { std::vector<Item> items{{\"a name too long to be held inline\", nullptr}}; return second(items); }";
    sandbox.write("library.cpp", library);
    sandbox.shell("g++ -g -O1 -shared -fPIC library.cpp -o libitems.so");
    sandbox.compile("g++ -g -L. -litems -Wl,-rpath,$ORIGIN", "main.cpp", "int enter(); int main() { return enter(); }");
    let text = save(&sandbox, "text.cocd", &["./main"]);
    sandbox.coroner(&["run", "--dump", "json.cocd", "--format", "json", "-o", "live.json", "--", "./main"]).finish();
    assert_contains(&text, "a name too long to be held inline");

    let elsewhere = Sandbox::default();
    let live = Report::parse(sandbox.read("live.json"));
    for name in ["text.cocd", "json.cocd"] {
        elsewhere.write(name, sandbox.read(name));
    }
    drop(sandbox);
    let without_advice = |text: &str| text.split("to look further").next().unwrap().trim().to_owned();
    assert_eq!(without_advice(&elsewhere.coroner(&["report", "text.cocd"]).succeed()), without_advice(&text));
    let later = elsewhere.report(&["json.cocd"]);
    later.assert_fits_schema();
    for field in ["cause", "signature", "threads", "modules", "signal", "process", "warnings"] {
        assert_eq!(later[field], live[field], "{field}");
    }
}

#[test]
fn a_dump_of_cpython_is_a_twentieth_of_its_core() {
    let sandbox = Sandbox::default();
    let core = sandbox.kernel_core(&PYTHON_CRASH).metadata().unwrap().len() as usize;
    save(&sandbox, "live.cocd", &PYTHON_CRASH);
    let of_core = sandbox.report(&["kernel.core", "--dump", "core.cocd"]);
    for name in ["live.cocd", "core.cocd"] {
        assert!(sandbox.read(name).len() * 20 < core, "{name} has {} of {core} bytes", sandbox.read(name).len());
    }
    // A core made of the dump carries no report, so this shows that the memory alone is enough.
    sandbox.coroner(&["dump", "extract", "core.cocd", "core", "-o", "small.core"]).succeed();
    assert_eq!(sandbox.report(&["small.core"]).frames(), of_core.frames());
}

#[test]
fn the_environment_and_distant_memory_are_left_out_unless_asked_for() {
    let sandbox = Sandbox::default();
    sandbox.compile("gcc -g", "secrets.c", SECRETS);
    let dump_with = |extras: &[&str]| {
        let mut run = sandbox.coroner(&["run", "--dump", "dump"]);
        run.args(extras)
            .args(["--", "./secrets"])
            .env("TOKEN", "/a-copied-token-of-some-length")
            .env("PASSWORD", "open-sesame-1234")
            .finish();
        ["open-sesame", "a-copied-token", "ABCDEFGHIJKLMNOP"].map(|text| holds(&sandbox, "dump", text))
    };
    assert_eq!(dump_with(&[]), [false, false, false]);
    assert_eq!(dump_with(&["--dump-with", "environment"]), [true, true, false]);
    assert_eq!(dump_with(&["--dump-with", "memory"]), [false, true, true]);
    assert_eq!(dump_with(&["--dump-with", "memory,environment"]), [true, true, true]);
}

#[test]
fn a_dump_is_private_and_a_full_disk_leaves_nothing_but_the_report() {
    let sandbox = with_tree("gcc -g");
    sandbox.write("dump", "old");
    save(&sandbox, "dump", &["./tree"]);
    assert_eq!(sandbox.path("dump").metadata().unwrap().permissions().mode() & 0o777, 0o600);

    let script = format!(
        "mkdir small; mount -t tmpfs -o size=8k none small; echo old > small/dump
         {CORONER} run --dump small/dump -- ./tree 2>&1 || echo status $?; ls -A small; cat small/dump"
    );
    let output = sandbox.command("unshare").args(["-rm", "bash", "-ec", &script]).succeed();
    assert_contains(&output, "`tree->left` is NULL");
    assert_contains(&output, "no dump was saved: small/dump: No space left on device");
    assert!(output.ends_with("status 139\ndump\nold\n"), "{output}");
}

#[test]
fn each_crash_of_a_run_has_its_own_file() {
    let sandbox = with_tree("gcc -g");
    save(&sandbox, "crash.cocd", &["sh", "-c", "./tree; ./tree; true"]);
    assert_is_tree_crash(&sandbox.report(&["crash.2.cocd"]));
    sandbox.coroner(&["run", "--dump", "pid-%p", "--", "sh", "-c", "echo $$ > pid; exec ./tree"]).finish();
    assert_is_tree_crash(&sandbox.report(&[&format!("pid-{}", sandbox.shell("cat pid").trim())]));
}

#[test]
fn a_live_process_is_saved_and_carries_on() {
    let sandbox = Sandbox::default();
    let source = "#include <stdio.h>\nint main(void) { int answer = 42; puts(\"in\"); fflush(0); getchar(); puts(\"out\"); return answer; }";
    let mut waiting = sandbox.command(sandbox.compile("gcc -g", "wait.c", source)).start();
    waiting.line();
    sandbox.coroner(&["report", "--pid", &waiting.pid(), "--dump", "dump"]).succeed();
    waiting.send("");
    assert_eq!(waiting.line(), "out");
    sandbox.shell("rm wait wait.c");
    assert_eq!(sandbox.report(&["dump"]).value("main", "answer"), "42");
}

#[test]
fn a_core_from_a_pipe_or_of_another_architecture_becomes_a_dump() {
    let sandbox = with_tree("aarch64-linux-gnu-gcc -g");
    sandbox.qemu_core("aarch64", "./tree");
    sandbox.shell(&format!("cat qemu.core | {CORONER} report - --exe tree --dump dump; rm tree tree.c"));
    assert_is_tree_crash(&sandbox.report(&["dump"]));
}

#[test]
fn info_lists_the_nine_sections_and_each_can_be_extracted() {
    let sandbox = with_tree("gcc -g");
    save(&sandbox, "dump", &["./tree"]);
    assert_contains(&sandbox.coroner(&["dump", "info", "dump"]).succeed(), "`tree->left` is NULL");
    let info: Value =
        serde_json::from_str(&sandbox.coroner(&["dump", "info", "--format", "json", "dump"]).succeed()).unwrap();
    let sections = info["sections"].as_array().unwrap();
    assert_eq!(sections.len(), 9);
    for section in sections {
        let name = section["name"].as_str().unwrap();
        sandbox.coroner(&["dump", "extract", "dump", name, "-o", "part"]).succeed();
        let bytes = sandbox.read("part");
        assert!(bytes.len() as u64 - section["size"].as_u64().unwrap() <= 1, "{name}");
        assert!(name == "memory" || serde_json::from_slice::<Value>(&bytes).is_ok(), "{name}");
    }
    assert_contains(&sandbox.coroner(&["dump", "info", "tree"]).finish().err, "tree: is not a dump that coroner saved");
}

#[test]
fn symbols_are_added_to_a_dump_that_was_saved_without() {
    let sandbox = with_tree("gcc -g");
    sandbox.shell("mkdir vault; objcopy --only-keep-debug tree vault/tree.debug; strip tree");
    assert!(!save(&sandbox, "dump", &["./tree"]).contains("left_key"));
    sandbox.shell("rm tree");
    assert_contains(&sandbox.coroner(&["dump", "symbolize", "dump"]).finish().err, "say where more are");
    assert_is_tree_crash(&sandbox.report(&["dump", "--symbols", "vault"]));
    sandbox.coroner(&["dump", "symbolize", "dump", "--symbols", "vault"]).succeed();
    sandbox.shell("rm -r vault tree.c");
    assert_is_tree_crash(&sandbox.report(&["dump"]));
}

#[test]
fn the_frozen_sample_of_version_1_opens_whole() {
    let (sandbox, samples) = (Sandbox::default(), concat!(env!("CARGO_MANIFEST_DIR"), "/tests/samples"));
    let sample = format!("{samples}/version-1.cocd");
    assert_eq!(
        sandbox.coroner(&["report", &sample]).succeed(),
        std::fs::read_to_string(format!("{samples}/version-1.txt")).unwrap()
    );
    // That needs the registers, the memory and the unwind rules, and not the report that the dump carries.
    let target = coroner_inspect::Target::open(&sample, &Default::default()).unwrap();
    let stack = target.stack(&target.threads()[0]);
    let names: Vec<_> = stack.frames().iter().filter_map(|frame| frame.function_name()).collect();
    assert_eq!(names, ["left_key", "main", "_start"]);
    assert_eq!(stack.frames()[1].machine_frame().found_by.name(), "cfi");
}
