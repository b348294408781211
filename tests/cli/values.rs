//! Variables are shown as they are, or said to be missing.

use testkit::{CLANG, CLANGXX, Report, Sandbox};

use crate::{Coroner, crash};

#[track_caller]
pub fn assert_values(report: &Report, function: &str, expected: &[(&str, &str)]) {
    let found: Vec<_> = expected.iter().map(|&(name, _)| (name, report.value(function, name))).collect();
    let differing: Vec<_> =
        found.iter().zip(expected).filter(|((_, found), (_, expected))| found != expected).collect();
    assert!(differing.is_empty(), "{differing:#?}");
}

const C_TYPES: &str = r#"
#include <stdbool.h>
#include <stdint.h>
enum colour { RED, GREEN, DARK = -3 };
enum mode { READ = 1, WRITE = 2, APPEND = 4 };
struct flags { unsigned ready : 1; int level : 5; enum colour colour : 4; };
union number { int whole; unsigned char bytes[4]; };
struct node { struct node *next; const char *name; struct { short x, y; }; };
__thread int errors = 41;
int main(int count, char **arguments) {
    struct flags flags = {1, -7, GREEN};
    union number number = {0x01020304};
    struct node tail = {0, "tail", {3, 4}}, *list = &(struct node){&tail, "head", {1, 2}};
    enum colour colour = DARK;
    enum mode mode = READ | APPEND;
    int grid[2][3] = {{1, 2, 3}, {4, 5, 6}}, many[100] = {9}, sized[count + 1];
    char name[16] = "a\"b\n\x1b", letter = 'x';
    double ratio = 2.5; float half = 0.5f; long double wide = -1.25L; bool done = true;
    uint64_t big = UINT64_MAX; __int128 huge = -((__int128)1 << 100);
    int (*entry)(int, char **) = main;
    static int calls = 5;
    static __thread long own = 6;
    sized[0] = 7, sized[1] = 8, errors++, own++;
    *(volatile int *)0 = errors + calls;
    int later = 3;
    return later;
}"#;

#[test]
fn c_types() {
    for compiler in ["gcc -g", "gcc -gdwarf-2", "gcc -g -static", &format!("{CLANG} -g")] {
        let report = crash(compiler, "types.c", C_TYPES);
        assert_values(
            &report,
            "main",
            &[
                ("flags", "{ ready: 1, level: -7, colour: GREEN }"),
                ("number", "{ whole: 16909060, bytes: [4, 3, 2, 1] }"),
                ("list", r#"0x… -> { next: 0x…, name: 0x… "head", x: 1, y: 2 }"#),
                ("colour", "DARK"),
                ("mode", "READ | APPEND"),
                ("grid", "[[1, 2, 3], [4, 5, 6]]"),
                ("many", &format!("[9, {}… 100 in all]", "0, ".repeat(23))),
                ("name", r#""a\"b\n\x1b""#),
                ("letter", "120 'x'"),
                ("ratio", "2.5"),
                ("half", "0.5"),
                ("wide", "-1.25"),
                ("done", "true"),
                ("big", "18446744073709551615"),
                ("huge", "-1267650600228229401496703205376"),
                ("entry", "0x… <main>"),
                ("calls", "5"),
                ("own", "7"),
                ("errors", "42"),
            ],
        );
        // clang loses track of an array of variable length even without optimisation.
        assert_eq!(
            report.value("main", "sized"),
            if compiler.starts_with("gcc") { "[7, 8]" } else { "<optimized out>" }
        );
        for (name, type_name) in
            [("list", "struct node *"), ("grid", "int[2][3]"), ("entry", "int (*)(int, char **)"), ("big", "uint64_t")]
        {
            assert_eq!(report.variable("main", name)["type"], type_name);
        }
        assert!(
            report.frame("main")["variables"].as_array().unwrap().iter().all(|variable| variable["name"] != "later")
        );
    }
}

const OPTIMISED: &str = r#"
#define NOINLINE __attribute__((noinline))
struct span { long start, length; };
int *volatile none;
volatile long sink;
NOINLINE long inner(struct span span, double scale) { const int factor = 12; sink = *none * factor; sink = span.start; sink = span.length; return scale * sink; }
NOINLINE long middle(long kept, long dropped, long unknown) {
    sink = dropped + unknown;
    long result = inner((struct span){sink, kept}, sink / 4.0);
    return result + kept;
}
int main(void) { sink = 100; return middle(sink + 1, 42, sink * 3) + 1; }"#;

#[test]
fn optimised_code_gives_registers_pieces_constants_and_entry_values() {
    for compiler in [
        "gcc -g -O2 -fno-ipa-cp -fno-ipa-sra -fno-ipa-ra",
        "gcc -gdwarf-4 -O2 -fno-ipa-cp -fno-ipa-sra -fno-ipa-ra",
        &format!("{CLANG} -g -O2"),
    ] {
        let report = crash(compiler, "fast.c", OPTIMISED);
        assert_values(
            &report,
            "inner",
            &[("span", "{ start: 342, length: 101 }"), ("scale", "85.5"), ("factor", "12")],
        );
        assert_values(
            &report,
            "middle",
            &[("kept", "101"), ("dropped", "42"), ("unknown", "<optimized out>"), ("result", "<optimized out>")],
        );
    }
}

#[test]
fn arguments_are_not_shown_before_the_prologue_has_stored_them() {
    let report = crash(
        "gcc -g",
        "wide.c",
        "int wide(int depth) { char pad[64 << 20]; return pad[depth]; }\nint main(void) { return wide(5); }"
            .replace("{ char", "{\nchar")
            .as_str(),
    );
    assert_eq!((report.cause("kind"), report.value("wide", "depth")), ("stack_overflow", "<not stored yet>".into()));
}

#[test]
fn thread_locals_of_libraries_and_other_threads() {
    let sandbox = Sandbox::default();
    let library = "int visit(int *none, int id) { static __thread int mine; mine = id; return *none + mine; }";
    let host = r#"#include <dlfcn.h>
        #include <pthread.h>
        void *work(void *name) { ((int (*)(int *, int))dlsym(dlopen(name, RTLD_NOW), "visit"))(0, 77); }
        int main(int count, char **arguments) { pthread_t id; pthread_create(&id, 0, work, "./library"); pthread_join(id, 0); }"#;
    sandbox.compile("gcc -g -shared -fPIC", "library.c", library);
    for flags in ["", "-Wl,--no-as-needed ./library"] {
        sandbox.compile(&format!("gcc -g -pthread {flags}"), "host.c", host);
        sandbox.kernel_core(&["./host"]);
        assert_values(&sandbox.report_of_run(&["./host"]), "visit", &[("mine", "77")]);
        assert_values(&sandbox.report(&["kernel.core"]), "visit", &[("mine", "77")]);
    }
}

#[test]
fn cpp_containers() {
    let source = r#"#include <memory>
        #include <optional>
        #include <string>
        #include <string_view>
        #include <vector>
        struct Base { int id = 1; virtual ~Base() {} };
        struct Item : virtual Base { std::string name = "pen"; };
        int look(const std::string &text, std::vector<int> &numbers, std::string_view view) { return *(volatile int *)0; }
        int main() {
            std::string brief = "short", lengthy(20, 'x');
            std::vector<int> numbers{1, 2, 3}, empty;
            std::vector<std::string> words{"a", "b"};
            std::optional<int> some = 4, none;
            auto owned = std::make_unique<Item>();
            return look(brief, numbers, "view");
        }"#;
    for compiler in ["g++ -g", "g++ -g -D_GLIBCXX_USE_CXX11_ABI=0", &format!("{CLANGXX} -g")] {
        let report = crash(compiler, "containers.cpp", source);
        assert_values(
            &report,
            "look",
            &[("text", r#"0x… -> "short""#), ("numbers", "0x… -> [1, 2, 3]"), ("view", r#""view""#)],
        );
        assert_values(
            &report,
            "main",
            &[
                ("lengthy", r#""xxxxxxxxxxxxxxxxxxxx""#),
                ("empty", "[]"),
                ("some", "4"),
                ("none", "nullopt"),
                ("words", r#"["a", "b"]"#),
                ("owned", r#"0x… -> { id: 1, name: "pen" }"#),
            ],
        );
    }
}

#[test]
fn rust_types() {
    let source = r#"
        #[derive(Clone, Copy)] enum Level { Low, High }
        enum Shape { Dot, Circle(u32), Box { width: u8, height: u8 } }
        struct Point { x: i32, y: i32 }
        #[inline(never)]
        fn look(text: &str, part: &[u16], maybe: Option<u32>) -> usize {
            let read = unsafe { std::ptr::read_volatile(8 as *const usize) };
            std::hint::black_box((text, part, maybe));
            read
        }
        fn main() {
            let (owned, list, bytes) = (String::from("héllo"), vec![Point { x: 1, y: -2 }], vec![7u8, 8]);
            let (nothing, niche, boxed) = (None::<String>, Some(&5u8), Some(Box::new(9i64)));
            let shapes = [Shape::Dot, Shape::Circle(4), Shape::Box { width: 2, height: 3 }];
            let (level, pair, letter, outcome) = (Level::High, (1u8, "two"), 'ß', Err::<u8, String>("no".into()));
            look(std::hint::black_box("text"), std::hint::black_box(&[1, 2]), std::hint::black_box(Some(3)));
            std::hint::black_box((&owned, &list, &bytes, &nothing, &niche, &boxed, &shapes, &level, &pair, &letter, &outcome));
        }"#;
    for level in [0, 2] {
        let report = crash(&format!("rustc -g -Awarnings -Copt-level={level}"), "types.rs", source);
        assert_values(&report, "types::look", &[("text", r#""text""#), ("part", "[1, 2]"), ("maybe", "Some(3)")]);
        assert_values(
            &report,
            "types::main",
            &[
                ("owned", r#""héllo""#),
                ("list", "[Point { x: 1, y: -2 }]"),
                ("bytes", "[7, 8]"),
                ("nothing", "None"),
                ("niche", "Some(0x… -> 5)"),
                ("boxed", "Some(0x… -> 9)"),
                ("shapes", "[Dot, Circle(4), Box { width: 2, height: 3 }]"),
                ("level", "High"),
                ("pair", r#"(1, "two")"#),
                ("letter", "223 'ß'"),
                ("outcome", r#"Err("no")"#),
            ],
        );
    }
}
