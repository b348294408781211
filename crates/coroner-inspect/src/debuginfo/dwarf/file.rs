//! The DWARF sections of one file, and the way from an address or offset to a unit.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use gimli::{DebugInfoOffset, DebugTypeSignature, LittleEndian, SectionId, UnitHeader, UnitType};
use rustc_hash::{FxHashMap, FxHashSet};

use super::unit::Unit;
use super::{Die, Slice, UnitRef};
use crate::debuginfo::image::Image;
use crate::debuginfo::range_map::RangeMap;

/// The sections that every query needs. The rest are loaded on demand or never.
const EAGER_SECTIONS: [SectionId; 11] = [
    SectionId::DebugInfo,
    SectionId::DebugLine,
    SectionId::DebugStr,
    SectionId::DebugAbbrev,
    SectionId::DebugAddr,
    SectionId::DebugAranges,
    SectionId::DebugLineStr,
    SectionId::DebugRanges,
    SectionId::DebugRngLists,
    SectionId::DebugStrOffsets,
    SectionId::DebugTypes,
];

struct Slot {
    header: UnitHeader<Slice>,
    unit: OnceLock<Option<Box<Unit>>>,
}

pub(crate) struct DwarfFile {
    pub(super) sections: gimli::Dwarf<Slice>,
    locations: OnceLock<gimli::LocationLists<Slice>>,
    /// The units of `.debug_info` in order, then those of `.debug_types`.
    slots: Vec<Slot>,
    info_unit_count: usize,
    /// Units by address, from `.debug_aranges`.
    listed: OnceLock<(RangeMap<usize>, FxHashSet<usize>)>,
    /// Units by address that `.debug_aranges` leaves out, which takes longer to find.
    unlisted: OnceLock<RangeMap<usize>>,
    type_units: OnceLock<FxHashMap<DebugTypeSignature, usize>>,
    code: Vec<Range<u64>>,
    /// Owns the bytes that all of the above point into.
    pub(super) image: Arc<Image>,
}

/// The contents of a section, for storing beside the `Arc` that owns them.
fn section(image: &Arc<Image>, id: SectionId) -> Slice {
    let bytes = image.section_data(id.name()).unwrap_or_default();
    // SAFETY: an image never moves or changes a section's bytes, and every `Slice` is kept either in
    // a `DwarfFile` that holds this `Arc`, or in a value that borrows that file.
    let bytes = unsafe { std::slice::from_raw_parts(bytes.as_ptr(), bytes.len()) };
    Slice::new(bytes, LittleEndian)
}

impl DwarfFile {
    pub fn new(image: Arc<Image>) -> Self {
        if image.section(".debug_info").is_some_and(|section| section.is_compressed()) {
            // `.debug_info` is about as large as all the others together.
            std::thread::scope(|scope| {
                let rest = || EAGER_SECTIONS[1..].iter().for_each(|id| _ = image.section_data(id.name()));
                _ = std::thread::Builder::new().spawn_scoped(scope, rest);
                image.section_data(".debug_info");
            });
        }
        let load = |id| if EAGER_SECTIONS.contains(&id) { section(&image, id) } else { Slice::default() };
        let Ok(sections) = gimli::Dwarf::load(|id| Ok::<_, std::convert::Infallible>(load(id)));
        let slot = |header: gimli::Result<_>| {
            let problem = |error| image.note_problem(format!("part of its debug info is unreadable: {error}"));
            header.map(|header| Slot { header, unit: OnceLock::new() }).map_err(problem).ok()
        };
        let mut slots: Vec<_> = sections.units().map_while(slot).collect();
        let info_unit_count = slots.len();
        slots.extend(sections.type_units().map_while(slot));
        Self {
            sections,
            locations: OnceLock::new(),
            slots,
            info_unit_count,
            listed: OnceLock::new(),
            unlisted: OnceLock::new(),
            type_units: OnceLock::new(),
            code: image.code_ranges(),
            image,
        }
    }

    pub(super) fn locations(&self) -> &gimli::LocationLists<Slice> {
        self.locations.get_or_init(|| {
            let load = |id| section(&self.image, id);
            gimli::LocationLists::new(load(SectionId::DebugLoc).into(), load(SectionId::DebugLocLists).into())
        })
    }

    /// Whether `range` is real code. The linker leaves the debug info of what it discards behind,
    /// at address 0 or another tombstone.
    pub(super) fn is_live(&self, range: &Range<u64>) -> bool {
        range.start < range.end && self.code.iter().any(|code| code.contains(&range.start))
    }

    fn unit(&self, index: usize) -> Option<UnitRef<'_>> {
        let slot = self.slots.get(index)?;
        let parse = || {
            let problem = |error| self.image.note_problem(format!("part of its debug info is unreadable: {error}"));
            self.sections.unit(slot.header).map(|raw| Box::new(Unit::new(raw))).map_err(problem).ok()
        };
        Some(UnitRef { file: self, unit: slot.unit.get_or_init(parse).as_deref()? })
    }

    pub fn units(&self) -> impl Iterator<Item = UnitRef<'_>> {
        (0..self.slots.len()).filter_map(|index| self.unit(index))
    }

    fn index_containing(&self, offset: DebugInfoOffset) -> Option<usize> {
        self.slots[..self.info_unit_count].partition_point(|slot| slot.header.offset().0 <= offset.0).checked_sub(1)
    }

    pub(super) fn die_at(&self, offset: DebugInfoOffset) -> Option<Die<'_>> {
        let unit = self.unit(self.index_containing(offset)?)?;
        unit.die(offset.to_unit_offset(&unit.raw().header)?)
    }

    pub(super) fn type_with_signature(&self, signature: DebugTypeSignature) -> Option<Die<'_>> {
        let identity = |slot: &Slot| match slot.header.type_() {
            UnitType::Type { type_signature, type_offset } | UnitType::SplitType { type_signature, type_offset } => {
                Some((type_signature, type_offset))
            }
            _ => None,
        };
        let indices = self.type_units.get_or_init(|| {
            self.slots.iter().enumerate().filter_map(|(index, slot)| Some((identity(slot)?.0, index))).collect()
        });
        let index = *indices.get(&signature)?;
        self.unit(index)?.die(identity(&self.slots[index])?.1)
    }

    /// The units that claim `address`. Several do where the linker kept one copy of a function.
    pub fn units_at(&self, address: u64) -> impl Iterator<Item = UnitRef<'_>> {
        let unlisted = std::iter::once_with(move || self.unlisted().covering(address)).flatten();
        self.listed().0.covering(address).chain(unlisted).filter_map(|(_, &index)| self.unit(index))
    }

    fn listed(&self) -> &(RangeMap<usize>, FxHashSet<usize>) {
        self.listed.get_or_init(|| {
            let mut ranges = Vec::new();
            let mut units = FxHashSet::default();
            for header in self.sections.debug_aranges.headers().map_while(Result::ok) {
                let Some(index) = self.index_containing(header.debug_info_offset()) else {
                    continue;
                };
                let mut entries = header.entries().map_while(Result::ok).peekable();
                units.extend(entries.peek().map(|_| index));
                let entries = entries.map(|entry| entry.range().begin..entry.range().end);
                ranges.extend(entries.filter(|range| self.is_live(range)).map(|range| (range, index)));
            }
            (ranges.into_iter().collect(), units)
        })
    }

    fn unlisted(&self) -> &RangeMap<usize> {
        self.unlisted.get_or_init(|| {
            let has_code = |&index: &usize| {
                matches!(self.slots[index].header.type_(), UnitType::Compilation | UnitType::Skeleton(_))
                    && !self.listed().1.contains(&index)
            };
            let ranges = |index| {
                self.unit(index).map(UnitRef::code_ranges).into_iter().flatten().map(move |range| (range, index))
            };
            (0..self.info_unit_count).filter(has_code).flat_map(ranges).collect()
        })
    }
}
