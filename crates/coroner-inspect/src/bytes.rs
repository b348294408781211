use std::fs::{File, OpenOptions};
use std::ops::Deref;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use memmap2::Mmap;

use crate::{Error, Result};

/// The contents of a file. They stay at one address however this value is moved.
pub(crate) enum Bytes {
    Mapped(Mmap),
    Owned(Vec<u8>),
}

impl Bytes {
    pub fn open(path: &Path) -> Result<Self> {
        Self::map(&open_regular(path)?, path)
    }

    /// Unmaps the whole pages of `part`, if it lies in a mapped file. They come back when they are read.
    pub fn release(&self, part: &[u8]) {
        /// A multiple of every page size, and enough to be worth a system call.
        const GRAIN: usize = 64 << 10;
        let Self::Mapped(map) = self else { return };
        let Some(offset) = part.as_ptr().addr().checked_sub(map.as_ptr().addr()).filter(|&offset| offset < map.len())
        else {
            return;
        };
        let (start, end) = (offset / GRAIN * GRAIN, (offset + part.len()).min(map.len()) / GRAIN * GRAIN);
        if start < end {
            // SAFETY: the mapping is of a file and was never written, so the same bytes are read back.
            _ = unsafe { map.unchecked_advise_range(memmap2::UncheckedAdvice::DontNeed, start, end - start) };
        }
    }

    pub fn map(file: &File, path: &Path) -> Result<Self> {
        // SAFETY: the mapping is read-only and parsed as untrusted. Like every tool that maps its
        // input, this relies on the file not being rewritten in place meanwhile.
        unsafe { Mmap::map(file) }.map(Self::Mapped).map_err(|error| Error::io(path, &error))
    }
}

/// Opens a path that came from untrusted input, without waiting on a FIFO or touching a device.
pub(crate) fn open_regular(path: &Path) -> Result<File> {
    let metadata = path.metadata().map_err(|error| Error::io(path, &error))?;
    if !metadata.is_file() {
        return Err(Error::file(path, if metadata.is_dir() { "is a directory" } else { "is not a regular file" }));
    }
    OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open(path).map_err(|error| Error::io(path, &error))
}

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Mapped(map) => map,
            Self::Owned(bytes) => bytes,
        }
    }
}

/// The `size` bytes at `offset`, if all are present.
pub(crate) fn slice(bytes: &[u8], offset: u64, size: u64) -> Option<&[u8]> {
    bytes.get(usize::try_from(offset).ok()?..)?.get(..usize::try_from(size).ok()?)
}

/// The little-endian integer in the first 8 of `bytes`, or in as many as there are.
pub(crate) fn uint(bytes: &[u8]) -> u64 {
    bytes.iter().take(8).rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// The little-endian integer of `size` bytes at `offset`.
pub(crate) fn uint_at(bytes: &[u8], offset: u64, size: u64) -> Option<u64> {
    slice(bytes, offset, size).map(uint)
}

/// Reads the low `bits` of `value` as a signed number.
pub(crate) fn sign_extend(value: u64, bits: u64) -> i64 {
    let unused = 64 - bits.clamp(1, 64);
    (value << unused) as i64 >> unused
}

/// The little-endian integer in the first 16 of `bytes`, or in as many as there are.
pub(crate) fn wide(bytes: &[u8]) -> u128 {
    bytes.iter().take(16).rev().fold(0, |value, &byte| value << 8 | u128::from(byte))
}

/// Whether a constant, which may be extended by its sign, is what `bytes` hold.
pub(crate) fn holds(bytes: &[u8], constant: u128) -> bool {
    constant.to_le_bytes().starts_with(bytes)
}
