//! `coroner report`

use std::path::{Path, PathBuf};

use clap::Args;
use coroner_inspect::{Report, Result, Target};

use crate::arguments::{FINDING, FindArguments, Format, OutputArguments};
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
    let (format, path) = (arguments.output.format, arguments.file.as_deref().filter(|&path| path != Path::new("-")));
    let targets: Box<dyn Iterator<Item = Target>> = match arguments.pid {
        Some(pid) => Box::new([Target::attach(pid, &search)?].into_iter()),
        None if format == Format::Text => Box::new(Target::open_all(path, &search)?),
        // JSON must stay one document.
        None => Box::new(
            [path.map_or_else(|| Target::from_stdin(&search), |path| Target::open(path, &search))?].into_iter(),
        ),
    };
    // Each target is dropped before writing, so a slow reader cannot keep a process stopped.
    targets.map(|target| Report::new(&target)).enumerate().try_for_each(|(index, report)| match destination {
        Some(path) => output::to_file(&report, format, path, index > 0),
        None => output::to_stream(&report, format, std::io::stdout()).map_err(output::stdout_error),
    })
}
