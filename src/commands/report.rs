//! `coroner report`

use std::path::{Path, PathBuf};

use clap::Args;
use coroner_inspect::{Report, Result, Target};

use crate::arguments::{FINDING, FindArguments, OutputArguments};
use crate::output;

#[derive(Args)]
pub struct ReportArguments {
    #[command(flatten)]
    output: OutputArguments,
    /// The program's executable, if it has moved or the core does not name it
    #[arg(long, visible_alias = "elf", value_name = "FILE", help_heading = FINDING)]
    exe: Option<PathBuf>,
    #[command(flatten)]
    find: FindArguments,
    /// The core file or log, or - for standard input
    #[arg(required_unless_present = "pid")]
    file: Option<PathBuf>,
    /// Stop this process for a moment, report on it, and let it carry on
    #[arg(long, conflicts_with = "file")]
    pid: Option<u32>,
}

pub fn execute(arguments: ReportArguments) -> Result<()> {
    let destination = arguments.output.output.as_deref();
    destination
        .map_or(Ok(()), |path| output::refuse_to_overwrite(path, arguments.file.iter().chain(&arguments.exe)))?;
    let search = arguments.find.into_search_paths(arguments.exe)?;
    // The target is dropped before writing, so a slow reader cannot keep a process stopped.
    let report = Report::new(&match (arguments.pid, arguments.file) {
        (Some(pid), _) => Target::attach(pid, &search)?,
        (None, Some(path)) if path != Path::new("-") => Target::open(path, &search)?,
        (None, _) => Target::from_stdin(&search)?,
    });
    match destination {
        Some(path) => output::to_file(&report, arguments.output.format, path, false),
        None => output::to_stream(&report, arguments.output.format, std::io::stdout()).map_err(output::stdout_error),
    }
}
