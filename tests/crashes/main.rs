//! Crashes every program in `programs/` in many builds, and compares the report with the cause that
//! the program states. `CRASHES=text` keeps to the programs whose name contains that text.

mod case;

use case::{Case, Outcome};
use rayon::prelude::*;
use testkit::{CLANG, RISCV_CORE_WRITER, Report, Run, Sandbox};

const CORONER: &str = env!("CARGO_BIN_EXE_coroner");

/// How a report is obtained.
#[derive(Clone, Copy)]
enum Source {
    Run,
    KernelCore,
    /// The preloaded runtime, with its helper.
    Preload,
    /// The preloaded runtime alone, and `coroner report` afterwards.
    BasicReport,
    Qemu(&'static str),
}

fn report(sandbox: &Sandbox, source: Source) -> Report {
    let core = match source {
        Source::Run => {
            sandbox.command(CORONER).args(["run", "--format", "json", "-o", "report.json", "--", "./program"]).finish();
            return Report::parse(sandbox.read("report.json"));
        }
        Source::Preload | Source::BasicReport => {
            sandbox.command(CORONER).args(["sdk", "."]).succeed();
            let is_helped = matches!(source, Source::Preload);
            let mut program = sandbox.command("./program");
            program
                .env("LD_PRELOAD", sandbox.path("lib/libcoroner.so"))
                .env("CORONER_HELPER", if is_helped { CORONER } else { "" });
            program.env("CORONER_FORMAT", "json").env("CORONER_REPORT", "report.json").finish();
            if is_helped {
                return Report::parse(sandbox.read("report.json"));
            }
            sandbox.path("report.json")
        }
        // The shell stands in for a parent that only passes its child's status on.
        Source::KernelCore => sandbox.kernel_core(&["sh", "-c", "./program; ulimit -c 0; kill $$"]),
        Source::Qemu(arch) => sandbox.qemu_core(arch, "./program"),
    };
    Report::parse(sandbox.command(CORONER).args(["report", "--format", "json", "--exe", "program"]).arg(core).succeed())
}

/// Fails if a report is wrong but certain, or fewer than `percent` are right in every respect.
fn check(source: Source, percent: usize, compiler: impl Fn(&Case) -> Option<String> + Sync) {
    let judge = |case: &Case| {
        let (compiler, sandbox) = (compiler(case)?, Sandbox::default());
        case.build(&sandbox, &compiler);
        let outcome = case.judge(&report(&sandbox, source));
        if let Outcome::Missed(what) | Outcome::Wrong(what) = &outcome {
            eprintln!("{} ({compiler}): {what}", case.name());
        }
        Some(outcome)
    };
    let outcomes: Vec<_> = Case::all().par_iter().filter_map(judge).collect();
    let right = outcomes.iter().filter(|outcome| matches!(outcome, Outcome::Right)).count();
    let wrong = outcomes.iter().filter(|outcome| matches!(outcome, Outcome::Wrong(_))).count();
    eprintln!("{right} of {} right, {wrong} certain but wrong", outcomes.len());
    assert!(!outcomes.is_empty() || std::env::var_os("CRASHES").is_some());
    assert!(wrong == 0 && 100 * right >= percent * outcomes.len());
}

fn native(family: &'static str, flags: &'static str) -> impl Fn(&Case) -> Option<String> + Sync {
    move |case| case.compiler(family).map(|compiler| format!("{compiler} {flags}"))
}

fn dynamic(family: &'static str, flags: &'static str) -> impl Fn(&Case) -> Option<String> + Sync {
    move |case| native(family, flags)(case).filter(|_| !case.mentions("-static"))
}

fn aarch64(flags: &'static str) -> impl Fn(&Case) -> Option<String> + Sync {
    move |case| Some(format!("aarch64-linux-gnu-{} {flags}", case.compiler("gcc").filter(|_| case.is_portable())?))
}

fn riscv64(flags: &'static str) -> impl Fn(&Case) -> Option<String> + Sync {
    // The core writer is a signal handler, with a spare stack for the main thread alone.
    let can_write_core = |case: &Case| {
        !case.mentions("SIG_DFL") && !case.name().contains("thread_stack") && !case.name().contains("handler_aborts")
    };
    move |case| {
        case.compiler("gcc").filter(|compiler| compiler == "gcc" && case.is_portable() && can_write_core(case))?;
        Some(format!("riscv64-linux-gnu-gcc {flags} {RISCV_CORE_WRITER}"))
    }
}

/// Any other build, for exploring: `CRASH_BUILD='gcc -O3 -flto' cargo test --test crashes -- --ignored`.
#[test]
#[ignore = "takes its compiler and flags from CRASH_BUILD"]
fn custom_build() {
    let build = std::env::var("CRASH_BUILD").unwrap().leak();
    let (family, flags) = build.split_once(' ').unwrap();
    check(Source::Run, 90, native(family, flags));
}

macro_rules! builds {
    ($($name:ident: $source:expr, $percent:literal, $compiler:expr;)*) => {
        $(#[test] fn $name() { check($source, $percent, $compiler) })*
    };
}

// Debian's C library for RISC-V has no unwind tables, so stacks through it are partly guessed.
builds! {
    gcc_unoptimised: Source::Run, 100, native("gcc", "-O0");
    gcc_optimised: Source::Run, 100, native("gcc", "-O2");
    clang_unoptimised: Source::Run, 100, native(CLANG, "-O0");
    clang_optimised: Source::Run, 100, native(CLANG, "-O2");
    rustc_unoptimised: Source::Run, 100, native("rustc", "-Copt-level=0");
    rustc_optimised: Source::Run, 100, native("rustc", "-Copt-level=2");
    kernel_cores_of_gcc_with_dwarf_4: Source::KernelCore, 100, native("gcc", "-O1 -gdwarf-4");
    kernel_cores_of_clang_with_lld: Source::KernelCore, 100, native(CLANG, "-Os -fuse-ld=lld");
    kernel_cores_of_rustc: Source::KernelCore, 100, native("rustc", "-Copt-level=1");
    preloaded_gcc: Source::Preload, 100, dynamic("gcc", "-O2");
    preloaded_rustc: Source::Preload, 100, dynamic("rustc", "-Copt-level=0");
    basic_reports_of_gcc: Source::BasicReport, 90, dynamic("gcc", "-O0");
    basic_reports_of_clang: Source::BasicReport, 90, dynamic(CLANG, "-O2");
    aarch64_unoptimised: Source::Qemu("aarch64"), 100, aarch64("-O0");
    aarch64_optimised: Source::Qemu("aarch64"), 100, aarch64("-O2 -mbranch-protection=standard");
    riscv64_unoptimised: Source::Qemu("riscv64"), 90, riscv64("-O0");
    riscv64_optimised: Source::Qemu("riscv64"), 90, riscv64("-O2");
}
