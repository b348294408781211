//! Backtraces on demand. The programs judge them by the compiler's own builtins.

use testkit::{Run, assert_contains};

use crate::subject::{EMULATED, Mode, NATIVE, Subject};
use crate::*;

fn check(subject: &Subject, scenarios: &[&str]) {
    for scenario in scenarios {
        subject.command(Mode::Alone, scenario).succeed();
        subject.command(Mode::Alone, scenario).envs([("ALIGNED", "1"), ("NESTED", "1")]).succeed();
    }
}

#[test]
fn they_are_right_with_and_without_frame_pointers_and_in_signal_handlers() {
    let compilers =
        ["gcc -O0", "gcc -O2", "gcc -O2 -fno-omit-frame-pointer -lcoroner", "gcc -O2 -static -DSTATIC", "clang-19 -O2"];
    for compiler in compilers {
        eprintln!("{compiler}");
        check(&Subject::built(NATIVE, compiler, "backtraces.c"), &["plain", "in_handler", "wrecked"]);
    }
}

#[test]
fn frame_pointers_do_without_unwind_tables() {
    check(
        &Subject::built(
            NATIVE,
            "gcc -O0 -fno-asynchronous-unwind-tables -fno-unwind-tables -mno-red-zone",
            "backtraces.c",
        ),
        &["wrecked"],
    );
    let subject =
        Subject::built(NATIVE, "clang-19 -O0 -fno-asynchronous-unwind-tables -fno-unwind-tables", "backtraces.c");
    check(&subject, &["plain", "wrecked"]);
}

#[test]
fn they_are_right_under_qemu() {
    let builds = [
        ("aarch64", "-O0"),
        ("aarch64", "-O2 -fomit-frame-pointer -mbranch-protection=standard"),
        ("riscv64", "-O2 -fasynchronous-unwind-tables"),
        // Its leaves save the frame pointer alone.
        ("riscv64", "-O0 -fasynchronous-unwind-tables"),
    ];
    for (arch, flags) in builds {
        eprintln!("{arch} {flags}");
        check(&Subject::for_arch(arch, "backtraces.c", flags), &["plain", "in_handler_of_own_code", "wrecked"]);
    }
    check(&Subject::for_arch("riscv64", "backtraces.c", "-O0"), &["plain"]);
}

#[test]
fn a_library_that_replaces_another_is_not_unwound_by_its_rules() {
    let subject = Subject::built(NATIVE, "gcc -O2", "backtraces.c");
    subject.sandbox.write(
        "through.c",
        "void through(void (*f)(void)) { volatile char room[SIZE]; room[0] = 0; f(); room[1] = 0; }",
    );
    subject.sandbox.shell(
        "for s in small=200 large=900; do gcc -O2 -shared -fPIC -DSIZE=${s#*=} through.c -o lib${s%=*}.so; done",
    );
    check(&subject, &["reloaded"]);
}

#[test]
fn printing_goes_to_the_sink_in_a_form_that_symbolize_reads() {
    let subject = Subject::built(NATIVE, "gcc -O2", "backtraces.c");
    let finished = subject.command(Mode::Alone, "prints").finish();
    assert!(
        finished.err.starts_with("  #0 0x") && finished.out.lines().all(|line| line.starts_with(">   #")),
        "{finished:?}"
    );
    let names: Vec<_> = finished.err.lines().map(|line| line.split([' ', '+']).nth(4).unwrap()).collect();
    assert_eq!(names[..5], ["print", "small", "dynamic", "large", "outer"]);
    let annotated = subject.sandbox.command(CORONER).arg("symbolize").feed(&finished.err).out;
    for (function, mark) in [("print", "void print(void)"), ("small", "LEVEL(small")] {
        let line = line_of(include_str!("programs/backtraces.c"), mark);
        assert_contains(&annotated, &format!("{function} at {}/backtraces.c:{line}", subject::PROGRAMS));
    }
}

#[test]
fn the_freestanding_library_links_without_a_c_library() {
    for (arch, level) in EMULATED.into_iter().chain([NATIVE]).flat_map(|arch| [(arch, "-O0"), (arch, "-O2")]) {
        let flags = "-ffreestanding -nostdlib -static -fno-omit-frame-pointer -fno-asynchronous-unwind-tables -lcoroner_freestanding";
        let subject = Subject::for_arch(arch, "freestanding.c", &format!("{level} {flags}"));
        let printed = subject.command(Mode::Alone, "").succeed();
        assert_eq!(printed.lines().count(), 4);
        let annotated = subject.sandbox.command(CORONER).args(["symbolize", "--exe", "program"]).feed(printed).out;
        ["inner at", "outer at", "begin at"].iter().for_each(|part| assert_contains(&annotated, part));
    }
}
