//! `coroner triage`

use std::io::{self, Write};
use std::path::PathBuf;

use clap::Args;
use coroner_inspect::{Error, Result, Triage};

use crate::arguments::{Format, OutputArguments, SearchArguments};
use crate::output;

#[derive(Args)]
pub struct TriageArguments {
    #[command(flatten)]
    output: OutputArguments,
    #[command(flatten)]
    search: SearchArguments,
    /// Dumps, cores, minidumps and logs, or folders of them
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
}

pub fn execute(arguments: TriageArguments) -> Result<()> {
    let OutputArguments { format, output: destination } = arguments.output;
    destination.iter().try_for_each(|path| output::refuse_to_overwrite(path, &arguments.paths))?;
    let triage = Triage::new(&arguments.paths, &arguments.search.into_search_paths()?, true);
    let write = |out: &mut dyn Write| match format {
        Format::Text => triage.write_text(out),
        Format::Json => triage.write_json(out),
        Format::Html => triage.write_html(out),
    };
    match destination {
        Some(path) => std::fs::File::create(&path)
            .and_then(|mut file| write(&mut file))
            .map_err(|error| Error::io(&path, &error))?,
        None => write(&mut io::stdout().lock()).map_err(output::stdout_error)?,
    }
    match triage.crash_count() {
        0 => Err(Error::io(&arguments.paths[0], &io::Error::other("no crash could be read"))),
        _ => Ok(()),
    }
}
