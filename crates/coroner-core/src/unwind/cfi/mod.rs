//! Finds the [`Rule`] for an address in `.eh_frame` or `.debug_frame`.
//!
//! gimli can do this too, but its general reader would be a third of the runtime, and can panic.

mod entry;
mod program;
#[cfg(test)]
mod tests;

use core::ops::Range;

use super::reader::Reader;
use super::rule::Rule;

/// The sorted table of `.eh_frame_hdr`: pairs of a function's address and its entry's.
#[derive(Clone, Copy, Debug)]
struct SearchTable<'a> {
    header_address: u64,
    /// Each number is the distance from the header.
    rows: &'a [[u8; 8]],
}

/// One module's call frame information.
///
/// Addresses given to it must be in the same space as those of its sections: both as linked, or
/// both as loaded.
#[derive(Clone, Copy, Debug)]
pub struct CallFrameInfo<'a> {
    section: &'a [u8],
    /// `None` for `.debug_frame`, which is not loaded.
    address: Option<u64>,
    header: Option<SearchTable<'a>>,
    address_size: u8,
}

impl<'a> CallFrameInfo<'a> {
    /// An `.eh_frame` section at `address`.
    pub fn eh_frame(address: u64, section: &'a [u8]) -> Self {
        Self { section, address: Some(address), header: None, address_size: 8 }
    }

    /// The `.eh_frame` section that an `.eh_frame_hdr` at `address` points to. `bytes_from` gives
    /// the bytes from an address to the end of its segment.
    pub fn from_header(
        address: u64,
        header: &'a [u8],
        bytes_from: impl FnOnce(u64) -> Option<&'a [u8]>,
    ) -> Option<Self> {
        // Every linker writes the table in this encoding. Without it, the entries can still be listed.
        const SIGNED_4_FROM_HEADER: u8 = 0x3b;
        let &[1, start_encoding, count_encoding, table_encoding] = header.first_chunk()? else { return None };
        let mut reader = Reader { bytes: header, position: 4 };
        let start = reader.pointer(start_encoding, address)?;
        let count = reader
            .pointer(count_encoding, address)
            .filter(|&count| count > 0 && table_encoding == SIGNED_4_FROM_HEADER);
        let rows = count.and_then(|count| reader.rest().as_chunks().0.get(..count.try_into().ok()?));
        let header = rows.map(|rows| SearchTable { header_address: address, rows });
        Some(Self { section: bytes_from(start)?, address: Some(start), header, address_size: 8 })
    }

    /// A `.debug_frame` section.
    pub fn debug_frame(section: &'a [u8]) -> Self {
        Self { section, address: None, header: None, address_size: 8 }
    }

    /// For a program whose addresses have 4 bytes instead of 8.
    #[must_use]
    pub fn with_address_size(self, address_size: u8) -> Self {
        Self { address_size, ..self }
    }

    /// Whether [`Self::search`] has a sorted table to use.
    pub fn has_search_table(&self) -> bool {
        self.header.is_some()
    }

    /// The offset of the entry that may cover `address`, from the sorted table of `.eh_frame_hdr`.
    pub fn search(&self, address: u64) -> Option<usize> {
        let SearchTable { header_address, rows } = self.header?;
        let place = |distance| header_address.wrapping_add_signed(i32::from_le_bytes(distance).into());
        let after = rows.partition_point(|&[a, b, c, d, ..]| place([a, b, c, d]) <= address);
        place(*rows.get(after.checked_sub(1)?)?.last_chunk()?).checked_sub(self.address?)?.try_into().ok()
    }

    /// Calls `visit` with the code range and offset of each entry.
    pub fn for_each_entry(&self, mut visit: impl FnMut(Range<u64>, usize)) {
        let mut offset = 0;
        loop {
            match self.body_at(offset) {
                Some((body, _)) => {
                    self.code_range(offset).into_iter().for_each(|code| visit(code, offset));
                    offset = body.bytes.len();
                }
                // An entry of length 0 ends `.eh_frame`, but is padding in `.debug_frame`.
                None if self.address.is_none() && self.section.get(offset..offset + 4) == Some(&[0; 4]) => offset += 4,
                None => return,
            }
        }
    }

    /// Where the section is loaded. `.debug_frame` is not.
    pub fn address(&self) -> Option<u64> {
        self.address
    }

    /// The offset and bytes of the entry at `offset`, and of the shared one that it builds on.
    #[doc(hidden)]
    pub fn entry_bytes(&self, offset: usize) -> Option<[(usize, &'a [u8]); 2]> {
        let whole = |offset| Some((offset, self.body_at(offset)?.0.bytes.get(offset..)?));
        Some([whole(offset)?, whole(self.body_at(offset)?.1?)?])
    }

    /// The code covered by the entry at `offset`.
    pub fn code_range(&self, offset: usize) -> Option<Range<u64>> {
        Some(self.entry_at(offset)?.code)
    }

    /// The rule for `address`, if the entry at `offset` covers it.
    pub fn rule(&self, offset: usize, address: u64) -> Option<Rule<'a>> {
        let entry = self.entry_at(offset).filter(|entry| entry.code.contains(&address))?;
        program::rule(&entry, self.section, self.address.unwrap_or(0), address)
    }
}
