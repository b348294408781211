//! Text that holds a crash somewhere: the runtime's basic report, or a chip's dumps.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};

use coroner_core::Memory;

use super::{Capture, basic_report, firmware};
use crate::{Error, Result};

/// How much of a log is searched: the end of a file, or the start of a stream.
pub(super) const MAX_LOG_SIZE: usize = 64 << 20;

/// At least one capture. `path` is that of the file, if the log is one.
pub(super) fn parse(log: &[u8], name: &Path, path: Option<PathBuf>) -> Result<Vec<Capture>> {
    // Only a file's start tells its encoding.
    let (mark, rest) = log.split_at(log.len().min(2));
    let (tail, mut text) = (&rest[rest.len().saturating_sub(MAX_LOG_SIZE) & !1..], Vec::new());
    _ = crate::text::decoded(mark.chain(tail)).and_then(|mut decoded| decoded.read_to_end(&mut text));
    if let Some(capture) = basic_report::parse(&text, name, path) {
        return Ok(vec![capture?]);
    }
    // Noise on a serial line can look like the mark of UTF-16.
    match firmware::parse(&text, name).or_else(|| firmware::parse(tail, name).filter(|_| text.len() != log.len())) {
        Some(captures) if captures.is_empty() => {
            Err(Error::file(name, "holds a dump, but its registers are missing or damaged"))
        }
        Some(captures) => Ok(captures),
        None => Err(Error::file(name, "is not a dump or a core file, and holds no basic report or firmware dump")),
    }
}

/// The pieces of memory that a log has.
pub(super) struct Pieces(pub BTreeMap<u64, Vec<u8>>);

impl Memory for Pieces {
    fn read(&self, mut address: u64, mut buffer: &mut [u8]) -> Option<()> {
        while !buffer.is_empty() {
            let (start, piece) = self.0.range(..=address).next_back()?;
            let available = piece.get(usize::try_from(address - start).ok()?..).filter(|rest| !rest.is_empty())?;
            let (part, rest) = buffer.split_at_mut(available.len().min(buffer.len()));
            part.copy_from_slice(&available[..part.len()]);
            (address, buffer) = (address.checked_add(part.len() as u64)?, rest);
        }
        Some(())
    }
}
