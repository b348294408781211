//! `coroner check`

use std::path::PathBuf;

use clap::Args;
use coroner_inspect::{DebugInfo, Lint, Result};

use crate::arguments::{DataFormat, FindArguments};
use crate::output;

#[derive(Args)]
pub struct CheckArguments {
    #[command(flatten)]
    format: DataFormat,
    #[command(flatten)]
    find: FindArguments,
    /// A program, library, object file or debug file
    file: PathBuf,
}

/// Returns whether nothing is wrong.
pub fn execute(arguments: CheckArguments) -> Result<bool> {
    let info = DebugInfo::open_with(&arguments.file, &arguments.find.into_search_paths(None)?)?;
    let (lint, out) = (Lint::new(&info)?, std::io::stdout().lock());
    let written = if arguments.format.is_json() { lint.write_json(out) } else { lint.write_text(out) };
    written.map(|()| lint.is_clean()).map_err(output::stdout_error)
}
