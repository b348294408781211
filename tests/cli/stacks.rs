//! Stacks come out right wherever the crash happens.

use testkit::{CLANG, RISCV_CORE_WRITER, Report, Sandbox};

use crate::{Coroner, assert_contains, assert_is_tree_crash, crash, with_tree};

const CHAIN: &str = "
#define NOINLINE __attribute__((noinline))
int *volatile none;
NOINLINE int leaf(int depth) { return *none + depth; }
NOINLINE int middle(int depth) { volatile int pad[9] = {depth}; return leaf(depth + 1) + pad[0]; }
NOINLINE int outer(int depth) { return middle(depth + 1) + 1; }
int main(int count, char **arguments) { return outer(count) + 1; }";
const CALLS: [&str; 4] = ["leaf", "middle", "outer", "main"];
const NO_TABLES: &str = "-fno-asynchronous-unwind-tables -fno-unwind-tables";

fn methods(report: &Report) -> Vec<&str> {
    CALLS.iter().map(|name| report.frame(name)["found_by"].as_str().unwrap()).collect()
}

/// The report of a program that crashes under qemu.
fn emulated(arch: &str, flags: &str, source: &str) -> Report {
    let sandbox = Sandbox::default();
    let writer = if arch == "riscv64" { RISCV_CORE_WRITER } else { "" };
    sandbox.compile(&format!("{arch}-linux-gnu-gcc -w {flags} {writer}"), "program.c", source);
    sandbox.qemu_core(arch, "./program");
    sandbox.report(&["qemu.core", "--exe", "program"])
}

#[test]
fn eh_frame_and_debug_frame_both_unwind() {
    for flags in ["", NO_TABLES, "-Wl,--no-eh-frame-hdr"] {
        let report = crash(&format!("gcc -g -O2 {flags}"), "chain.c", CHAIN);
        report.assert_calls(&CALLS);
        assert_eq!(methods(&report), ["context", "cfi", "cfi", "cfi"]);
        assert!(report["threads"][0]["incomplete"].is_null());
    }
}

#[test]
fn without_tables_frame_pointers_are_followed_on_every_architecture() {
    let flags = format!("-O0 -fno-omit-frame-pointer {NO_TABLES}");
    for report in [
        crash(&format!("gcc {flags}"), "chain.c", CHAIN),
        emulated("aarch64", &flags, CHAIN),
        emulated("riscv64", &flags, CHAIN),
    ] {
        report.assert_calls(&CALLS);
        assert_eq!(methods(&report)[2..], ["frame_pointer", "frame_pointer"]);
    }
}

#[test]
fn with_neither_a_scan_is_labelled_as_a_guess() {
    let sandbox = Sandbox::default();
    sandbox.compile(&format!("gcc -O2 {NO_TABLES}"), "chain.c", CHAIN);
    assert_eq!(methods(&sandbox.report_of_run(&["./chain"])), ["context", "link_register", "scan", "scan"]);
    assert_contains(&sandbox.text_of_run(&["./chain"]).err, "(a guess, from scanning the stack)");
}

#[test]
fn signal_frames_are_crossed_on_every_architecture() {
    let source = "#include <signal.h>
        int *none; volatile int spins;
        void on_alarm(int number) { *none = number; }
        void spin(int limit) { while (limit) spins++; }
        int main(void) { signal(SIGALRM, on_alarm); ualarm(50000, 0); spin(77); }";
    for report in
        [crash("gcc -g -w", "alarm.c", source), emulated("aarch64", "-g", source), emulated("riscv64", "-g", source)]
    {
        assert_eq!((report.functions()[0], report.cause("expression")), ("on_alarm", "none"));
        report.assert_calls(&["spin", "main"]);
        assert_eq!(report.value("spin", "limit"), "77");
    }
}

#[test]
fn signed_return_addresses_are_stripped() {
    emulated("aarch64", "-g -O2 -mbranch-protection=pac-ret+leaf", CHAIN).assert_calls(&CALLS);
    emulated("aarch64", &format!("-mbranch-protection=pac-ret {NO_TABLES}"), CHAIN).assert_calls(&CALLS);
}

#[test]
fn a_fault_in_the_vdso_is_unwound_from_a_run_and_a_core() {
    let source = "#include <time.h>
        int now(struct timespec *into) { return clock_gettime(CLOCK_MONOTONIC_COARSE, into); }
        int main(void) { return now(0); }";
    let sandbox = Sandbox::default();
    sandbox.compile("gcc -g", "clock.c", source);
    sandbox.kernel_core(&["./clock"]);
    for report in [sandbox.report_of_run(&["./clock"]), sandbox.report(&["kernel.core"])] {
        assert_eq!((report.frames()[0]["module"].as_str(), report.cause("expression")), (Some("[vdso]"), "into"));
        assert!(report.frames()[1..].iter().all(|frame| frame["found_by"] == "cfi"));
        report.assert_calls(&["now", "main"]);
    }
}

#[test]
fn a_call_that_never_returns_is_charged_to_its_caller() {
    let source = "__attribute__((noinline, noreturn)) void die(void) { __builtin_trap(); }
        __attribute__((noinline)) void last(void) { die(); }
        void unrelated(void) {}
        int main(void) { last(); }";
    let report = crash("gcc -g -O1 -fno-toplevel-reorder -falign-functions=1", "noreturn.c", source);
    report.assert_calls(&["die", "last", "main"]);
    assert_eq!(report.frame("last")["line"], 2);
}

#[test]
fn the_segment_layout_of_lld_is_understood() {
    for flags in ["", "-no-pie", "-Wl,--no-rosegment", "-Wl,-z,max-page-size=65536"] {
        let sandbox = with_tree(&format!("{CLANG} -g -fuse-ld=lld {flags}"));
        sandbox.kernel_core(&["./tree"]);
        assert_is_tree_crash(&sandbox.report_of_run(&["./tree"]));
        assert_is_tree_crash(&sandbox.report(&["kernel.core"]));
    }
}

const HOST: &str = r#"
#include <dlfcn.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>
int main(int count, char **arguments) {
    /* Reading the file is not loading it. */
    mmap(0, 16384, PROT_READ, MAP_PRIVATE, open("plugin", O_RDONLY), 0);
    int (*entry)(int *) = dlsym(dlopen("./plugin", RTLD_NOW), "entry");
    if (count > 1) { unlink("plugin"); unlink(arguments[0]); }
    return entry(0);
}"#;

fn with_plugin() -> Sandbox {
    let sandbox = Sandbox::default();
    let plugin = "int peek(int *slot) { return *slot; }\nint entry(int *slot) { return peek(slot) + 1; }";
    sandbox.compile("gcc -g -shared -fPIC -fomit-frame-pointer", "plugin.c", plugin);
    sandbox.compile("gcc -g", "host.c", HOST);
    sandbox
}

#[test]
fn a_library_opened_late_is_found() {
    let sandbox = with_plugin();
    sandbox.kernel_core(&["./host"]);
    for report in [sandbox.report_of_run(&["./host"]), sandbox.report(&["kernel.core"])] {
        report.assert_calls(&["peek", "entry", "main"]);
        assert_eq!(report.cause("expression"), "slot");
        assert_eq!(report["modules"].as_array().unwrap().iter().filter(|module| module["name"] == "plugin").count(), 1);
    }
}

#[test]
fn deleted_files_are_read_through_the_process_even_without_privileges() {
    let sandbox = with_plugin();
    // Only root may open a mapped file through /proc; anyone else has the copy in memory.
    let report =
        Report::parse(sandbox.unprivileged(crate::CORONER, "./coroner run --format json -- ./host delete").err);
    report.assert_calls(&["peek", "entry", "main"]);
    assert_eq!((report.frame("entry")["found_by"].as_str(), report.value("main", "count")), (Some("cfi"), "2".into()));
    assert_contains(&report.lines("warnings"), "its copy in memory has no debug info");
}

#[test]
fn inlined_and_tail_calls_are_frames() {
    let source = "int *volatile none;
        static inline int peek(int bias) { return *none + bias; }
        __attribute__((noinline)) int last(int bias) { return peek(bias * 2); }
        __attribute__((noinline)) int jumper(int bias) { return last(bias + 1); }
        int main(int count, char **arguments) { return jumper(count) + 1; }";
    for compiler in ["gcc -g -O2", "gcc -gdwarf-4 -O2", &format!("{CLANG} -g -O2")] {
        let report = crash(compiler, "calls.c", source);
        report.assert_calls(&["peek", "last", "jumper", "main"]);
        assert!(report.frame("peek")["inlined"] == true && report.frame("last")["inlined"] == false);
        assert_eq!(
            (report.frame("jumper")["found_by"].as_str(), report.frame("jumper")["line"].as_u64()),
            (Some("tail_call"), Some(4))
        );
    }
}

#[test]
fn names_are_demangled_with_or_without_debug_info() {
    let cpp = "namespace shop { template <class T> struct Cart { T *items; T first() { return *items; } }; }
        int main() { return shop::Cart<int>{}.first(); }";
    let rust = "mod shop { pub fn first(items: *const i32) -> i32 { unsafe { *items } } } fn main() { shop::first(std::ptr::null()); }";
    for debug in ["", "-g"] {
        crash(&format!("g++ {debug}"), "cart.cpp", cpp).assert_calls(&["shop::Cart<int>::first", "main"]);
        for mangling in ["", "-Csymbol-mangling-version=v0"] {
            crash(&format!("rustc -Cdebug-assertions=off {debug} {mangling}"), "cart.rs", rust)
                .assert_calls(&["cart::shop::first", "cart::main"]);
        }
    }
}

#[test]
fn a_million_frames_fold_to_two_turns_and_what_lies_below() {
    let source = "int *none; int pong(int depth);
        int ping(int depth) { return depth ? pong(depth - 1) + 1 : *none; }
        int pong(int depth) { return ping(depth - 1) + 1; }
        int start(int limit) { return ping(limit); }
        int main(void) { return start(1000000); }";
    let sandbox = Sandbox::default();
    sandbox.compile("gcc -g", "deep.c", source);
    let report = sandbox.report_of_run(&["sh", "-c", "ulimit -s 65536 && exec ./deep"]);
    assert_eq!(report.functions()[..7], ["ping", "pong", "ping", "pong", "ping", "start", "main"]);
    assert_eq!(report.frames()[4]["folded"], serde_json::json!({ "count": 999_996, "cycle": 2 }));
    assert_eq!(report.value("start", "limit"), "1000000");
}

#[test]
fn all_threads_are_unwound_and_equal_stacks_are_shown_once() {
    let source = "#include <pthread.h>
        #include <unistd.h>
        _Atomic int started;
        void *idle(void *unused) { started++; pause(); }
        int main(void) { pthread_t id; for (int i = 0; i < 3; i++) pthread_create(&id, 0, idle, 0);
            while (started < 3) usleep(1000);
            usleep(200000); return *(volatile int *)0; }";
    let sandbox = Sandbox::default();
    sandbox.compile("gcc -g -pthread", "pool.c", source);
    sandbox.kernel_core(&["./pool"]);
    for report in [sandbox.report_of_run(&["./pool"]), sandbox.report(&["kernel.core"])] {
        let is_idle = |thread: &&serde_json::Value| {
            thread["frames"].as_array().unwrap().iter().any(|frame| frame["function"] == "idle")
        };
        assert_eq!(report["threads"].as_array().unwrap().iter().filter(is_idle).count(), 3);
    }
    assert_contains(&sandbox.text_of_run(&["./pool"]).err, "and 2 others with the same stack");
}
