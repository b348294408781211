//! `coroner report`

use std::path::{Path, PathBuf};

use clap::Args;
use coroner_inspect::{Report, Result, Target};

use crate::arguments::{DumpArguments, Format, OutputArguments, ScriptArguments, SearchArguments};
use crate::output;

#[derive(Args)]
pub struct ReportArguments {
    #[command(flatten)]
    output: OutputArguments,
    #[command(flatten)]
    dump: DumpArguments,
    #[command(flatten)]
    scripts: ScriptArguments,
    #[command(flatten)]
    search: SearchArguments,
    /// The dump, core file or log, or - for standard input
    #[arg(required_unless_present = "pid")]
    file: Option<PathBuf>,
    /// Stop this process for a moment, report on it, and let it carry on
    #[arg(short, long, conflicts_with = "file")]
    pid: Option<u32>,
}

pub fn execute(arguments: ReportArguments) -> Result<()> {
    let destination = arguments.output.output.as_deref();
    for path in arguments.output.output.iter().chain(&arguments.dump.dump) {
        output::refuse_to_overwrite(path, arguments.file.iter().chain(&arguments.search.exe))?;
    }
    let (search, visualizers) = (arguments.search.into_search_paths()?, arguments.scripts.visualizers());
    let (format, path) = (arguments.output.format, arguments.file.as_deref().filter(|&path| path != Path::new("-")));
    let targets: Box<dyn Iterator<Item = Target>> = match arguments.pid {
        Some(pid) => Box::new([Target::attach(pid, &search)?].into_iter()),
        None if format == Format::Text => Box::new(Target::open_all(path, &search)?),
        // JSON or a page must stay one document.
        None => Box::new(
            [path.map_or_else(|| Target::from_stdin(&search), |path| Target::open(path, &search))?].into_iter(),
        ),
    };
    let mut saved = Ok(());
    for (index, target) in targets.enumerate() {
        visualizers.apply_to(&target);
        let report = Report::new(&target);
        saved = saved.and(arguments.dump.save(&target, index + 1).map(drop));
        // A slow reader must not keep a process stopped.
        drop(target);
        match destination {
            Some(path) => output::to_file(&report, format, path, index > 0)?,
            None => output::to_stream(&report, format, std::io::stdout()).map_err(output::stdout_error)?,
        }
    }
    saved
}
