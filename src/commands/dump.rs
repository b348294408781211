//! `coroner dump`

use std::io;
use std::path::PathBuf;

use clap::{Args, Subcommand};
use coroner_inspect::engine::printable;
use coroner_inspect::{DumpOptions, Error, Report, Result, SavedDump, Target};

use crate::arguments::{DataFormat, SearchArguments};
use crate::output;

const PARTS: [&str; 11] = [
    "core",
    "minidump",
    "registers",
    "memory",
    "threads",
    "modules",
    "symbols",
    "stack",
    "processor",
    "device",
    "metadata",
];

#[derive(Subcommand)]
pub enum DumpCommand {
    /// List what a saved dump holds
    Info {
        #[command(flatten)]
        format: DataFormat,
        /// A dump that coroner saved
        file: PathBuf,
    },
    /// Write an ELF core, a minidump, or one section of a saved dump
    ///
    /// A core or minidump can be made of anything that `coroner report` reads.
    Extract {
        /// The dump
        file: PathBuf,
        /// What to write
        #[arg(value_parser = PARTS, ignore_case = true)]
        part: String,
        /// The file to write, with mode 0600
        #[arg(short, long, value_name = "FILE", default_value = "/dev/stdout")]
        output: PathBuf,
        #[command(flatten)]
        search: SearchArguments,
    },
    /// Show what differs between two crashes: cause, stack, modules and variables
    Compare {
        #[command(flatten)]
        format: DataFormat,
        /// Anything that `coroner report` reads
        first: PathBuf,
        /// The same
        second: PathBuf,
        #[command(flatten)]
        search: SearchArguments,
    },
    /// Add symbols to a dump that was saved without
    Symbolize(SymbolizeArguments),
}

#[derive(Args)]
pub struct SymbolizeArguments {
    /// A dump that coroner saved
    file: PathBuf,
    /// Write a new dump, and leave the old one as it is
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    search: SearchArguments,
}

pub fn execute(command: DumpCommand) -> Result<()> {
    let written = match command {
        DumpCommand::Info { format, file } => {
            let dump = SavedDump::open(file)?;
            if format.is_json() { dump.write_json(io::stdout()) } else { dump.write_text(io::stdout()) }
        }
        DumpCommand::Extract { file, part, output, search } => {
            return extract(file, &part.to_ascii_lowercase(), output, search);
        }
        DumpCommand::Compare { format, first, second, search } => {
            let search = search.into_search_paths()?;
            let [first, second] =
                [first, second].map(|path| Target::open(path, &search).map(|target| Report::new(&target)));
            let comparison = first?.compare(&second?);
            if format.is_json() { comparison.write_json(io::stdout()) } else { comparison.write_text(io::stdout()) }
        }
        DumpCommand::Symbolize(arguments) => return symbolize(arguments),
    };
    written.map_err(output::stdout_error)
}

fn extract(file: PathBuf, part: &str, destination: PathBuf, search: SearchArguments) -> Result<()> {
    output::refuse_to_overwrite(&destination, [&file])?;
    if matches!(part, "core" | "minidump" | "memory")
        && destination == *"/dev/stdout"
        && io::IsTerminal::is_terminal(&io::stdout())
    {
        return Err(output::stdout_error(io::Error::other("is a terminal, and this is not text; name a file with -o")));
    }
    if !matches!(part, "core" | "minidump") {
        let dump = SavedDump::open(file)?;
        output::warn(dump.warnings());
        return dump.extract(part, destination);
    }
    let target = Target::open(file, &search.into_search_paths()?)?;
    output::warn(target.warnings());
    if part == "core" { target.write_core(destination) } else { target.write_minidump(destination) }
}

fn symbolize(SymbolizeArguments { file, output, search }: SymbolizeArguments) -> Result<()> {
    let refuse = |reason: &str| Err(Error::io(&file, &io::Error::other(reason)));
    let damage = SavedDump::open(&file)?.warnings();
    if !damage.is_empty() && output.is_none() {
        return refuse("is damaged, and is not replaced; name a new file with -o");
    }
    let target = Target::open(&file, &search.into_search_paths()?)?;
    if !target.has_gained_symbols() && damage.is_empty() {
        output::warn(target.warnings());
        return refuse("has all the symbols that were found; say where more are with --exe or --symbols");
    }
    target.save(output.as_ref().unwrap_or(&file), &DumpOptions::default())?;
    println!("{}", printable(&Report::new(&target).cause().summary));
    Ok(())
}
