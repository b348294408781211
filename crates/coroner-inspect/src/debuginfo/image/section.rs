//! A section, decompressed when it is first used.

use std::ops::Range;
use std::sync::OnceLock;

use crate::bytes;

/// The most that one section may expand to.
const MAX_SECTION_SIZE: u64 = 16 << 30;
/// Deflate cannot do better than this, and real debug info stays far below it in zstd too.
const MAX_RATIO: u64 = 1032;
/// Sections up to this size are believed whatever their ratio.
const SMALL_SECTION: u64 = 16 << 20;

#[derive(Clone, Copy)]
pub(super) enum Storage {
    Absent,
    Plain { offset: u64, size: u64 },
    Zlib { offset: u64, size: u64, full_size: u64 },
    Zstd { offset: u64, size: u64, full_size: u64 },
}

pub(crate) struct Section {
    pub name: String,
    pub address: u64,
    size: u64,
    pub is_code: bool,
    storage: Storage,
    expanded: OnceLock<Result<Vec<u8>, &'static str>>,
}

impl Section {
    pub(super) fn new(name: String, address: u64, size: u64, is_code: bool, storage: Storage) -> Self {
        Self { name, address, size, is_code, storage, expanded: OnceLock::new() }
    }

    pub fn range(&self) -> Range<u64> {
        self.address..self.address.saturating_add(self.size)
    }

    pub fn has_data(&self) -> bool {
        !matches!(self.storage, Storage::Absent)
    }

    pub fn is_compressed(&self) -> bool {
        matches!(self.storage, Storage::Zlib { .. } | Storage::Zstd { .. })
    }

    pub(super) fn plain_offset(&self) -> Option<u64> {
        match self.storage {
            Storage::Plain { offset, .. } => Some(offset),
            _ => None,
        }
    }

    pub(super) fn contents<'a>(&'a self, file: &'a [u8]) -> Result<&'a [u8], &'static str> {
        let stored = |offset, size| bytes::slice(file, offset, size).ok_or("is cut off");
        let expanded = match self.storage {
            Storage::Absent => return Ok(&[]),
            Storage::Plain { offset, size } => return stored(offset, size),
            Storage::Zlib { offset, size, full_size } => self.expanded.get_or_init(|| {
                expand(stored(offset, size)?, full_size, |from, to| {
                    libdeflater::Decompressor::new().zlib_decompress(from, to).ok()
                })
            }),
            Storage::Zstd { offset, size, full_size } => self.expanded.get_or_init(|| {
                expand(stored(offset, size)?, full_size, |from, to| zstd::bulk::decompress_to_buffer(from, to).ok())
            }),
        };
        expanded.as_deref().map_err(|&cause| cause)
    }
}

fn expand(
    stored: &[u8],
    full_size: u64,
    decompress: impl FnOnce(&[u8], &mut [u8]) -> Option<usize>,
) -> Result<Vec<u8>, &'static str> {
    if full_size > (stored.len() as u64).saturating_mul(MAX_RATIO).clamp(SMALL_SECTION, MAX_SECTION_SIZE) {
        return Err("claims to expand beyond the limit for compressed sections");
    }
    let mut full = vec![0; full_size as usize];
    match decompress(stored, &mut full) {
        Some(size) if size == full.len() => Ok(full),
        _ => Err("cannot be decompressed"),
    }
}
