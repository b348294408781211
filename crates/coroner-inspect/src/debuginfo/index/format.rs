//! The header of an index, and the constants that its reader and writer share.

use crate::bytes::{slice, uint_at};
use crate::debuginfo::image::Image;

pub(in crate::debuginfo) const MAGIC: &[u8] = b"CORONIDX";
const VERSION: u32 = 1;
pub(super) const SUFFIX: &str = ".cidx";
/// The checksum covers everything from here on.
const CHECKED_FROM: usize = 16;
const HEADER_SIZE: u64 = 56;

pub(super) const ROWS_PER_BLOCK: usize = 32;
pub(super) const BLOCK_SIZE: usize = 12;
pub(super) const FILE_SIZE: usize = 8;

/// The bits of a row's first byte.
pub(super) mod row {
    /// The distance from the last row, or 0 if a number follows.
    pub const DISTANCE: u8 = 0x0f;
    pub const LINE: u8 = 0x10;
    pub const COLUMN: u8 = 0x20;
    pub const DISCRIMINATOR: u8 = 0x40;
    pub const FILE_AND_SCOPE: u8 = 0x80;
}

/// The bits of a scope's first byte.
pub(super) mod scope {
    pub const INLINED: u8 = 1;
    pub const SYMBOL: u8 = 2;
    pub const QUALIFIED: u8 = 4;
}

/// The state that rows change. Files and scopes count from 1, and 0 is none.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Row {
    pub file: u32,
    pub line: u32,
    pub column: u32,
    pub discriminator: u32,
    pub scope: u32,
}

/// What an index was made from. Build ids can be forced, so they alone do not show that it is current.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Fingerprint {
    /// Of where the code lies, which stripping does not change.
    pub code: u32,
    /// Of the DWARF in the binary itself, or 0 if it had none.
    pub dwarf: u32,
}

impl Fingerprint {
    pub fn of(binary: &Image) -> Self {
        let code: Vec<u8> =
            binary.code_ranges().iter().flat_map(|range| [range.start, range.end]).flat_map(u64::to_le_bytes).collect();
        let dwarf = binary.has_dwarf().then(|| {
            let sizes = [".debug_info", ".debug_str"]
                .map(|name| binary.stored_section(name).map_or(0, |data| data.len() as u32));
            let lines = [".debug_line", ".debug_line_str"]
                .map(|name| libdeflater::crc32(binary.stored_section(name).unwrap_or_default()));
            libdeflater::crc32(
                &[sizes, lines].as_flattened().iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>(),
            )
            .max(1)
        });
        Self { code: libdeflater::crc32(&code), dwarf: dwarf.unwrap_or(0) }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Header {
    pub address_size: u8,
    /// It was made from DWARF of which no part was missing.
    pub is_complete: bool,
    pub fingerprint: Fingerprint,
}

/// The parts of the file after the header, in order.
pub(super) struct Tables<T> {
    pub build_id: T,
    pub blocks: T,
    pub files: T,
    pub rows: T,
    pub scopes: T,
    pub strings: T,
}

/// `None` if a table is too large for its 32-bit size.
pub(super) fn assemble(header: Header, tables: Tables<Vec<u8>>) -> Option<Vec<u8>> {
    let tables = [tables.build_id, tables.blocks, tables.files, tables.rows, tables.scopes, tables.strings];
    let mut file =
        [MAGIC, &VERSION.to_le_bytes(), &[0; 4], &[header.address_size, header.is_complete.into(), 0, 0, 0, 0, 0, 0]]
            .concat();
    file.extend([header.fingerprint.code, header.fingerprint.dwarf].into_iter().flat_map(u32::to_le_bytes));
    for table in &tables {
        file.extend(u32::try_from(table.len()).ok()?.to_le_bytes());
    }
    tables.iter().for_each(|table| file.extend_from_slice(table));
    let checksum = libdeflater::crc32(&file[CHECKED_FROM..]);
    file[CHECKED_FROM - 4..CHECKED_FROM].copy_from_slice(&checksum.to_le_bytes());
    Some(file)
}

/// The header, and where each table lies.
pub(super) fn parse(file: &[u8]) -> Result<(Header, Tables<std::ops::Range<usize>>), &'static str> {
    const DAMAGED: &str = "is a damaged index";
    let word = |offset| uint_at(file, offset, 4).map(|word| word as u32).ok_or(DAMAGED);
    if !file.starts_with(MAGIC) {
        return Err(DAMAGED);
    }
    if word(8)? != VERSION {
        return Err("is an index of another version of coroner");
    }
    let fingerprint = Fingerprint { code: word(24)?, dwarf: word(28)? };
    if word(12)? != libdeflater::crc32(&file[CHECKED_FROM..]) {
        return Err(DAMAGED);
    }
    let (mut field, mut end) = (32, HEADER_SIZE);
    let mut next = || {
        let (start, size) = (end, u64::from(word(field)?));
        (field, end) = (field + 4, start + size);
        slice(file, start, size).map(|_| start as usize..end as usize).ok_or(DAMAGED)
    };
    let tables =
        Tables { build_id: next()?, blocks: next()?, files: next()?, rows: next()?, scopes: next()?, strings: next()? };
    Ok((Header { address_size: file[16], is_complete: file[17] == 1, fingerprint }, tables))
}

pub(super) fn push_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline]
pub(super) fn take_number(input: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = *input.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

/// A change of a 32-bit value as a number that is small if the change is, in either direction.
pub(super) fn difference(old: u32, new: u32) -> u64 {
    let change = new.wrapping_sub(old) as i32;
    ((change << 1) ^ (change >> 31)) as u32 as u64
}

#[inline]
pub(super) fn apply_difference(old: u32, difference: u64) -> u32 {
    old.wrapping_add((difference >> 1) as u32 ^ (difference as u32 & 1).wrapping_neg())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded_proptest())]
        #[test]
        fn numbers_and_differences_round_trip(number: u64, old: u32, new: u32) {
            let mut bytes = Vec::new();
            push_number(&mut bytes, number);
            prop_assert_eq!(take_number(&mut &bytes[..]), Some(number));
            prop_assert_eq!(apply_difference(old, difference(old, new)), new);
        }
    }
}
