//! Rebuilds a module's file from memory: the vDSO has no other, and a library may have been deleted.

use coroner_core::Memory;

use super::Module;
use crate::bytes::{Bytes, uint, uint_at};
use crate::debuginfo::image::{Image, SegmentKind};

const MAX_SIZE: u64 = 512 << 20;
const SECTION_TABLE_OFFSET: usize = 0x28;
const SECTION_COUNT: usize = 0x3c;

pub(super) fn image(module: &Module, memory: &dyn Memory) -> Option<Image> {
    let size = module.loaded_segments().map(|(_, segment)| segment.offset.saturating_add(segment.file_size)).max()?;
    // A core usually has the first page alone; find that out before allocating.
    let is_present = |start: u64, size: u64| size == 0 || memory.read_uint(start.wrapping_add(size - 1), 1).is_some();
    if !(64..MAX_SIZE).contains(&size)
        || !module.loaded_segments().all(|(range, segment)| is_present(range.start, segment.file_size))
    {
        return None;
    }
    let mut data = vec![0; size as usize];
    for (range, segment) in module.loaded_segments() {
        memory.read(range.start, &mut data[segment.offset as usize..][..segment.file_size as usize])?;
    }
    if !(module.path().starts_with("[vdso]") && append_section_table(&mut data, module.range().start, memory).is_some())
    {
        data.get_mut(SECTION_TABLE_OFFSET..SECTION_TABLE_OFFSET + 8)?.fill(0);
        data.get_mut(SECTION_COUNT..SECTION_COUNT + 4)?.fill(0);
    }
    undo_dynamic_relocation(&mut data, module);
    Image::parse(module.path().to_owned(), Bytes::Owned(data)).ok()
}

/// The kernel maps the vDSO whole, including what follows its one segment.
fn append_section_table(data: &mut Vec<u8>, start: u64, memory: &dyn Memory) -> Option<()> {
    let size =
        uint_at(data, SECTION_TABLE_OFFSET as u64, 8)?.checked_add(uint_at(data, SECTION_COUNT as u64, 2)? * 64)?;
    let mut whole = vec![0; Some(size).filter(|&size| size < 1 << 20)? as usize];
    memory.read(start, &mut whole)?;
    *data = whole;
    Some(())
}

/// glibc's loader adds the load bias to the addresses in the dynamic section.
fn undo_dynamic_relocation(data: &mut [u8], module: &Module) -> Option<()> {
    let dynamic = module.segment(SegmentKind::Dynamic)?;
    let entries =
        data.get_mut(usize::try_from(dynamic.offset).ok()?..)?.get_mut(..usize::try_from(dynamic.file_size).ok()?)?;
    for entry in entries.chunks_exact_mut(16) {
        let value = uint(&entry[8..]);
        if module.range().contains(&value) {
            entry[8..].copy_from_slice(&module.file_address(value).0.to_le_bytes());
        }
    }
    Some(())
}
