//! pebble: text → tokens → syntax → typed IR → Cranelift → an object file, or memory.
//!
//! `debug.rs` is all of its debug info. `docs/compilers.md` walks through it.

mod check;
mod codegen;
mod debug;
mod ir;
mod jit;
mod lexer;
mod link;
mod parser;
mod source;
mod syntax;
mod types;
mod validate;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, ValueEnum};
use source::Source;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// A small compiler that uses coroner as a compiler author would.
#[derive(Parser)]
#[command(name = "pebble")]
enum Command {
    /// Compile a program
    Build(BuildOptions),
    /// Compile a program into memory, with debug info, and run it
    Run(RunOptions),
}

#[derive(Args)]
struct Options {
    /// The source file
    file: PathBuf,
    /// Emit debug info
    #[arg(short = 'g')]
    has_debug_info: bool,
    /// Optimise
    #[arg(short = 'O')]
    optimises: bool,
    /// Check indexes, pointers and enums at run time
    #[arg(long = "checks")]
    has_checks: bool,
    /// Record each call, for the crash report
    #[arg(long = "trace")]
    has_trace: bool,
    /// Damage the IR, to show what a bug in the compiler looks like
    #[arg(long = "damage-ir", hide = true)]
    damages_ir: bool,
}

#[derive(Args)]
struct BuildOptions {
    #[command(flatten)]
    common: Options,
    /// The file to write
    #[arg(short)]
    output: PathBuf,
    /// Write an object file, and do not link
    #[arg(short = 'c')]
    is_object_only: bool,
    /// The architecture, if it is not this machine's
    #[arg(long)]
    target: Option<Target>,
    /// Compress the debug info
    #[arg(long = "compress-debug")]
    compresses: bool,
    /// Put most of the debug info into a .dwo file beside the output
    #[arg(long = "split-debug")]
    splits: bool,
    /// The libcoroner.a to link, for another architecture than this machine's
    #[arg(long, value_name = "FILE")]
    runtime: Option<PathBuf>,
}

#[derive(Args)]
struct RunOptions {
    #[command(flatten)]
    common: Options,
    /// Write perf's map, and a jitdump file in the working directory
    #[arg(long = "perf")]
    tells_perf: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Target {
    #[value(name = "x86_64")]
    X86_64,
    Aarch64,
    Riscv64,
}

impl Target {
    fn host() -> Result<Self> {
        Ok(Self::from_str(std::env::consts::ARCH, false)?)
    }

    fn name(self) -> &'static str {
        ["x86_64", "aarch64", "riscv64"][self as usize]
    }
}

fn main() -> ExitCode {
    // A crash of the compiler, or of a program that it runs, now reports itself.
    if let Err(error) = coroner_runtime::install() {
        eprintln!("pebble: crashes will not be reported: {error}");
    }
    let result = match Command::parse() {
        Command::Build(options) => {
            analyse(&options.common).and_then(|program| link::build(&program, &options)).map(|()| 0)
        }
        Command::Run(options) => analyse(&options.common).and_then(|program| jit::run(&program, &options)),
    };
    result.map_or_else(
        |error| {
            eprintln!("{error}");
            ExitCode::FAILURE
        },
        ExitCode::from,
    )
}

fn analyse(options: &Options) -> Result<ir::Program> {
    let source = Source::read(&options.file)?;
    let items = parser::parse(&source, &lexer::tokenize(&source)?)?;
    let mut program = check::check(source, &items)?;
    if options.damages_ir
        && let Some(node) = program.functions.iter_mut().flat_map(|function| &mut function.nodes).next()
    {
        node.ty = types::TypeId(9999);
    }
    validate::validate(&program);
    Ok(program)
}
