//! Reads a unit strictly. The rest of this folder skips what is wrong; this says what it is.

use std::ops::Range;

use gimli::{Attribute, Result, constants as dw};

use super::{AttributeValue, Die, Expression, Slice, UnitRef};

impl<'a> UnitRef<'a> {
    /// Visits each entry with its depth and attributes, up to the first that cannot be read.
    pub fn for_each_entry(self, mut visit: impl FnMut(Die<'a>, usize, &[Attribute<Slice>])) -> Result<()> {
        let mut entries = self.raw().entries();
        while let Some(entry) = entries.next_dfs()? {
            if let Some(die) = self.die(entry.offset()) {
                visit(die, entry.depth().max(0) as usize, entry.attrs());
            }
        }
        Ok(())
    }

    /// Whether the file that an attribute's value is in, if it is in another, has been found.
    pub fn can_reach(self, value: AttributeValue) -> bool {
        !matches!(value, AttributeValue::DebugInfoRefSup(_) | AttributeValue::DebugStrRefSup(_))
            || self.dwarf.supplement.is_some()
    }

    pub fn check_string(self, value: AttributeValue) -> Result<()> {
        self.file.sections.attr_string(self.raw(), value).map(drop)
    }

    pub fn is_split(self) -> bool {
        self.file.sections.file_type == gimli::DwarfFileType::Dwo
    }

    pub fn is_by_gcc(self) -> bool {
        self.root().and_then(|root| root.string(dw::DW_AT_producer)).is_some_and(|name| name.starts_with(b"GNU "))
    }

    /// The code that has rows.
    pub fn code_with_lines(self) -> Vec<Range<u64>> {
        self.lines().code_ranges()
    }

    /// The first thing that is wrong with the line table.
    pub fn line_table_problem(self) -> Option<String> {
        let (mut rows, mut is_open) = (self.raw().line_program.clone()?.rows(), false);
        loop {
            match rows.next_row() {
                Err(error) => return Some(format!("cannot be read: {error}")),
                Ok(None) => return is_open.then(|| "has a last run of rows that is never ended".into()),
                Ok(Some((header, row))) if !row.end_sequence() && row.file(header).is_none() => {
                    return Some(format!("has a row in file {}, which is not in its list of files", row.file_index()));
                }
                Ok(Some((_, row))) => is_open = !row.end_sequence(),
            }
        }
    }
}

impl Die<'_> {
    /// Where it is in its section, as dumps of the debug info show it.
    pub fn section_offset(self) -> u64 {
        (self.unit.raw().header.offset().0 + self.offset.0) as u64
    }

    /// Its ranges as they are written, even those that are backwards or not in the code.
    pub fn stated_ranges(self) -> Result<Vec<Range<u64>>> {
        let (sections, raw) = (&self.unit.file.sections, self.unit.raw());
        if let Some(list) = self.attribute(dw::DW_AT_ranges) {
            let ranges = sections.attr_ranges(raw, list)?.into_iter().flatten();
            return ranges.map(|range| range.map(|range| range.begin..range.end)).collect();
        }
        let (Some(low), Some(high)) = (self.attribute(dw::DW_AT_low_pc), self.attribute(dw::DW_AT_high_pc)) else {
            return Ok(Vec::new());
        };
        let start = sections.attr_address(raw, low)?.ok_or(gimli::Error::UnsupportedAttributeForm(dw::DW_FORM_null))?;
        let end =
            sections.attr_address(raw, high)?.unwrap_or_else(|| start.wrapping_add(high.udata_value().unwrap_or(0)));
        Ok(std::iter::once(start..end).collect())
    }

    /// Like `locations`, for its own location.
    pub fn stated_locations(self) -> Result<Vec<(Range<u64>, Expression)>> {
        if let Some(expression) = self.expression(dw::DW_AT_location) {
            return Ok(vec![(0..u64::MAX, expression)]);
        }
        let entries = self.location_list(dw::DW_AT_location).transpose()?.into_iter().flatten();
        entries.map(|entry| entry.map(|entry| (entry.range.begin..entry.range.end, entry.data))).collect()
    }
}
