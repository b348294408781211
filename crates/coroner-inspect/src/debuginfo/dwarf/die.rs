//! A handle to one debugging information entry, whose attributes are decoded when asked for.

use std::ops::Range;

use gimli::{Abbreviation, DwAt, DwTag, DwarfFileType, EntriesRaw, Reader, UnitOffset, constants as dw};

use super::unit::CodeAttributes;
use super::{AttributeValue, Expression, Language, Slice, UnitRef};

/// An inlined copy leads to its abstract origin, and that to a declaration. More means a cycle.
const MAX_ORIGINS: usize = 8;

#[derive(Clone, Copy)]
pub(crate) struct Die<'a> {
    pub unit: UnitRef<'a>,
    pub offset: UnitOffset,
    abbreviation: &'a Abbreviation,
    attributes: Slice,
}

impl PartialEq for Die<'_> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.unit.unit, other.unit.unit) && self.offset == other.offset
    }
}

impl<'a> Die<'a> {
    pub(super) fn read(unit: UnitRef<'a>, offset: UnitOffset) -> Option<Self> {
        let raw = unit.raw();
        let mut attributes = offset.is_in_bounds(&raw.header).then(|| raw.header.range_from(offset..).ok())??;
        let abbreviation = raw.abbreviations.get(attributes.read_uleb128().ok()?)?;
        Some(Self { unit, offset, abbreviation, attributes })
    }

    /// A number that no other entry has, for as long as the debug info is open.
    pub fn identity(self) -> usize {
        self.attributes.as_ptr().addr()
    }

    pub fn tag(self) -> DwTag {
        self.abbreviation.tag()
    }

    pub fn has(self, name: DwAt) -> bool {
        self.abbreviation.attributes().iter().any(|spec| spec.name() == name)
    }

    pub fn attribute(self, name: DwAt) -> Option<AttributeValue> {
        self.decode(name).map(|attribute| attribute.value())
    }

    /// The value as its form encodes it, which tells a signed constant from an unsigned one.
    pub fn raw_attribute(self, name: DwAt) -> Option<AttributeValue> {
        self.decode(name).map(|attribute| attribute.raw_value())
    }

    fn decode(self, name: DwAt) -> Option<gimli::Attribute<Slice>> {
        let specs = self.abbreviation.attributes();
        let index = specs.iter().position(|spec| spec.name() == name)?;
        let raw = self.unit.raw();
        let mut entries = EntriesRaw::new(self.attributes, raw.encoding(), &raw.abbreviations, UnitOffset(0));
        entries.skip_attributes(&specs[..index]).ok()?;
        entries.read_attribute(specs[index]).ok()
    }

    pub fn number(self, name: DwAt) -> Option<u64> {
        self.raw_attribute(name)?.udata_value()
    }

    pub fn flag(self, name: DwAt) -> bool {
        matches!(self.attribute(name), Some(AttributeValue::Flag(true)))
    }

    pub fn string(self, name: DwAt) -> Option<&'a [u8]> {
        self.unit.string(self.attribute(name)?)
    }

    pub fn address(self, name: DwAt) -> Option<u64> {
        self.unit.address(self.attribute(name)?)
    }

    pub fn expression(self, name: DwAt) -> Option<Expression> {
        self.attribute(name)?.exprloc_value()
    }

    pub fn reference(self, name: DwAt) -> Option<Self> {
        match self.attribute(name)? {
            AttributeValue::UnitRef(offset) => self.unit.die(offset),
            AttributeValue::DebugInfoRef(offset) => self.unit.die_in_file(offset),
            AttributeValue::DebugInfoRefSup(offset) => self.unit.die_in(self.unit.dwarf.supplement.as_ref()?, offset),
            AttributeValue::DebugTypesRef(signature) => self.unit.type_with_signature(signature),
            _ => None,
        }
    }

    /// This entry, then those that it is a copy or the definition of.
    pub fn origins(self) -> impl Iterator<Item = Self> {
        let origin =
            |die: Self| die.reference(dw::DW_AT_abstract_origin).or_else(|| die.reference(dw::DW_AT_specification));
        let mut last = None;
        // Unlike `successors`, this follows a reference only when the next item is asked for.
        let next = move || {
            last = last.map_or(Some(self), origin);
            last
        };
        std::iter::from_fn(next).fuse().take(MAX_ORIGINS)
    }

    /// The first of `origins` that has the attribute.
    pub fn holder(self, name: DwAt) -> Option<Self> {
        self.origins().find(|die| die.has(name))
    }

    pub fn name(self) -> Option<&'a [u8]> {
        self.holder(dw::DW_AT_name)?.string(dw::DW_AT_name)
    }

    pub fn linkage_name(self) -> Option<&'a [u8]> {
        self.origins()
            .find_map(|die| die.string(dw::DW_AT_linkage_name).or_else(|| die.string(dw::DW_AT_MIPS_linkage_name)))
    }

    /// The linkage name or else the plain name, and whether the linker knows it by that.
    pub(super) fn best_name(self) -> Option<(Slice, bool)> {
        let mut plain = None;
        for die in self.origins() {
            let string = |name| die.unit.file.sections.attr_string(die.unit.raw(), die.attribute(name)?).ok();
            if let Some(name) = string(dw::DW_AT_linkage_name).or_else(|| string(dw::DW_AT_MIPS_linkage_name)) {
                return Some((name, true));
            }
            plain = plain.or_else(|| {
                Some((string(dw::DW_AT_name)?, matches!(die.unit.language(), Language::C | Language::Assembly)))
            });
        }
        plain
    }

    /// The entry for its type. There is none for `void`.
    pub fn type_entry(self) -> Option<Self> {
        self.holder(dw::DW_AT_type)?.reference(dw::DW_AT_type)
    }

    pub fn children(self) -> impl Iterator<Item = Self> {
        let mut walker = self.unit.walk(self.offset);
        let has_children = walker.next().is_some_and(|this| {
            walker.skip(&this);
            this.shape.has_children
        });
        std::iter::from_fn(move || {
            loop {
                let visit = has_children.then(|| walker.next())??;
                walker.skip_children(&visit);
                if visit.depth == 1 {
                    return self.unit.die(visit.offset);
                }
            }
        })
        .fuse()
    }

    pub fn children_tagged(self, tag: DwTag) -> impl Iterator<Item = Self> {
        self.children().filter(move |child| child.tag() == tag)
    }

    pub fn has_code(self) -> bool {
        self.has(dw::DW_AT_high_pc) || self.has(dw::DW_AT_ranges)
    }

    pub fn ranges(self) -> Vec<Range<u64>> {
        let mut ranges = Vec::new();
        let attributes = CodeAttributes {
            low: self.attribute(dw::DW_AT_low_pc),
            high: self.attribute(dw::DW_AT_high_pc),
            list: self.attribute(dw::DW_AT_ranges),
        };
        attributes.for_each_range(self.unit, |range| ranges.push(range));
        ranges
    }

    /// The entries of a location attribute. A single expression covers every address.
    pub fn locations(self, name: DwAt) -> Vec<(Range<u64>, Expression)> {
        match self.expression(name) {
            Some(expression) => vec![(0..u64::MAX, expression)],
            None => {
                let entries = self.location_list(name).and_then(Result::ok).into_iter().flatten().map_while(Result::ok);
                entries.map(|entry| (entry.range.begin..entry.range.end, entry.data)).collect()
            }
        }
    }

    pub(super) fn location_list(self, name: DwAt) -> Option<gimli::Result<gimli::LocListIter<Slice>>> {
        let value = self.attribute(name)?;
        let (file, raw) = (self.unit.file, self.unit.raw());
        let (lists, encoding, addresses) = (file.locations(), raw.encoding(), &file.sections.debug_addr);
        let offset = match value {
            AttributeValue::LocationListsRef(offset) => Ok(offset),
            AttributeValue::DebugLocListsIndex(index) => lists.get_offset(encoding, raw.loclists_base, index),
            _ => return None,
        };
        Some(offset.and_then(|offset| match file.sections.file_type {
            DwarfFileType::Main => lists.locations(offset, encoding, raw.low_pc, addresses, raw.addr_base),
            DwarfFileType::Dwo => lists.locations_dwo(offset, encoding, raw.low_pc, addresses, raw.addr_base),
        }))
    }

    pub fn location_at(self, name: DwAt, address: u64) -> Option<Expression> {
        self.locations(name).into_iter().find(|(range, _)| range.contains(&address)).map(|(_, expression)| expression)
    }
}
