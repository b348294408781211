//! `coroner heap`

use coroner_runtime::{ProfileError, heap};
use serde_json::Value;
use testkit::{CLANG, Run, Sandbox, assert_contains, assert_in_order, line_of};

use crate::{CORONER, LEAKS, built, coroner, json, result_of, with_runtime};

fn tracked(sandbox: &Sandbox, arguments: &str) -> Value {
    let finished = coroner(sandbox, &format!("heap --format json -o heap.json {arguments}"));
    assert!(sandbox.path("heap.json").exists(), "{finished:?}");
    json(sandbox.read("heap.json"))
}

/// The sum of a figure over the sites whose innermost frames are `functions`.
fn figure(heap: &Value, name: &str, functions: &[&str]) -> u64 {
    let is_it = |site: &&Value| {
        functions.iter().enumerate().all(|(index, function)| site["frames"][index]["function"] == *function)
    };
    heap["sites"].as_array().unwrap().iter().filter(is_it).map(|site| site[name].as_u64().unwrap()).sum()
}

#[track_caller]
fn assert_agrees_with_valgrind(sandbox: &Sandbox, command: &str) -> Value {
    let theirs = sandbox.shell(&format!("valgrind --leak-check=summary {command} 2>&1 || true")).replace(',', "");
    let number = |label: &str, index| {
        theirs
            .split_once(label)
            .map_or(0, |(_, rest)| rest.split_whitespace().nth(index).unwrap().parse::<u64>().unwrap())
    };
    let lost = [0, 3].map(|index| number("definitely lost:", index) + number("indirectly lost:", index));
    assert!(lost[0] > 0, "{theirs}");
    let [checked, plain] = ["--check", ""].map(|option| tracked(sandbox, &format!("{option} -- {command}")));
    for ours in [&checked, &plain] {
        assert_eq!(
            ["leaked_bytes", "leaked_blocks"].map(|name| ours[name].as_u64().unwrap()),
            lost,
            "{}\n{theirs}",
            coroner(sandbox, &format!("heap {command}")).err
        );
    }
    plain
}

#[test]
fn leaks_equal_valgrinds_and_each_figure_has_its_stack() {
    for compiler in ["gcc -O2 -fno-builtin", &format!("{CLANG} -O1 -fno-builtin -gdwarf-4"), "gcc"] {
        let sandbox = built(&format!("{compiler} -g -w -pthread"), "program.c", LEAKS);
        assert_agrees_with_valgrind(&sandbox, "./program exit");
        let heap = assert_agrees_with_valgrind(&sandbox, "./program");
        assert_eq!(
            ["allocations", "held_bytes", "leaked_bytes"].map(|name| figure(&heap, name, &["chain", "main"])),
            [1010, 24_000, 240]
        );
        assert_eq!(
            ["allocations", "peak_bytes", "held_bytes"].map(|name| figure(&heap, name, &["burst"])),
            [100, 5_000_000, 0]
        );
        assert_eq!((&heap["peak_bytes"], figure(&heap, "peak_bytes", &["family"])), (&5_024_284.into(), 0));
        assert!(
            ["allocations", "peak_bytes", "leaked_bytes"].iter().all(|name| heap[name] == figure(&heap, name, &[]))
        );
    }
    let sandbox = built("gcc -g -w -pthread", "program.c", LEAKS);
    let [chain, lost, burst] =
        ["// chain", "// lost", "// burst"].map(|mark| format!("program.c:{}\n", line_of(LEAKS, mark)));
    for cache in ["$PWD/cache", "/nowhere"] {
        let finished = sandbox.unprivileged(CORONER, &format!("XDG_CACHE_HOME={cache} ./coroner heap ./program exit"));
        assert_eq!(finished.status.code(), Some(3));
        assert_in_order(
            &finished.err,
            &[
                "leaked, 4.8 MiB at the peak",
                "240 bytes in 10 blocks\n      chain",
                &chain,
                &lost,
                "at the peak:",
                &burst,
                "still held",
            ],
        );
    }
}

#[test]
fn new_and_rusts_allocator_are_tracked() {
    let source = "#include <map>\n#include <string>\nstruct alignas(64) Wide { char bytes[128]; };\nstd::map<int, std::string> table;
void *lose() { new Wide; new int[25]; delete new long; return new std::string(100, 'x'); }\nint main() { table[1] = std::string(50, 'y'); lose(); }";
    let heap = assert_agrees_with_valgrind(&built("g++ -g", "program.cpp", source), "./program");
    assert_eq!(figure(&heap, "leaked_bytes", &["lose"]), 260);
    let source = "fn main() { let kept = vec![String::from(\"a\"); 9]; std::mem::forget(vec![0u8; 777]); lose(); println!(\"{}\", kept.len()); }
#[inline(never)] fn lose() { std::hint::black_box(Box::into_raw(Box::new([1u64; 50]))); }";
    let sandbox = built("rustc -g", "program.rs", source);
    assert_eq!(assert_agrees_with_valgrind(&sandbox, "./program")["leaked_bytes"], 1177);
    assert_in_order(&result_of(&sandbox, "heap ./program"), &["400 bytes in 1 block", "program::lose  program.rs:2"]);
}

#[test]
fn children_threads_and_unloaded_libraries_count_once() {
    let source = "#include <dlfcn.h>\n#include <pthread.h>\n#include <stdlib.h>\n#include <sys/wait.h>\n#include <unistd.h>
void *churn(void *unused) { for (int i = 0; i < 50000; i++) free(malloc(i % 500)); return 0; }
void lose(int size) { malloc(size); }
void use(const char *name) { void *library = dlopen(name, RTLD_NOW); ((void (*)(void))dlsym(library, \"run\"))(); dlclose(library); }
int main(void) { pthread_t threads[4]; lose(1000);
    for (int i = 0; i < 4; i++) pthread_create(&threads[i], 0, churn, 0);
    for (int i = 0; i < 20; i++) if (fork() == 0) lose(10), exit(0); else wait(0);
    for (int i = 0; i < 4; i++) pthread_join(threads[i], 0);
    if (vfork() == 0) _exit(0);
    for (int i = 0; i < 2; i++) use(i ? \"./second\" : \"./first\"); }";
    let sandbox = built("gcc -g -w -pthread", "program.c", source);
    for name in ["first", "second"] {
        sandbox.compile(
            "gcc -g -w -shared -fPIC",
            &format!("{name}.c"),
            &format!("static void {name}(void) {{ malloc(55); }} void run(void) {{ {name}(); }}"),
        );
    }
    for option in ["", "--check --sample 50"] {
        let heap = tracked(&sandbox, &format!("{option} -- sh -c './program; true'"));
        let allocations = [&["churn"][..], &["lose"], &["first", "run"], &["second", "run"]]
            .map(|functions| figure(&heap, "allocations", functions));
        assert_eq!((allocations, figure(&heap, "leaked_bytes", &["lose"])), ([200_000, 21, 1, 1], 1200));
        assert_eq!((heap["processes"].as_array().unwrap().len(), &heap["warnings"]), (22, &serde_json::json!([])));
    }
}

#[test]
fn stacks_that_differ_only_far_out_are_kept_apart() {
    let source = "#include <stdlib.h>\n#define APART __attribute__((noipa))\nvoid *volatile sink;
APART void leaf(void) { free(sink = malloc(8)), sink = 0; }
APART void padded(int size) { sink = __builtin_alloca(size), leaf(), sink = 0; }
APART void down(int depth, int size) { depth ? down(depth - 1, size) : padded(size), sink = 0; }
APART void left(int depth, int size) { down(depth, size), sink = 0; }
APART void right(int depth, int size) { down(depth, size), sink = 0; }
int main(void) { for (int i = 0; i < 30000; i++) (i % 3 ? left : right)(rand() % (i % 50 ? 6 : 120), 16 + rand() % 4 * 16); }";
    for flags in ["-O0", "-O2"] {
        let heap = tracked(&built(&format!("gcc {flags}"), "program.c", source), "./program");
        let through = |name: &str| {
            let has_it =
                |site: &&Value| site["frames"].as_array().unwrap().iter().any(|frame| frame["function"] == name);
            heap["sites"]
                .as_array()
                .unwrap()
                .iter()
                .filter(has_it)
                .map(|site| site["allocations"].as_u64().unwrap())
                .sum::<u64>()
        };
        assert_eq!(["left", "right", "main"].map(through), [20_000, 10_000, 30_000]);
    }
}

#[test]
fn the_data_survives_any_end() {
    let source = "#include <signal.h>\n#include <stdlib.h>\nvoid *kept;\nint main(int count, char **words) { kept = malloc(12345); raise(atoi(words[1])); }";
    let sandbox = built("gcc -g", "program.c", source);
    for signal in [11, 6, 15, 9] {
        let heap = tracked(&sandbox, &format!("./program {signal}"));
        assert_eq!(
            (figure(&heap, "held_bytes", &["main"]), heap["cause"].is_object()),
            (12345, [11, 6].contains(&signal))
        );
    }
    let crashed = coroner(&sandbox, "heap ./program 11");
    assert_eq!(crashed.status.code(), Some(139));
    assert_in_order(&crashed.err, &["crash: ", "heap of ./program 11: no leak"]);
    sandbox.compile("gcc -static", "fixed.c", "int main(void) {}");
    assert_in_order(
        &result_of(&sandbox, "heap ./fixed"),
        &["nothing was tracked", "fixed is not tracked: it is static"],
    );
    assert_eq!(coroner(&sandbox, "heap ./missing").status.code(), Some(127));
}

#[test]
fn the_program_switches_tracking_and_asks() {
    let source = r#"#include <coroner.h>
#include <stdlib.h>
__attribute__((noinline)) void lose(int size) { malloc(size); }
int main(void) {
    char *early = malloc(100000), local;
    lose(1);
    printf("%d", coroner_heap_set_tracking(1));
    char *block = malloc(40), *freed = malloc(8);
    *(void **)early = malloc(500);
    lose(20), free(freed);
    printf(" %d", (int)coroner_heap_leaked_bytes());
    printf(" %d", coroner_heap_report("so-far", "json"));
    struct { char *start; size_t size; } ranges[] = {{block, 40}, {block + 39, 1}, {early + 99000, 1000}, {block, 41}, {block - 1, 2}, {block + 1, -1}, {freed, 1}, {&local, 1}};
    for (int i = 0; i < 8; i++) printf(" %d", coroner_heap_contains(ranges[i].start, ranges[i].size));
    printf(" %d", coroner_heap_set_tracking(0));
    lose(300), free(block), exit(0);
}"#;
    let sandbox = with_runtime(source, "-w");
    assert_eq!(sandbox.command("./program").succeed(), ["-1"; 12].join(" "));
    for option in ["", "--check"] {
        let finished = coroner(&sandbox, &format!("heap {option} --paused --format json ./program"));
        assert_eq!(finished.out, "0 20 0 1 1 1 0 0 0 0 0 1", "{finished:?}");
        assert_eq!(
            [json(sandbox.read("so-far")), json(finished.err)].map(|heap| figure(&heap, "held_bytes", &["main"])),
            [540, 500]
        );
    }
}

/// It runs itself again under `coroner heap`.
#[test]
fn rust_can_ask_too() {
    let block = std::hint::black_box(vec![0u8; 100]);
    if std::env::var_os("CORONER_WATCHER").is_some() {
        assert_eq!([100, 101].map(|size| heap::contains(block.as_ptr(), size)), [Ok(true), Ok(false)]);
        std::thread::spawn(|| (0..100).for_each(|_| std::mem::forget(std::hint::black_box(vec![1u8; 1000]))))
            .join()
            .unwrap();
        assert!((99_000..=100_000).contains(&heap::leaked_bytes().unwrap()));
        assert_eq!((heap::report(None, "text"), heap::set_tracking(false)), (Ok(()), Ok(true)));
        return;
    }
    assert_eq!(heap::contains(block.as_ptr(), 1), Err(ProfileError::Unanswered));
    let mut again = Sandbox::default().command(CORONER);
    let finished = again
        .current_dir("/")
        .arg("heap")
        .arg(std::env::current_exe().unwrap())
        .args(["--exact", "heap::rust_can_ask_too"])
        .env("XDG_CACHE_HOME", "/dev/null")
        .finish();
    assert_contains(&finished.out, "1 passed");
    assert_eq!(finished.err.matches("heap of ").count(), 2);
}

#[test]
fn memory_does_not_grow_with_the_run() {
    let source = "#include <stdio.h>\n#include <stdlib.h>\nint main(int count, char **words) { void *blocks[64] = {0}; long size;
for (long i = atol(words[1]); i; i--) free(blocks[i % 64]), blocks[i % 64] = malloc(i % 200);
fscanf(fopen(\"/proc/self/statm\", \"r\"), \"%ld\", &size), printf(\"%ld\", size); }";
    let sandbox = built("gcc -g", "program.c", source);
    let [short, long] = [30_000, 3_000_000]
        .map(|turns| coroner(&sandbox, &format!("heap ./program {turns}")).out.parse::<u64>().unwrap());
    assert!(long < short + 64, "{short} pages, and then {long}");
}

#[test]
fn an_unoptimised_rust_leak_starts_at_the_programs_own_call() {
    let sandbox =
        built("rustc -g", "program.rs", "fn lose() { std::mem::forget(\"tea\".to_string()) }\nfn main() { lose() }");
    let text = result_of(&sandbox, "heap ./program");
    let frames: Vec<_> = text.lines().skip_while(|line| *line != "  3 bytes in 1 block").take(3).collect();
    assert!(frames.len() == 3 && frames[2].contains("program::lose"), "{text}");
}
