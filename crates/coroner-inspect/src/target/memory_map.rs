//! Which addresses are mapped, and to what.

use std::ops::Range;
use std::path::PathBuf;

use super::{Module, PAGE_SIZE};
use crate::debuginfo::image::elf::Permissions;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct MappedFile {
    pub path: PathBuf,
    pub offset: u64,
    pub is_deleted: bool,
}

impl MappedFile {
    /// From a path as the kernel prints it.
    pub(super) fn new(path: &[u8], offset: u64) -> Self {
        let stripped = path.strip_suffix(b" (deleted)");
        Self { path: crate::text::path_from_bytes(stripped.unwrap_or(path)), offset, is_deleted: stripped.is_some() }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Region {
    pub range: Range<u64>,
    /// gcore records none for the file mappings that it leaves out.
    pub(super) permissions: Option<Permissions>,
    pub file: Option<MappedFile>,
}

impl Region {
    pub fn permissions(&self) -> Permissions {
        self.permissions.unwrap_or(Permissions { read: true, ..Permissions::default() })
    }

    pub fn is_accessible(&self) -> bool {
        self.permissions() != Permissions::default()
    }
}

#[derive(Default)]
pub(crate) struct MemoryMap {
    /// In order of address.
    regions: Vec<Region>,
}

impl MemoryMap {
    pub(super) fn new(mut regions: Vec<Region>) -> Self {
        regions.retain(|region| !region.range.is_empty());
        regions.sort_by_key(|region| region.range.start);
        Self { regions }
    }

    pub fn regions(&self) -> &[Region] {
        &self.regions
    }

    /// The last region that starts at or below `address`.
    pub fn at_or_below(&self, address: u64) -> Option<&Region> {
        self.regions[..self.regions.partition_point(|region| region.range.start <= address)].last()
    }

    pub fn at(&self, address: u64) -> Option<&Region> {
        self.at_or_below(address).filter(|region| region.range.contains(&address))
    }

    pub fn permissions_at(&self, address: u64) -> Permissions {
        self.at(address).map(Region::permissions).unwrap_or_default()
    }

    /// Fills in from the modules' program headers what a core file leaves out.
    pub(super) fn complete_from(&mut self, modules: &[Module]) {
        let mut missing = Vec::new();
        for (module, (range, segment)) in
            modules.iter().flat_map(|module| module.loaded_segments().map(move |load| (module, load)))
        {
            let first = self.regions.partition_point(|region| region.range.end <= range.start);
            let overlapping = self.regions[first..].iter_mut().take_while(|region| region.range.start < range.end);
            if overlapping.map(|region| _ = region.permissions.get_or_insert(segment.permissions)).count() == 0 {
                let offset = segment.offset & !(PAGE_SIZE - 1);
                missing.push(Region {
                    range: range.start & !(PAGE_SIZE - 1)..range.end,
                    permissions: Some(segment.permissions),
                    file: Some(MappedFile { path: module.path().to_owned(), offset, is_deleted: false }),
                });
            }
        }
        missing.append(&mut self.regions);
        *self = Self::new(missing);
    }
}
