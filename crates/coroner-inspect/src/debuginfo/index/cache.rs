//! Stores indexes so that readers and other writers never see half a file, and keeps the cache small.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::format::SUFFIX;
use crate::text::hex;

const DEFAULT_CAPACITY: u64 = 1 << 30;
const TEMPORARY_PREFIX: &str = ".writing-";
/// How stale the record of a file's last use may be, and when a temporary file counts as abandoned.
const GRACE: Duration = Duration::from_secs(3600);

pub(super) fn file_name(build_id: &[u8]) -> String {
    hex(build_id) + SUFFIX
}

pub(super) fn path_in(cache: &Path, build_id: &[u8]) -> PathBuf {
    cache.join("index").join(file_name(build_id))
}

pub(super) fn write_atomically(path: &Path, bytes: &[u8]) -> io::Result<()> {
    // Renaming over a device such as /dev/stdout would destroy it.
    if path.metadata().is_ok_and(|found| !found.is_file()) {
        return fs::write(path, bytes);
    }
    let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    fs::create_dir_all(directory)?;
    let mut file = tempfile::Builder::new()
        .prefix(TEMPORARY_PREFIX)
        .permissions(fs::Permissions::from_mode(0o666))
        .tempfile_in(directory)?;
    // There is no need to sync: a file that a power cut leaves incomplete fails its checksum.
    file.write_all(bytes)?;
    file.persist(path).map(drop).map_err(|error| error.error)
}

/// Records a use. Access times are often switched off, so the modification time serves.
pub(super) fn touch(path: &Path) -> Option<()> {
    let is_stale = path.metadata().ok()?.modified().ok()?.elapsed().ok()? > GRACE;
    is_stale.then(|| File::open(path).ok()?.set_modified(SystemTime::now()).ok())?
}

/// `CORONER_CACHE_SIZE`: bytes, or a number with K, M or G.
pub(super) fn capacity() -> Result<u64, String> {
    let Some(text) = std::env::var("CORONER_CACHE_SIZE").ok().filter(|text| !text.is_empty()) else {
        return Ok(DEFAULT_CAPACITY);
    };
    let (digits, unit) = text
        .trim()
        .split_at(text.trim().find(|character: char| !character.is_ascii_digit()).unwrap_or(text.trim().len()));
    let unit = unit.trim().to_ascii_uppercase();
    let shift =
        ["", "K", "M", "G"].iter().position(|known| *known == unit.trim_end_matches("IB").trim_end_matches('B'));
    let size = shift.and_then(|shift| digits.parse::<u64>().ok()?.checked_mul(1 << (10 * shift)));
    size.ok_or_else(|| format!("CORONER_CACHE_SIZE is {text}, but must be a size such as 500M"))
}

/// Removes the indexes beside `kept` that were used longest ago, until the rest fit.
pub(super) fn trim(kept: &Path, capacity: u64) -> Option<()> {
    let mut indexes = Vec::new();
    for entry in kept.parent()?.read_dir().ok()?.flatten() {
        let Some((time, size)) = entry.metadata().ok().and_then(|found| Some((found.modified().ok()?, found.len())))
        else {
            continue;
        };
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with(TEMPORARY_PREFIX) && time.elapsed().is_ok_and(|age| age > GRACE) {
            _ = fs::remove_file(entry.path());
        } else if name.ends_with(SUFFIX) {
            indexes.push((entry.path() == kept, time, size, entry.path()));
        }
    }
    indexes.sort();
    let mut total = 0;
    for (is_kept, _, size, path) in indexes.into_iter().rev() {
        total += size;
        if total > capacity && !is_kept {
            _ = fs::remove_file(path);
        }
    }
    Some(())
}
