//! The C library, and through it the registration of generated code.

use testkit::{Report, Run, Sandbox, assert_in_order};

use crate::{CORONER, ROOT, assert_clean};

fn with_sdk() -> Sandbox {
    let sandbox = Sandbox::default();
    sandbox.command(CORONER).args(["sdk", "sdk"]).succeed();
    sandbox
}

fn with_jit(options: &str) -> Sandbox {
    let sandbox = with_sdk();
    sandbox.compile(
        &format!("g++ -g -Wall -Wextra -Werror -Isdk/include -Lsdk/lib -lcoroner_emit {options}"),
        "jit.cpp",
        include_str!("programs/jit.cpp"),
    );
    sandbox
}

fn report(sandbox: &Sandbox, arguments: &str) -> Report {
    sandbox.command(CORONER).args(arguments.replace('@', "--format json -o report.json").split(' ')).finish();
    Report::parse(sandbox.read("report.json"))
}

#[test]
fn the_example_compiles_a_program_that_is_reported_in_its_own_terms() {
    let sandbox = with_sdk();
    let commands = include_str!("../../examples/assembly/compiler.c")
        .lines()
        .filter_map(|line| line.strip_prefix(" *     "))
        .skip(1);
    let script = commands.collect::<Vec<_>>().join("\n").replace(" && coroner run -- ./steps */", "");
    sandbox.shell(&format!("cp '{ROOT}'/examples/assembly/* .; {script}"));
    assert_clean(&sandbox, "steps");
    let report = report(&sandbox, "run @ -- ./steps");
    assert_eq!((report.cause("kind"), &report.frame("compute")["line"]), ("divide_by_zero", &3.into()));
    assert_eq!(
        [report.value("compute", "start"), report.value("compute", "total"), report.functions()[1].into()],
        ["4", "42", "main"]
    );
}

#[test]
fn sections_come_with_their_relocations_and_mistakes_with_their_names() {
    let sandbox = with_sdk();
    sandbox.write("sections.c", include_str!("programs/sections.c"));
    sandbox.shell("export PKG_CONFIG_PATH=sdk/lib/pkgconfig; gcc -std=c99 -pedantic -Wall -Wextra -Werror -fsanitize=address sections.c \
        $(pkg-config --cflags --libs coroner-emit) sdk/lib/libcoroner.a -o sections; ./sections > out.s; gcc out.s -o out");
    assert_clean(&sandbox, "out");
    let output = sandbox.gdb(
        "x86_64",
        &["out"],
        "print global\nprint its_tag\nptype struct mixed\nlist main\ninfo source\ninfo macro -a SIZE",
    );
    assert_in_order(
        &output,
        &[
            "{tag = on, some = {whole = {bits = 5, list = {0, 0}, call = 0x0}}}",
            "= on",
            "volatile int list[2];",
            "/new",
            "sections 1.0",
            "#define SIZE 4",
        ],
    );
}

#[test]
fn exceptions_pass_through_generated_code_with_either_unwinder() {
    for options in ["", "-static", "-Wl,--no-as-needed /usr/lib/llvm-19/lib/libunwind.so.1"] {
        let sandbox = with_jit(options);
        let finished = sandbox.command("./jit").arg("throw").finish();
        assert_eq!((finished.out.as_str(), finished.err.as_str()), ("777777777+++---+++", ""), "{options}");
    }
}

fn assert_has_generated_frame(report: &Report) {
    report.assert_fits_schema();
    report.assert_calls(&["crasher", "f1", "call", "main"]);
    let frame = report.frame("f1");
    assert_eq!(
        (&frame["line"], &frame["module"], report.value("f1", "kept")),
        (&3.into(), &"[jit]".into(), "1234".into())
    );
    assert_eq!((&report.frame("call")["found_by"], report.lines("warnings")), (&"cfi".into(), String::new()));
}

#[test]
fn generated_frames_have_names_lines_and_variables_until_they_are_unregistered() {
    let sandbox = with_jit("");
    assert_has_generated_frame(&report(&sandbox, "run @ -- ./jit crash"));
    sandbox.kernel_core(&["./jit", "many"]);
    assert_has_generated_frame(&report(&sandbox, "report @ kernel.core"));
    assert_eq!(report(&sandbox, "run @ -- ./jit gone").functions()[1], "");

    let script = "run\nbt\nup\ninfo locals";
    assert_in_order(
        &sandbox.gdb("x86_64", &["./jit", "crash"], script),
        &["in f1 () at script.x:3", "in call (", "kept = 1234"],
    );
    assert_in_order(&sandbox.gdb("x86_64", &["./jit", "gone"], script), &["#1 ", " in ?? ()"]);
}
