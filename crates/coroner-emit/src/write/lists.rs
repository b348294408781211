//! `.debug_rnglists` and `.debug_loclists`, which have the same frame.

use std::ops::Range;

use gimli::constants as dw;

use super::body::Body;
use super::{Section, Value};
use crate::unit::code::Position;

/// Where the table of offsets starts.
pub(super) const HEADER_SIZE: u32 = 12;

pub(super) struct Lists<'a> {
    pub entries: Section<'a>,
    offsets: Vec<u32>,
    /// The one kind of entry whose code differs between the two.
    start_end: u8,
}

impl<'a> Lists<'a> {
    pub fn of_ranges() -> Self {
        Self { entries: Section::new(".debug_rnglists"), offsets: Vec::new(), start_end: dw::DW_RLE_start_end.0 }
    }

    pub fn of_locations() -> Self {
        Self { entries: Section::new(".debug_loclists"), offsets: Vec::new(), start_end: dw::DW_LLE_start_end.0 }
    }

    /// Returns the index of the list.
    pub fn begin(&mut self) -> u32 {
        self.offsets.push(self.entries.here());
        self.offsets.len() as u32 - 1
    }

    /// Begins a list within one function, whose start has this index in `.debug_addr`.
    pub fn begin_in(&mut self, body: &Body, address: u32) -> u32 {
        let index = self.begin();
        if body.is_rigid {
            self.entries.byte(dw::DW_RLE_base_addressx.0);
            self.entries.unsigned(address);
        }
        index
    }

    pub fn range(&mut self, body: &Body<'a>, range: Range<Position>) {
        self.entries.byte(if body.is_rigid { dw::DW_RLE_offset_pair.0 } else { self.start_end });
        for position in [range.start, range.end] {
            if body.is_rigid {
                self.entries.unsigned(position.0);
            } else {
                self.entries.relocated(Value::Absolute(body.address(position)), 8);
            }
        }
    }

    pub fn whole_function(&mut self, body: &Body<'a>, address: u32) {
        if !body.is_rigid {
            return self.range(body, body.extent.start..body.extent.end);
        }
        self.indexed_range(address, body.extent.end.0);
    }

    pub fn indexed_range(&mut self, address: u32, length: u32) {
        self.entries.byte(dw::DW_RLE_startx_length.0);
        self.entries.unsigned(address);
        self.entries.unsigned(length);
    }

    pub fn end(&mut self) {
        self.entries.byte(dw::DW_RLE_end_of_list.0);
    }

    /// `None` if there is no list.
    pub fn finish(self) -> Option<Section<'a>> {
        let (mut section, count) = (Section::versioned(self.entries.name, 5, &[8, 0]), self.offsets.len() as u64);
        section.fixed(count, 4);
        self.offsets.into_iter().for_each(|offset| section.fixed(4 * count + u64::from(offset), 4));
        section.append(self.entries);
        (count > 0).then(|| section.close())
    }
}
