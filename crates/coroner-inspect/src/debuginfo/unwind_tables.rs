//! Finds call frame information in a file, and indexes it where the file has no sorted table.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use coroner_core::unwind::{CallFrameInfo, Rule};

use super::FileAddress;
use super::image::{Image, PartialTable, SegmentKind, TableEntry};
use super::range_map::RangeMap;

#[derive(Clone, Copy)]
pub(super) enum Format {
    EhFrame,
    DebugFrame,
}

pub(super) struct UnwindTable {
    image: Arc<Image>,
    format: Format,
    index: OnceLock<RangeMap<usize>>,
}

impl UnwindTable {
    pub fn new(image: Arc<Image>, format: Format) -> Self {
        Self { image, format, index: OnceLock::new() }
    }

    fn info(&self) -> Option<CallFrameInfo<'_>> {
        Some(self.find()?.with_address_size(self.image.address_size))
    }

    fn find(&self) -> Option<CallFrameInfo<'_>> {
        let image = &*self.image;
        if let Format::DebugFrame = self.format {
            return image.section_data(".debug_frame").map(CallFrameInfo::debug_frame);
        }
        let from_header = image.segment(SegmentKind::EhFrameHeader).and_then(|header| {
            CallFrameInfo::from_header(header.address, image.segment_data(header)?, |address| image.bytes_from(address))
        });
        from_header.or_else(|| {
            let section = image.section(".eh_frame")?;
            Some(CallFrameInfo::eh_frame(section.address, image.contents(section)?))
        })
    }

    fn entry(&self, address: u64) -> Option<(CallFrameInfo<'_>, usize)> {
        let info = self.info()?;
        if info.has_search_table() {
            return Some((info, info.search(address)?));
        }
        let index = self.index.get_or_init(|| {
            let code = self.image.code_ranges();
            let mut entries = Vec::new();
            info.for_each_entry(|range, offset| entries.push((range, offset)));
            // Entries of discarded functions stay behind at address 0.
            entries.retain(|(range, _)| range.start != 0 || self.image.arch != Some(coroner_core::Arch::Arm));
            entries.into_iter().filter(|(range, _)| code.iter().any(|code| code.contains(&range.start))).collect()
        });
        Some((info, *index.get(address)?))
    }

    pub fn rule(&self, address: u64) -> Option<Rule<'_>> {
        let (info, offset) = self.entry(address)?;
        info.rule(offset, address)
    }

    pub fn part(&self, addresses: &[FileAddress]) -> Option<PartialTable> {
        let found = addresses.iter().filter_map(|address| self.entry(address.0));
        let entries: std::collections::BTreeMap<_, _> =
            found.filter_map(|(info, offset)| info.entry_bytes(offset)).flatten().collect();
        let entries: Vec<_> = entries
            .into_iter()
            .map(|(offset, bytes)| TableEntry { offset: offset as u64, bytes: bytes.into() })
            .collect();
        let address = self.info().filter(|_| !entries.is_empty())?.address();
        Some(PartialTable {
            section: address.map_or(".debug_frame", |_| ".eh_frame").into(),
            address: address.unwrap_or(0),
            entries,
        })
    }

    /// The code of the function around `address`.
    pub fn code_range(&self, address: u64) -> Option<Range<u64>> {
        let (info, offset) = self.entry(address)?;
        info.code_range(offset).filter(|range| range.contains(&address))
    }
}

struct Loaded<'a>(&'a Image);

impl coroner_core::Memory for Loaded<'_> {
    fn read(&self, address: u64, buffer: &mut [u8]) -> Option<()> {
        buffer.copy_from_slice(self.0.bytes_from(address)?.get(..buffer.len())?);
        Some(())
    }
}

pub(super) fn exidx_rule(image: &Image, address: u64) -> Option<Rule<'static>> {
    let section = image.section(".ARM.exidx")?;
    // The last entry reaches to the end of memory.
    image.code_ranges().iter().any(|code| code.contains(&address)).then_some(())?;
    Rule::from_exidx(section.address, image.contents(section)?, address, &Loaded(image))
}
