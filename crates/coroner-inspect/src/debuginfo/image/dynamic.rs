//! What the dynamic linker sees of a file.

use super::{Image, SegmentKind, Symbol, elf};
use crate::bytes::uint;
use crate::text::until_nul;

const DT_STRTAB: u64 = 5;
const DT_SYMTAB: u64 = 6;
const DT_VERSYM: u64 = 0x6fff_fff0;
const DT_GNU_HASH: u64 = 0x6fff_fef5;
const DT_HASH: u64 = 4;
const DT_SYMBOLIC: u64 = 16;
const DT_FLAGS: u64 = 30;
const DF_SYMBOLIC: u64 = 2;

fn value(image: &Image, tag: u64) -> Option<u64> {
    let dynamic = image.segment_data(image.segment(SegmentKind::Dynamic)?)?;
    dynamic.chunks_exact(16).find(|entry| uint(entry) == tag).map(|entry| uint(&entry[8..]))
}

/// Whether it defines `name` so that all modules share one definition. `None` if that cannot be told.
pub(crate) fn exports(image: &Image, name: &[u8]) -> Option<bool> {
    let (table, names) = (image.section_data(".dynsym")?, image.section_data(".dynstr")?);
    let is_symbolic =
        value(image, DT_SYMBOLIC).is_some() || value(image, DT_FLAGS).is_some_and(|flags| flags & DF_SYMBOLIC != 0);
    let is_it = |entry: &[u8]| {
        let (is_visible, is_defined) = (entry[5] & 3 == 0, uint(&entry[6..8]) != 0);
        is_visible && is_defined && names.get(uint(&entry[..4]) as usize..).is_some_and(|rest| until_nul(rest) == name)
    };
    Some(!is_symbolic && table.chunks_exact(24).any(is_it))
}

/// For a file that has no section table, such as one copied from memory.
pub(super) fn symbols(image: &Image) -> Option<Vec<Symbol>> {
    let value = |tag| value(image, tag);
    let (table, strings) = (value(DT_SYMTAB)?, value(DT_STRTAB)?);
    // The table has no size of its own, but every linker puts one of these directly after it.
    let followers = [DT_STRTAB, DT_VERSYM, DT_GNU_HASH, DT_HASH].into_iter().filter_map(value);
    let end = followers.filter(|&address| address > table).min()?;
    let strings_offset = image.bytes_from(strings)?.as_ptr().addr() - image.data().as_ptr().addr();
    let table = image.bytes_from(table)?.get(..usize::try_from(end - table).ok()?)?;
    Some(elf::read_symbols(image, table, strings_offset as u64))
}
