//! `coroner report`

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use coroner_inspect::{Error, Report, Result, Target};

use crate::arguments::ReportArguments;
use crate::output;

pub fn execute(arguments: ReportArguments) -> Result<()> {
    let destination = arguments.output.output.as_deref();
    if let Some(path) =
        destination.filter(|path| arguments.file.iter().chain(&arguments.exe).any(|input| is_same_file(input, path)))
    {
        return Err(Error::io(path, &std::io::Error::other("is an input, and would be overwritten by the report")));
    }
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

fn is_same_file(first: &Path, second: &Path) -> bool {
    let identity =
        |path: &Path| path.metadata().ok().filter(|found| found.is_file()).map(|found| (found.dev(), found.ino()));
    identity(first).is_some_and(|first| Some(first) == identity(second))
}
