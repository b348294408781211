//! Tells the kinds of input apart by their contents.

use std::fs::File;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::{Capture, core_file, input, log, minidump, saved};
use crate::debuginfo::image::elf;
use crate::{Error, Result};

pub(super) fn file(path: &Path) -> Result<Vec<Capture>> {
    parse(File::open(path).map_err(|error| Error::io(path, &error))?, path, Some(path.to_owned()))
}

pub(super) fn standard_input() -> Result<Vec<Capture>> {
    let name = Path::new("standard input");
    parse(std::io::stdin().as_fd().try_clone_to_owned().map_err(|error| Error::io(name, &error))?.into(), name, None)
}

pub(super) fn seconds(time: SystemTime) -> Option<u64> {
    time.duration_since(SystemTime::UNIX_EPOCH).ok().map(|age| age.as_secs())
}

fn parse(file: File, name: &Path, path: Option<PathBuf>) -> Result<Vec<Capture>> {
    let written =
        file.metadata().ok().filter(|found| found.is_file()).and_then(|found| seconds(found.modified().ok()?));
    let (data, warnings) = input::load(file, name)?;
    let mut captures = match data.get(..4).unwrap_or(&data) {
        saved::container::MAGIC => vec![saved::parse(data, name, path)?],
        minidump::MAGIC => vec![minidump::parse(data, name, path)?],
        elf::MAGIC | [] => vec![core_file::parse(data, name, path)?],
        _ => log::parse(&data, name, path)?,
    };
    for capture in &mut captures {
        capture.time = capture.time.or(written);
        capture.warnings.splice(..0, warnings.iter().cloned());
    }
    Ok(captures)
}
