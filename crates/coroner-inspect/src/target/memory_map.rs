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

    /// From text like that of `/proc/PID/maps`.
    pub(super) fn parse(text: &[u8]) -> Self {
        Self::new(text.split(|&byte| byte == b'\n').filter_map(parse_region).collect())
    }

    pub fn text(&self) -> Vec<u8> {
        let line = |region: &Region| {
            let (Range { start, end }, file) = (&region.range, region.file.as_ref());
            let mut line = format!(
                "{start:x}-{end:x} {}p {:08x} 00:00 0 ",
                region.permissions().letters(),
                file.map_or(0, |file| file.offset)
            )
            .into_bytes();
            line.extend(
                file.into_iter()
                    .flat_map(|file| file.path.as_os_str().as_encoded_bytes())
                    .map(|&byte| if byte == b'\n' { b'?' } else { byte }),
            );
            line.extend(if file.is_some_and(|file| file.is_deleted) { &b" (deleted)\n"[..] } else { b"\n" });
            line
        };
        self.regions.iter().flat_map(line).collect()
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

/// A line of `maps`: range, permissions, offset, device, inode, and a path that may hold spaces.
fn parse_region(line: &[u8]) -> Option<Region> {
    let mut fields = line.splitn(6, |&byte| byte == b' ');
    let mut text = || str::from_utf8(fields.next()?).ok();
    let number = |digits| u64::from_str_radix(digits, 16).ok();
    let (start, end) = text()?.split_once('-')?;
    let (mode, offset) = (text()?, number(text()?)?);
    let path = fields.nth(2).unwrap_or_default().trim_ascii_start();
    Some(Region {
        range: number(start)?..number(end)?,
        permissions: Some(Permissions {
            read: mode.contains('r'),
            write: mode.contains('w'),
            execute: mode.contains('x'),
        }),
        file: path.starts_with(b"/").then(|| MappedFile::new(path, offset)),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_keeps_its_spaces_and_loses_its_deleted_mark() {
        let region = parse_region(b"7f00-7f10 r-xp 00002000 fe:00 42      /tmp/a b.so (deleted)").unwrap();
        assert_eq!(region.range, 0x7f00..0x7f10);
        assert!(region.permissions().execute && !region.permissions().write);
        assert_eq!(region.file, Some(MappedFile { path: "/tmp/a b.so".into(), offset: 0x2000, is_deleted: true }));
        assert_eq!(parse_region(b"1000-2000 rw-p 00000000 00:00 0 ").unwrap().file, None);
    }
}
