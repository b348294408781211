//! Reads a unit's address ranges without parsing all its abbreviations and its line table's header.
//! clang writes no `.debug_aranges`, so the first query has to do this for every unit.

use std::ops::Range;
use std::sync::Arc;

use gimli::{DebugAbbrev, DebugAbbrevOffset, LittleEndian, Reader, Section, UnitHeader, constants as dw};

use super::unit::Unit;
use super::{AttributeValue, Dwarf, Slice, UnitRef};

/// The bytes of the abbreviation with `code`, as a table of its own.
fn lone_abbreviation(mut table: Slice, code: u64) -> Option<Vec<u8>> {
    loop {
        let start = table;
        let found = table.read_uleb128().ok().filter(|&found| found != 0)?;
        table.skip_leb128().and_then(|()| table.skip(1)).ok()?;
        while let (name @ 1.., form) | (name, form @ 1..) = (table.read_uleb128().ok()?, table.read_uleb128().ok()?) {
            if name != 0 && form == u64::from(dw::DW_FORM_implicit_const.0) {
                table.skip_leb128().ok()?;
            }
        }
        if found == code {
            return Some([&start[..start.len() - table.len()], &[0]].concat());
        }
    }
}

/// `None` if the root entry does not tell.
pub(super) fn code_ranges(dwarf: &Dwarf, header: UnitHeader<Slice>) -> Option<Vec<Range<u64>>> {
    let sections = &dwarf.main.sections;
    let mut table = *sections.debug_abbrev.reader();
    table.skip(header.debug_abbrev_offset().0).ok()?;
    let root_offset = Some(header.root_offset()).filter(|offset| offset.is_in_bounds(&header))?;
    let lone = lone_abbreviation(table, header.range_from(root_offset..).ok()?.read_uleb128().ok()?)?;
    let abbreviations = Arc::new(DebugAbbrev::new(&lone, LittleEndian).abbreviations(DebugAbbrevOffset(0)).ok()?);
    let root = header.entry(&abbreviations, root_offset).ok()?;
    let base = |name, other| {
        root.attr(name).or_else(|| root.attr(other)).and_then(|attribute| attribute.offset_value()).unwrap_or(0)
    };
    let mut raw = gimli::Unit {
        header,
        abbreviations: abbreviations.clone(),
        name: None,
        comp_dir: None,
        low_pc: 0,
        str_offsets_base: gimli::DebugStrOffsetsBase(0),
        addr_base: gimli::DebugAddrBase(base(dw::DW_AT_addr_base, dw::DW_AT_GNU_addr_base)),
        loclists_base: gimli::DebugLocListsBase(0),
        rnglists_base: gimli::DebugRngListsBase(base(dw::DW_AT_rnglists_base, dw::DW_AT_GNU_ranges_base)),
        line_program: None,
        dwo_id: None,
    };
    let low: Option<AttributeValue> = root.attr_value(dw::DW_AT_low_pc);
    raw.low_pc = low.and_then(|low| sections.attr_address(&raw, low).ok()?).unwrap_or(0);
    let unit = Unit::new(raw);
    let root = UnitRef { dwarf, file: &dwarf.main, unit: &unit }.root()?;
    if root.tag() == dw::DW_TAG_partial_unit { Some(Vec::new()) } else { root.has_code().then(|| root.ranges()) }
}
