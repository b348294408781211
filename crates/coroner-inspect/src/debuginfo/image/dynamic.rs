//! Finds the dynamic symbols of a file that has no section table, such as one copied from memory.

use super::{Image, SegmentKind, Symbol, elf};
use crate::bytes::uint;

const DT_STRTAB: u64 = 5;
const DT_SYMTAB: u64 = 6;
const DT_VERSYM: u64 = 0x6fff_fff0;
const DT_GNU_HASH: u64 = 0x6fff_fef5;
const DT_HASH: u64 = 4;

pub(super) fn symbols(image: &Image) -> Option<Vec<Symbol>> {
    let dynamic = image.segment_data(image.segment(SegmentKind::Dynamic)?)?;
    let value = |tag| dynamic.chunks_exact(16).find(|entry| uint(entry) == tag).map(|entry| uint(&entry[8..]));
    let (table, strings) = (value(DT_SYMTAB)?, value(DT_STRTAB)?);
    // The table has no size of its own, but every linker puts one of these directly after it.
    let followers = [DT_STRTAB, DT_VERSYM, DT_GNU_HASH, DT_HASH].into_iter().filter_map(value);
    let end = followers.filter(|&address| address > table).min()?;
    let strings_offset = image.bytes_from(strings)?.as_ptr().addr() - image.data().as_ptr().addr();
    let table = image.bytes_from(table)?.get(..usize::try_from(end - table).ok()?)?;
    Some(elf::read_symbols(image, table, strings_offset as u64))
}
