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

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Code,
    Data,
    /// It relocates the section with this index.
    Relocations {
        target: usize,
        has_addends: bool,
    },
    /// It is not loaded.
    Other,
}

pub(crate) struct Section {
    pub name: String,
    pub address: u64,
    pub size: u64,
    pub role: Role,
    storage: Storage,
    /// In an object file, all the sections of this name, joined and relocated.
    pub(super) linked: OnceLock<Vec<u8>>,
    expanded: OnceLock<Result<Vec<u8>, &'static str>>,
}

impl Section {
    pub(super) fn new(name: String, address: u64, size: u64, role: Role, storage: Storage) -> Self {
        Self { name, address, size, role, storage, linked: OnceLock::new(), expanded: OnceLock::new() }
    }

    pub fn range(&self) -> Range<u64> {
        self.address..self.address.saturating_add(self.size)
    }

    pub fn is_code(&self) -> bool {
        self.role == Role::Code
    }

    pub fn is_loaded(&self) -> bool {
        matches!(self.role, Role::Code | Role::Data)
    }

    pub(super) fn full_size(&self) -> u64 {
        match self.storage {
            Storage::Zlib { full_size, .. } | Storage::Zstd { full_size, .. } => full_size,
            _ => self.size,
        }
    }

    pub(super) fn stored<'a>(&self, file: &'a [u8]) -> Option<&'a [u8]> {
        match self.storage {
            Storage::Absent => None,
            Storage::Plain { offset, size }
            | Storage::Zlib { offset, size, .. }
            | Storage::Zstd { offset, size, .. } => bytes::slice(file, offset, size),
        }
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
        let stored = || self.stored(file).ok_or("is cut off");
        let expanded = match self.storage {
            Storage::Absent => return Ok(&[]),
            Storage::Plain { .. } => return stored(),
            Storage::Zlib { full_size, .. } => self.expanded.get_or_init(|| {
                expand(stored()?, full_size, |from, to| libdeflater::Decompressor::new().zlib_decompress(from, to).ok())
            }),
            // This goes on through every frame, of which lld writes several.
            Storage::Zstd { full_size, .. } => self.expanded.get_or_init(|| {
                expand(stored()?, full_size, |from, to| zstd::bulk::decompress_to_buffer(from, to).ok())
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
    // Trying first turns a lack of memory into an error, and zeros that are never written cost nothing.
    Vec::<u8>::new().try_reserve_exact(full_size as usize).map_err(|_| "is too large for the memory that there is")?;
    let mut full = vec![0; full_size as usize];
    match decompress(stored, &mut full) {
        Some(size) if size == full.len() => Ok(full),
        _ => Err("cannot be decompressed"),
    }
}
