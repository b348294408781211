//! `coroner heap --check`

use testkit::{CLANG, PYTHON_CRASH, Report, Sandbox, assert_contains, assert_in_order, line_of};

use crate::{built, coroner, result_of};

const MISUSE: &str = include_str!("programs/misuse.c");
const UNGUARDED: &str = "--sample 4000000000";

/// Options, arguments, kind, expression, the mark of the blamed line, and a part of the summary.
const CASES: [[&str; 6]; 18] = [
    ["", "unset", "heap_corruption", "block", "// discard", "never initialised"],
    ["", "read", "use_after_free", "item", "// id", "`item` points into a freed block of 16 bytes"],
    ["", "moved", "use_after_free", "item", "// id", "freed block"],
    ["", "many", "use_after_free", "item", "// id", "freed block"],
    ["", "overflow", "heap_overflow", "values", "// fill", "just past the end of a block of 32 bytes"],
    ["", "copy a_text_that_is_far_too_long", "heap_overflow", "name", "// copy", "past the end of a block of 16 bytes"],
    ["--align 4", "small", "heap_overflow", "values", "// fill", "a block of 12 bytes"],
    ["", "small", "heap_overflow", "block", "// discard", "a write just past the end of a block of 12 bytes"],
    [UNGUARDED, "small", "heap_overflow", "block", "// discard", "a write just past the end"],
    ["", "unfreed", "heap_overflow", "", "", "a write just past the end"],
    ["", "before", "heap_overflow", "block", "// discard", "a write 4 bytes before a block"],
    ["", "twice", "heap_corruption", "block", "// discard", "double free: `block` is a freed block of 16 bytes"],
    ["", "inside", "heap_corruption", "block", "// discard", "invalid free: `block` points at offset 8"],
    ["", "stack", "heap_corruption", "block", "// discard", "`block` is on the stack"],
    ["", "static", "heap_corruption", "block", "// discard", "in the static memory of program"],
    [
        "",
        "fresh",
        "wild_pointer",
        "item->next",
        "// next",
        "`item->next` comes from heap memory that was never initialised",
    ],
    [UNGUARDED, "stale", "use_after_free", "item->next", "// next", "comes from a freed block"],
    [UNGUARDED, "late", "use_after_free", "", "", "a write at offset 0 of a freed block"],
];

#[test]
fn each_misuse_is_named_with_the_history_of_its_block() {
    let mut faults = Vec::new();
    for compiler in ["gcc", "gcc -O2", &format!("{CLANG} -O1")] {
        let sandbox = built(&format!("{compiler} -g -w"), "program.c", MISUSE);
        for [options, arguments, kind, expression, mark, summary] in CASES {
            let finished = coroner(&sandbox, &format!("heap --check {options} --format json -- ./program {arguments}"));
            let report = Report::parse(&finished.err);
            let is_at = |frame: &serde_json::Value, mark| {
                frame["file"] == "program.c" && frame["line"] == line_of(MISUSE, mark)
            };
            let has_block = !["stack", "static", "unset"].contains(&arguments);
            let is_freed = has_block && (kind == "use_after_free" || arguments == "twice") && arguments != "moved";
            let is_right = report["cause"]["kind"] == kind
                && report["cause"]["expression"].as_str().unwrap_or_default() == expression
                && report.cause("summary").contains(summary)
                && (mark.is_empty() || report.frames().iter().any(|frame| is_at(frame, mark)))
                && is_at(&report["block"]["allocated"][0], "// obtain") == has_block
                && is_at(&report["block"]["freed"][0], "// discard") == is_freed
                && finished.status.code().is_some_and(|status| [134, 139].contains(&status));
            faults.extend(
                (!is_right).then(|| {
                    format!("{compiler} {options} {arguments}: {} {}", report["cause"], report["block"]["size"])
                }),
            );
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn the_text_is_a_crash_report() {
    let sandbox = built("gcc -g -w", "program.c", MISUSE);
    let parts = [
        "crash: use after free: `item` points",
        "the block was allocated at\n  #0 obtain",
        "#1 main",
        "it was freed at\n  #0 discard",
        "thread",
    ];
    assert_in_order(&coroner(&sandbox, "heap --check ./program read").err, &parts);
    assert_in_order(&coroner(&sandbox, "heap --check ./program handled").err, &parts);
    assert_contains(&coroner(&sandbox, "heap --check ./program small").err, "--align 1 stops at the write itself");
    assert_contains(&coroner(&sandbox, "heap --check --format json ./program many").err, "blocks got no guard page");
    sandbox.shell(&format!("ulimit -c unlimited; {} heap --check ./program twice || mv core* dumped", crate::CORONER));
    let later = Report::parse(coroner(&sandbox, "report --format json dumped").out);
    later.assert_fits_schema();
    assert_eq!(later["block"]["freed"][0]["function"], "discard");
}

#[test]
fn small_stacks_and_blocks_from_elsewhere_raise_no_alarm() {
    let source = "#include <pthread.h>\n#include <stdlib.h>\n#include <ucontext.h>\nvoid *__libc_malloc(size_t);
void *work(void *unused) { free(realloc(malloc(10), 20)), free(realloc(__libc_malloc(10), 20)); return 0; }
int main(void) { pthread_t thread; pthread_attr_t small; ucontext_t back, tiny; static char stack[4096];
    pthread_attr_init(&small), pthread_attr_setstacksize(&small, 16384);
    if (pthread_create(&thread, &small, work, 0) || pthread_join(thread, 0)) abort();
    getcontext(&tiny), tiny.uc_stack = (stack_t){stack + 2048, 0, 2048}, tiny.uc_link = &back;
    makecontext(&tiny, (void (*)(void))work, 0), swapcontext(&back, &tiny);
    for (int i = 0; i < 2048; i++) if (stack[i]) abort(); }";
    let sandbox = built("gcc -g -pthread -Wl,-z,now", "program.c", source);
    for option in ["", "--check"] {
        assert_contains(&result_of(&sandbox, &format!("heap {option} ./program")), "no leak");
    }
}

#[test]
fn large_correct_programs_raise_no_alarm() {
    let sandbox = Sandbox::default();
    sandbox.write("a.cpp", "#include <vector>\nint main() { return std::vector<int>(3).size() - 3; }");
    let python = format!(
        "env PYTHONMALLOC=malloc {} -c 'import json, threading; threading.Thread(target=json.dumps, args=[[1]]).start()'",
        PYTHON_CRASH[0]
    );
    for command in [
        format!("-- {python}"),
        format!("--sample 100 -- {python}"),
        "--sample 20 -- sh -c 'g++ a.cpp && ./a.out'".into(),
    ] {
        let text = result_of(&sandbox, &format!("heap --check {command}"));
        assert!(text.starts_with("heap of "), "{text}");
    }
}
