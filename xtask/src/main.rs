//! Set-up, tests and benchmarks: `cargo xtask TASK`.

mod bench;
mod dist;
mod fuzz;
mod packages;
mod surface;
mod test;

use std::path::PathBuf;
use std::process::{Command, ExitCode};

use testkit::{Sandbox, workspace};

const USAGE: &str = "usage: cargo xtask TASK

  demo            build coroner and report on an example crash
  setup           install the Debian packages that the tests need
  test            setup, then check formatting and lints, and run every test
  sdk ARCH        build the C libraries for aarch64 or riscv64
  firmware BOARD  build the fault handler as a C library, for a board or a Rust target
  dist [check]    build a tarball and a Debian package, or try each way to install
  api [accept]    compare the public surface with its snapshots, or add what is new to them
  fuzz NAME TIME  run a parser of fuzz/src/lib.rs under cargo-fuzz, for so many seconds
  bench [GROUP…]  measure speed and memory against other tools";

type Outcome<T = ()> = Result<T, String>;

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let outcome = match arguments.split_first().map(|(task, rest)| (task.as_str(), rest)) {
        Some(("demo", [])) => demo(),
        Some(("setup", [])) => packages::install(packages::FOR_TESTS),
        Some(("test", [])) => test::run(),
        Some(("sdk", [arch])) => {
            testkit::cross_sdk(arch, &target_directory().join("cross")).map(|path| println!("{}", path.display()))
        }
        Some(("firmware", [board])) => testkit::firmware_library(board, &target_directory().join("firmware"))
            .map(|path| println!("{}", path.display())),
        Some(("dist", [])) => dist::build(),
        Some(("dist", [word])) if word == "check" => dist::check(true),
        Some(("api", words)) if words.is_empty() || words == ["accept"] => {
            execute(&mut cargo("build --package coroner")).and_then(|()| surface::check(!words.is_empty()))
        }
        Some(("fuzz", [parser, seconds])) => fuzz::run(parser, seconds),
        Some(("bench", groups)) => bench::run(groups),
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    };
    outcome.map_or_else(
        |problem| {
            eprintln!("xtask: {problem}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn target_directory() -> PathBuf {
    workspace().join(std::env::var_os("CARGO_TARGET_DIR").unwrap_or("target".into()))
}

fn execute(command: &mut Command) -> Outcome {
    match command.status() {
        Ok(status) if status.success() => Ok(()),
        Ok(status) => Err(format!("{command:?} failed: {status}")),
        Err(error) => Err(format!("cannot run {command:?}: {error}")),
    }
}

fn cargo(arguments: &str) -> Command {
    let mut command = Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()));
    command.args(arguments.split(' ')).current_dir(workspace());
    command.env("CORONER_BUILD_DIR", target_directory().join("libraries"));
    command
}

fn demo() -> Outcome {
    execute(&mut cargo("build --package coroner"))?;
    let sandbox = Sandbox::default();
    sandbox.compile("cc -g", "tree.c", &testkit::project_file("examples/crash/tree.c"));
    println!("$ cc -g tree.c -o tree\n$ coroner run -- ./tree");
    let status = Command::new(target_directory().join("debug/coroner"))
        .args(["run", "--", "./tree"])
        .current_dir(sandbox.root())
        .status();
    match status.map_err(|error| error.to_string())?.code() {
        Some(139) => Ok(()),
        other => Err(format!("the example should have crashed, but ended with {other:?}")),
    }
}
