//! Compiles the programs, and lets debuggers, verifiers and coroner judge the results.

use std::process::Command;

use coroner_inspect::{DebugInfo, Lint, SearchPaths, Target};
use testkit::{Report, Run, Sandbox, assert_contains, assert_in_order, line_of};

const PEBBLE: &str = env!("CARGO_BIN_EXE_pebble");
const ARCHES: [&str; 3] = ["x86_64", "aarch64", "riscv64"];
const SHAPES: &str = include_str!("../programs/shapes.pb");
const DOOR: &str = r#""door", color = Blue, corners = {{x = 0, y = 0}, {x = 3, y = 7}}, next = 0x"#;

fn with_programs() -> Sandbox {
    let sandbox = Sandbox::default();
    sandbox.shell(&format!("cp '{}'/programs/*.pb .", env!("CARGO_MANIFEST_DIR")));
    sandbox
}

fn pebble(sandbox: &Sandbox, arguments: &str) -> Command {
    let mut command = sandbox.command(PEBBLE);
    command.args(arguments.split_whitespace());
    command
}

fn program(sandbox: &Sandbox, arch: &str) -> Command {
    let mut command = sandbox.command(if arch == "x86_64" { "env".into() } else { format!("qemu-{arch}") });
    command.env("QEMU_LD_PREFIX", format!("/usr/{arch}-linux-gnu")).arg("./out");
    command
}

fn builds() -> impl Iterator<Item = (&'static str, &'static str)> {
    ARCHES.into_iter().flat_map(|arch| ["", "-O"].map(|level| (arch, level)))
}

fn report_on(sandbox: &Sandbox, file: &str) -> Report {
    let (mut json, mut search) = (Vec::new(), SearchPaths::default());
    search.executable = Some(sandbox.path("out")).filter(|_| file.ends_with("gdb.core"));
    coroner_inspect::Report::new(&Target::open(sandbox.path(file), &search).unwrap()).write_json(&mut json).unwrap();
    Report::parse(json)
}

fn assert_clean(sandbox: &Sandbox, file: &str) {
    sandbox.assert_valid_dwarf(file);
    let (lint, mut text) = (Lint::new(&DebugInfo::open(sandbox.path(file)).unwrap()).unwrap(), Vec::new());
    lint.write_text(&mut text).unwrap();
    assert!(lint.is_clean(), "{}", String::from_utf8_lossy(&text));
}

fn debug_shapes(sandbox: &Sandbox, arch: &str, is_optimised: bool, command: &[&str]) {
    let line = line_of(SHAPES, "%s is %d");
    let script = format!(
        "break shapes.pb:{line}\nrun\nbt\nprint *shape\nprint width * height\nprint measured\nnext\nup\nprint *shape\ndelete\nfinish"
    );
    let here = format!(") at shapes.pb:{line}\n");
    // Cranelift puts a computation off until its result is needed.
    let (product, next) = if is_optimised { ("", "\t    let width") } else { ("= 21\n", "\t    return width") };
    let parts = [
        "#0  area (",
        "scale=2",
        &here,
        " in total (",
        " in main () at shapes.pb:",
        DOOR,
        product,
        "= 1\n",
        next,
        DOOR,
        "= 214\n",
    ];
    let output = sandbox.gdb(arch, command, &script);
    assert_in_order(&output, &parts);
    assert!(command[0] == PEBBLE || !testkit::has_complaints(&output), "{output}");
}

fn check_debugging(arch: &str) {
    let sandbox = with_programs();
    std::os::unix::fs::symlink("/usr/bin/ld.lld-19", sandbox.path("ld.lld")).unwrap();
    for level in ["", "-O"] {
        pebble(&sandbox, &format!("build -g {level} -c --target {arch} shapes.pb -o shapes.o")).succeed();
        assert_clean(&sandbox, "shapes.o");
        for linker in ["bfd", "lld"] {
            eprintln!("{level} {linker}");
            sandbox.shell(&format!("{arch}-linux-gnu-gcc -B. -fuse-ld={linker} -Wl,--fatal-warnings shapes.o -o out"));
            assert_clean(&sandbox, "out");
            assert_eq!(program(&sandbox, arch).succeed(), "door is 3 by 7\nwall is 12 by 7\ntotal 214\n");
            debug_shapes(&sandbox, arch, level == "-O", &["./out"]);
        }
    }
}

#[test]
fn gdb_debugs_x86_64() {
    check_debugging("x86_64");
}

#[test]
fn gdb_debugs_aarch64() {
    check_debugging("aarch64");
}

#[test]
fn gdb_debugs_riscv64() {
    check_debugging("riscv64");
}

#[test]
fn gdb_debugs_generated_code() {
    debug_shapes(&with_programs(), "x86_64", false, &[PEBBLE, "run", "shapes.pb"]);
}

#[test]
fn compressed_and_separate_debug_info_work_the_same() {
    let sandbox = with_programs();
    for options in ["--compress-debug", "--split-debug", "--split-debug -O"] {
        pebble(&sandbox, &format!("build -g {options} -c shapes.pb -o shapes.o")).succeed();
        sandbox.shell("gcc shapes.o -o out");
        assert_contains(&sandbox.shell("llvm-dwarfdump-19 --verify out"), "No errors.");
        debug_shapes(&sandbox, "x86_64", options.ends_with("-O"), &["./out"]);
        let proof = if options.starts_with("--compress") {
            "readelf -t shapes.o | grep COMPRESSED"
        } else {
            "! grep -q corners out && grep -q corners shapes.dwo"
        };
        sandbox.shell(proof);
    }
    pebble(&sandbox, "build -g --split-debug tree.pb -o out").succeed();
    sandbox.kernel_core(&["./out"]);
    assert_eq!(report_on(&sandbox, "kernel.core").value("main", "leaf"), "{ left: NULL, right: NULL, key: 3 }");
}

#[test]
fn lldb_debugs_too() {
    let (sandbox, line) = (with_programs(), line_of(SHAPES, "%s is %d"));
    std::os::unix::fs::symlink("/usr/bin/ld.lld-19", sandbox.path("ld.lld")).unwrap();
    for (level, linker) in [("", "bfd"), ("", "lld"), ("-O", "bfd"), ("-O", "lld")] {
        pebble(&sandbox, &format!("build -g {level} -c shapes.pb -o shapes.o")).succeed();
        sandbox.shell(&format!("gcc -B. -fuse-ld={linker} shapes.o -o out"));
        let output = sandbox
            .lldb(&["./out"], &format!("b shapes.pb:{line}\nrun\nbt\nframe variable *shape shape->corners[1]\nnext"));
        let next = format!("at shapes.pb:{}", if level.is_empty() { line + 1 } else { 11 });
        assert_in_order(
            &output,
            &[
                "(lldb) bt",
                "area(shape=",
                "total(first=",
                "main at shapes.pb",
                "\"door\"",
                "color = Blue",
                "x = 3",
                "y = 7",
                &next,
            ],
        );
    }
}

/// Wherever a signal may arrive, the stack must unwind.
#[test]
fn each_instruction_has_the_right_caller() {
    let sandbox = Sandbox::default();
    sandbox.write(
        "two.pb",
        "fn f(n: i64) -> i64 { if n > 0 { return f(n - 1) + n; } return 0; }\nfn main() -> i32 { return f(1) as i32; }",
    );
    sandbox
        .write("walk", "break *f\ncontinue\ndelete\nwhile $_caller_is(\"f\", 0)\nbt -1\nstepi\nend\necho returned\\n");
    for (arch, level) in builds() {
        pebble(&sandbox, &format!("build -g {level} --target {arch} two.pb -o out")).succeed();
        let output = sandbox.gdb(arch, &["./out"], "break main\nrun\nsource walk");
        let outermost: Vec<_> = output.lines().filter(|line| line.starts_with('#')).collect();
        assert!(
            outermost.len() > 15
                && outermost.iter().all(|line| line.contains(" in main ()"))
                && output.contains("returned"),
            "{arch} {level}: {output}"
        );
    }
}

fn assert_is_tree_crash(report: &Report) {
    assert_eq!(
        (report.cause("kind"), report.cause("expression"), report.cause("member")),
        ("null_dereference", "tree->left", "key"),
        "{report:#?}"
    );
    assert_eq!((&report.functions()[..2], &report.frames()[0]["line"]), (&["left_key", "main"][..], &5.into()));
    assert_eq!(report.value("main", "leaf"), "{ left: NULL, right: NULL, key: 3 }");
}

/// With coroner's runtime in it, a program reports by itself.
fn own_report(sandbox: &Sandbox, command: &mut Command) -> Report {
    let finished = command.envs([("CORONER_FORMAT", "json"), ("CORONER_REPORT", "report.json")]).finish();
    assert!(!finished.status.success());
    Report::parse(sandbox.read("report.json"))
}

#[test]
fn a_null_dereference_is_reported_by_expression() {
    let sandbox = with_programs();
    for (arch, level) in builds() {
        pebble(&sandbox, &format!("build -g {level} --target {arch} tree.pb -o out")).succeed();
        let core =
            if arch == "x86_64" { sandbox.kernel_core(&["./out"]) } else { sandbox.gdb_core_under_qemu(arch, "./out") };
        assert_is_tree_crash(&report_on(&sandbox, core.to_str().unwrap()));
    }
    for level in ["-g", "-O"] {
        assert_is_tree_crash(&own_report(&sandbox, &mut pebble(&sandbox, &format!("run {level} tree.pb"))));
        sandbox.kernel_core(&[PEBBLE, "run", level, "tree.pb"]);
        assert_is_tree_crash(&report_on(&sandbox, "kernel.core"));
    }
}

#[test]
fn the_runtime_is_installed_and_unwinds_without_debug_info() {
    let sandbox = with_programs();
    pebble(&sandbox, "build tree.pb -o out").succeed();
    sandbox.shell("! readelf -p .debug_str out | grep -q left_key");
    assert_in_order(
        &program(&sandbox, "x86_64").env("PATH", "/usr/bin").finish().err,
        &["SIGSEGV", "left_key", "main"],
    );
}

#[test]
fn checks_and_the_trace_show_in_the_report() {
    let sandbox = with_programs();
    sandbox.write(
        "tag.pb",
        "enum Light { Red, Green }\nfn main() -> i32 { let number = 7; return (number as Light) as i32; }",
    );
    sandbox.write("assert.pb", "fn main() -> i32 { let n = 1; assert(n > 1); return 0; }");
    for (file, kind, parts) in [
        ("bounds", "check_failed", &["index 4", "`table->squares`", "length 4"][..]),
        ("tree", "check_failed", &["`tree->left`", "NULL"]),
        ("tag", "check_failed", &["Light", "7"]),
        ("assert", "assertion_failed", &["n > 1"]),
    ] {
        for level in ["", "-O"] {
            let report =
                own_report(&sandbox, &mut pebble(&sandbox, &format!("run --checks --trace {level} {file}.pb")));
            assert_eq!(report.cause("kind"), kind);
            parts.iter().for_each(|part| assert_contains(report.cause("summary"), part));
            assert_eq!(report["trace"][0]["function"], "main");
        }
    }
    pebble(&sandbox, "build -g --checks --trace bounds.pb -o out").succeed();
    assert_in_order(&program(&sandbox, "x86_64").env("PATH", "/usr/bin").finish().err, &["table->squares", "fill"]);
    assert_eq!(pebble(&sandbox, "run bounds.pb").succeed(), "spare is 16\n");
}

#[test]
fn a_bug_in_the_compiler_is_reported_with_what_it_was_doing() {
    let text = pebble(&with_programs(), "run --damage-ir tree.pb").finish().err;
    ["type index", "9999", "while validating `left_key`"].iter().for_each(|part| assert_contains(&text, part));
}

#[test]
fn the_builtins_give_each_callers_frame_and_return_address() {
    let (sandbox, source) = (with_programs(), include_str!("../programs/frames.pb"));
    let calls = ["    inner(", "    middle(", "    outer("].map(|call| line_of(source, call) as u32);
    // gcc's frame address is at the same distance from the caller's stack pointer.
    sandbox.write("own.pb", "fn own() -> *u8 { return frame_address(0); }");
    sandbox.write("main.c", "void *own(void);\nvoid *theirs(void) { return __builtin_frame_address(0); }\nint main(void) { return own() != theirs(); }");
    for (arch, level) in builds() {
        pebble(&sandbox, &format!("build -g {level} -c --target {arch} frames.pb -o frames.o")).succeed();
        sandbox.shell(&format!("{arch}-linux-gnu-gcc -no-pie frames.o -o out"));
        let info = DebugInfo::open(sandbox.path("out")).unwrap();
        let line = |text: &str| {
            info.line_at(coroner_inspect::FileAddress(u64::from_str_radix(&text[2..], 16).unwrap() - 1))
                .unwrap()
                .line
                .unwrap()
        };
        assert_eq!(program(&sandbox, arch).succeed().lines().map(line).collect::<Vec<_>>(), calls, "{arch} {level}");

        pebble(&sandbox, &format!("build {level} -c --target {arch} own.pb -o own.o")).succeed();
        sandbox.shell(&format!("{arch}-linux-gnu-gcc main.c own.o -o out"));
        program(&sandbox, arch).succeed();
    }
}

#[test]
fn perf_names_generated_code_and_its_lines() {
    let sandbox = with_programs();
    let output = sandbox.shell(&format!(
        "HOME=$PWD perf record -o perf.data -q -k mono -e cpu-clock:u '{PEBBLE}' run --perf primes.pb"
    ));
    assert_eq!(output, "78498 primes below a million\nfibonacci(35) is 9227465\n");
    let report = "HOME=$PWD perf report -i perf.data --stdio --sort";
    assert_in_order(&sandbox.shell(&format!("{report} dso,sym")), &["[JIT] tid", "fibonacci"]);
    sandbox.shell("for dump in jit-*.dump; do pid=${dump//[^0-9]/}; rm /tmp/perf-$pid.map; done");
    let lines = sandbox
        .shell(&format!("HOME=$PWD perf inject --jit -i perf.data -o jit.data; {report} sym,srcline -i jit.data"));
    assert_in_order(
        &lines,
        &["fibonacci", &format!("primes.pb:{}", line_of(include_str!("../programs/primes.pb"), "return fibonacci"))],
    );
}

#[test]
fn arithmetic_is_right_and_the_output_is_reproducible() {
    let sandbox = Sandbox::default();
    sandbox.write("sums.pb", "\u{feff}let base: i16 = -300;\r\nfn main() -> i32 { let small: u8 = 200; let signed = small as i8;
        assert(signed == -56 && small / 3 == 66 && signed / 3 == -18 && signed % 3 == -2 && signed >> 1 == -28 && small >> 1 == 100);
        assert(!(small < 100) && signed < 100 && ~small == 55 && (small ^ 8 | 1) & 0xf1 == 193 && base as i64 * 2 + 1 == -599);
        let grid: [[i32; 3]; 2]; let row = &grid[1]; (*row)[2] = 42; return grid[1][2]; }");
    for (arch, level) in builds() {
        pebble(&sandbox, &format!("build -g {level} --target {arch} sums.pb -o out")).succeed();
        assert_eq!(program(&sandbox, arch).finish().status.code(), Some(42), "{arch} {level}");
    }
    let [first, second] = ["a.o", "b.o"]
        .map(|name| (pebble(&sandbox, &format!("build -g -O -c sums.pb -o {name}")).succeed(), sandbox.read(name)));
    assert!(first == second);
}

#[test]
fn mistakes_are_named_with_their_place() {
    let sandbox = Sandbox::default();
    for (source, message) in [
        ("fn f(n: i64) { return_address(n); }", "1:16: error: the level of `return_address` must be a constant"),
        ("fn f() -> i32 {\n}", "2:1: error: `f` may end without a value"),
        ("fn f() { let p: *u8 = 1; }", "1:23: error: this is i64, but *u8 is needed"),
        ("struct S { s: S }", "1:12: error: a struct must be defined before"),
        ("fn f() { g(); }", "there is no function `g`"),
        ("fn f() { \"", "has no end"),
        ("extern fn no_such_thing();", "the C library has no such function"),
        ("", "there is no `main`"),
        (&format!("fn f() {{ {} }}", "(".repeat(100_000)), "expected less nesting"),
    ] {
        sandbox.write("bad.pb", source);
        let finished = pebble(&sandbox, "run bad.pb").finish();
        assert_eq!(finished.status.code(), Some(1));
        assert_in_order(&finished.err, &["bad.pb:", message]);
    }
}

#[test]
fn the_debug_info_takes_under_300_lines() {
    assert!(include_str!("../src/debug.rs").lines().count() < 300);
}

#[test]
fn an_optimised_variable_never_shows_a_value_that_it_has_left() {
    let sandbox = Sandbox::default();
    let source = "fn f(a: i64, b: i64, p: *i64) -> i64 {
    let old = a + b;
    let first = a;
    let i = 0;
    while i < 3 { a = a * 2; b = b + 1; i = i + 1; }
    return b + *p + old + first;
}
fn main() -> i32 { return f(10, 1, null) as i32; }";
    sandbox.write("stale.pb", source);
    pebble(&sandbox, "build -g -O stale.pb -o out").succeed();
    sandbox.gdb_core(&["./out"]);
    let report = report_on(&sandbox, "gdb.core");
    assert_eq!(["a", "b", "first"].map(|name| report.value("f", name)), ["<optimized out>", "4", "10"]);
}

#[test]
fn a_division_by_zero_is_named() {
    let sandbox = Sandbox::default();
    sandbox.write("divide.pb", "fn main() -> i32 { let parts = 0; return (12 / parts) as i32; }");
    assert_contains(&pebble(&sandbox, "run divide.pb").finish().err, "`parts != 0`");
}
