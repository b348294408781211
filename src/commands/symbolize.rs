//! `coroner symbolize`

use std::fs::File;
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};

use clap::Args;
use coroner_inspect::{Error, Result};

use crate::arguments::{FINDING, FindArguments};
use crate::output;

#[derive(Args)]
pub struct SymbolizeArguments {
    /// The program, in which bare addresses are looked up
    #[arg(long, visible_alias = "elf", value_name = "FILE", help_heading = FINDING)]
    exe: Option<PathBuf>,
    #[command(flatten)]
    find: FindArguments,
    /// The text, if it is not on standard input
    file: Option<PathBuf>,
}

pub fn execute(arguments: SymbolizeArguments) -> Result<()> {
    let search = arguments.find.into_search_paths(arguments.exe)?;
    let input: Box<dyn io::Read + Send> = match arguments.file.filter(|path| path != Path::new("-")) {
        Some(path) if path.is_dir() => return Err(Error::io(&path, &io::ErrorKind::IsADirectory.into())),
        Some(path) => Box::new(File::open(&path).map_err(|error| Error::io(&path, &error))?),
        None => Box::new(io::stdin()),
    };
    coroner_inspect::annotate(&search, BufReader::with_capacity(1 << 16, input), io::stdout()).map(output::warn)
}
