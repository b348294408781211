//! `coroner index`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use coroner_inspect::{DebugInfo, Error, Result, SearchPaths};

use crate::arguments::FindArguments;
use crate::output;

#[derive(Args)]
pub struct IndexArguments {
    /// Write the index to this file, or into this directory, instead of the cache
    #[arg(short, long, value_name = "PATH")]
    output: Option<PathBuf>,
    #[command(flatten)]
    find: FindArguments,
    /// Programs, libraries or debug files
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

/// A file that fails does not stop the others.
pub fn execute(arguments: IndexArguments) -> Result<()> {
    let search = arguments.find.into_search_paths(None)?;
    if let Some(destination) = &arguments.output {
        output::refuse_to_overwrite(destination, &arguments.files)?;
        if arguments.files.len() > 1 {
            std::fs::create_dir_all(destination).map_err(|error| Error::io(destination, &error))?;
        }
    }
    let mut outcome = Ok(());
    for file in &arguments.files {
        if let Err(error) = index(file, arguments.output.as_deref(), &search) {
            std::mem::replace(&mut outcome, Err(error)).unwrap_or_else(output::complain);
        }
    }
    outcome
}

fn index(file: &Path, destination: Option<&Path>, search: &SearchPaths) -> Result<()> {
    let info = DebugInfo::open_with(file, search)?;
    let path = destination.map_or_else(|| info.cache_index(), |destination| info.write_index(destination))?;
    let bare = (!info.has_dwarf())
        .then(|| Error::io(file, &io::Error::other("no debug info was found; build it with -g, or give --symbols")));
    output::warn(info.warnings().into_iter().chain(bare.map(|problem| problem.to_string())).collect());
    writeln!(io::stdout(), "{}", path.display()).map_err(output::stdout_error)
}
