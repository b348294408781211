//! The corners of DWARF in which a value is easily misread.

use testkit::{CLANG, CLANGXX, Run, Sandbox, assert_in_order};

use crate::values::assert_values;
use crate::{Coroner, crash};

#[test]
fn wide_and_odd_numbers() {
    let source = r#"int main(void) {
        struct { unsigned first : 4; __int128 big : 100; unsigned __int128 small : 10; } bits = {15, -5, 7};
        long double huge = 1e400L, tiny = -2.5e-4000L, none = 0;
        int *const volatile fixed = 0;
        #ifdef __clang__
        typedef float triple __attribute__((ext_vector_type(3)));
        triple own[2] = {{1, 2, 3}, {4, 5, 6}};
        __bf16 brain = 2.5;
        #else
        struct __attribute__((scalar_storage_order("big-endian"))) { short port; unsigned high : 4, low : 9; short pair[2]; } own = {-80, 4, 300, {1, 2}};
        #endif
        return *fixed; }"#;
    for (compiler, own) in
        [("gcc", "{ port: -80, high: 4, low: 300, pair: [1, 2] }"), (CLANG, "[[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]")]
    {
        let report = crash(&format!("{compiler} -g"), "odd.c", source);
        let common =
            [("bits", "{ first: 15, big: -5, small: 7 }"), ("huge", "1e400"), ("tiny", "-2.5e-4000"), ("none", "0.0")];
        assert_values(&report, "main", &[&common[..], &[("own", own)]].concat());
        assert!(compiler == "gcc" || report.value("main", "brain") == "2.5");
        assert!(report.variable("main", "fixed")["type"].as_str().unwrap().starts_with("int *"));
    }
    let sandbox = Sandbox::default();
    sandbox.compile("gcc -g", "odd.c", source);
    let commands = ["break 12 if own.port == -80", "run", "p own.port = own.low + 1", "p own"];
    let output = sandbox
        .coroner(&["debug", "--batch"])
        .args(commands.iter().flat_map(|line| ["-ex", line]))
        .arg("./odd")
        .succeed();
    assert_in_order(&output, &["Breakpoint 1, main", "$1 = 301", "port: 301"]);
}

#[test]
fn rust_variants_with_wide_negative_or_no_tags() {
    let source = "#![allow(unused)]
        #[repr(i32)] enum Signed { Minus(u8) = -1, Plus(u8) = 255 }
        #[repr(u128)] enum Wide { Low = 1, High = 1 << 64 | 1 }
        fn main() {
            let (minus, plus, high) = (Signed::Minus(1), Signed::Plus(2), Wide::High);
            let some = std::num::NonZeroU128::new(1 << 64);
            let residual: Result<std::convert::Infallible, u8> = Err(4);
            std::hint::black_box((&minus, &plus, &high, &some, &residual));
            unsafe { (8 as *mut u8).write_volatile(1) }
        }";
    let report = crash("rustc -g", "tags.rs", source);
    assert_values(
        &report,
        "tags::main",
        &[("minus", "Minus(1)"), ("plus", "Plus(2)"), ("high", "High"), ("residual", "Err(4)")],
    );
    assert!(report.value("tags::main", "some").starts_with("Some("));
}

#[test]
fn bases_of_virtual_bases_static_members_and_split_thread_locals() {
    let source = "struct A { int a = 1; }; struct B : virtual A { int b = 2; }; struct C : virtual B { static constexpr int K = 7; int c = 3; };
        thread_local int first = 41, second = 42;
        int main() { C object; *(volatile int *)0 = first + second + C::K; }";
    for compiler in ["g++ -g -gsplit-dwarf", &format!("{CLANGXX} -gdwarf-4"), &format!("{CLANGXX} -g -gsplit-dwarf")] {
        let sandbox = Sandbox::default();
        sandbox.compile(compiler, "bases.cc", source);
        let commands = ["run", "p object", "p ((A *)&object)->a", "p second", "p C::K"];
        let output = sandbox
            .coroner(&["debug", "--batch"])
            .args(commands.iter().flat_map(|line| ["-ex", line]))
            .arg("./bases")
            .succeed();
        assert_in_order(&output, &["$1 = { a: 1, b: 2, c: 3 }", "$2 = 1", "$3 = 42", "$4 = 7"]);
    }
}

#[test]
fn a_librarys_variable_is_the_executables_only_if_the_linker_says_so() {
    let library = "int counter = 111;\n__attribute__((visibility(\"default\"))) void store(int *place) { counter++;\n*place = counter; }";
    for (flags, value) in
        [("", "1000"), ("-fvisibility=hidden", "112"), ("-fvisibility=protected", "112"), ("-Wl,-Bsymbolic", "112")]
    {
        let sandbox = Sandbox::default();
        sandbox.compile(&format!("gcc -g -shared -fPIC {flags}"), "library.c", library);
        sandbox.compile(
            "gcc -g -rdynamic ./library",
            "main.c",
            "int counter = 999; void store(int *); int main(void) { store(0); }",
        );
        assert_values(&sandbox.report_of_run(&["./main"]), "store", &[("counter", value)]);
    }
}

#[test]
fn optimised_floats_are_recovered_and_inlined_locals_appear_once() {
    let source = "volatile int sink; int *volatile none;
        static inline void store(void) { int twice = sink * 2;
            *none = 1;
            sink = twice; }
        __attribute__((noipa)) void fail(void) { store(); }
        __attribute__((noipa)) void use(double sum) { sink = sum; }
        __attribute__((noipa)) void add(double wide, float narrow) { use(wide + narrow); fail(); sink++; }
        int main(void) { add(2.5, 1.5f); sink++; }";
    let report = crash("gcc -g -O2", "fast.c", source);
    assert_values(&report, "add", &[("wide", "2.5"), ("narrow", "1.5")]);
    assert_eq!(
        report.frame("store")["variables"].as_array().unwrap().iter().filter(|found| found["name"] == "twice").count(),
        1
    );
    assert_values(&report, "store", &[("twice", "8")]);
}

#[test]
fn a_function_that_a_macro_defines() {
    let source = "#define GETTER(name) int name(int *place, int bias) { return *place + bias; }
        GETTER(get)
        int main(int count, char **words) { return get(0, 3); }";
    let report = crash("gcc -g", "macro.c", source);
    assert_values(&report, "get", &[("place", "NULL"), ("bias", "3")]);
    assert_eq!(report.cause("expression"), "place");
}
