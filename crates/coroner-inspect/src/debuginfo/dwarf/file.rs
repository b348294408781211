//! The DWARF sections of one file, and the way from an offset or signature to a unit.

use std::sync::{Arc, OnceLock};

use gimli::{DebugInfoOffset, DebugTypeSignature, LittleEndian, SectionId, UnitHeader, UnitOffset, UnitType};
use rustc_hash::FxHashMap;

use super::Slice;
use super::unit::Unit;
use crate::debuginfo::image::Image;

/// The sections that every query needs, the largest first. The rest are loaded on demand or never.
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

pub(super) struct DwarfFile {
    pub sections: gimli::Dwarf<Slice>,
    locations: OnceLock<gimli::LocationLists<Slice>>,
    /// The units of `.debug_info` in order, then those of `.debug_types`.
    slots: Vec<Slot>,
    info_unit_count: usize,
    type_units: OnceLock<FxHashMap<DebugTypeSignature, (usize, UnitOffset)>>,
    /// Owns the bytes that all of the above point into.
    pub image: Arc<Image>,
}

/// The contents of a section, for storing beside the `Arc` that owns them.
pub(super) fn section(image: &Arc<Image>, name: Option<&str>) -> Slice {
    let bytes = name.and_then(|name| image.section_data(name)).unwrap_or_default();
    // SAFETY: an image never moves or changes a section's bytes, and every `Slice` is kept either in
    // a `Dwarf` that holds this `Arc`, or in a value that borrows that `Dwarf`.
    let bytes = unsafe { std::slice::from_raw_parts(bytes.as_ptr(), bytes.len()) };
    Slice::new(bytes, LittleEndian)
}

pub(super) fn load(section: impl Fn(SectionId) -> Slice) -> gimli::Dwarf<Slice> {
    let Ok(sections) = gimli::Dwarf::load(|id| Ok::<_, std::convert::Infallible>(section(id)));
    sections
}

/// The sections of a linked file, without its location lists.
pub(super) fn load_eager(image: &Arc<Image>) -> gimli::Dwarf<Slice> {
    if image.section(".debug_info").is_some_and(|section| section.is_compressed()) {
        // `.debug_info` is about as large as all the others together.
        std::thread::scope(|scope| {
            let rest = || EAGER_SECTIONS[1..].iter().for_each(|id| _ = image.section_data(id.name()));
            _ = std::thread::Builder::new().spawn_scoped(scope, rest);
            image.section_data(".debug_info");
        });
    }
    load(|id| section(image, EAGER_SECTIONS.contains(&id).then_some(id.name())))
}

impl DwarfFile {
    pub fn new(image: Arc<Image>, sections: gimli::Dwarf<Slice>) -> Self {
        let slot = |header: gimli::Result<_>| {
            header.map(|header| Slot { header, unit: OnceLock::new() }).map_err(|error| note_damage(&image, error)).ok()
        };
        let mut slots: Vec<_> = sections.units().map_while(slot).collect();
        let info_unit_count = slots.len();
        slots.extend(sections.type_units().map_while(slot));
        Self { sections, locations: OnceLock::new(), slots, info_unit_count, type_units: OnceLock::new(), image }
    }

    pub fn locations(&self) -> &gimli::LocationLists<Slice> {
        if self.sections.file_type == gimli::DwarfFileType::Dwo {
            return &self.sections.locations;
        }
        self.locations.get_or_init(|| {
            let load = |id: SectionId| section(&self.image, Some(id.name()));
            gimli::LocationLists::new(load(SectionId::DebugLoc).into(), load(SectionId::DebugLocLists).into())
        })
    }

    pub fn headers(&self) -> impl Iterator<Item = &UnitHeader<Slice>> {
        self.slots.iter().map(|slot| &slot.header)
    }

    pub fn unit_count(&self) -> usize {
        self.slots.len()
    }

    pub fn unit(&self, index: usize) -> Option<&Unit> {
        self.unit_with(index, |_| {})
    }

    /// `adjust` can amend the unit if this is its first use.
    pub fn unit_with(&self, index: usize, adjust: impl FnOnce(&mut gimli::Unit<Slice>)) -> Option<&Unit> {
        let slot = self.slots.get(index)?;
        let parse = || {
            let mut raw = self.sections.unit(slot.header).map_err(|error| note_damage(&self.image, error)).ok()?;
            adjust(&mut raw);
            Some(Box::new(Unit::new(raw)))
        };
        slot.unit.get_or_init(parse).as_deref()
    }

    pub fn index_containing(&self, offset: DebugInfoOffset) -> Option<usize> {
        self.slots[..self.info_unit_count].partition_point(|slot| slot.header.offset().0 <= offset.0).checked_sub(1)
    }

    /// The unit and entry of a type that has a unit of its own.
    pub fn type_with_signature(&self, signature: DebugTypeSignature) -> Option<(&Unit, UnitOffset)> {
        let identify = |(index, header): (usize, &UnitHeader<Slice>)| match header.type_() {
            UnitType::Type { type_signature, type_offset } | UnitType::SplitType { type_signature, type_offset } => {
                Some((type_signature, (index, type_offset)))
            }
            _ => None,
        };
        let &(index, offset) = self
            .type_units
            .get_or_init(|| self.headers().enumerate().filter_map(identify).collect())
            .get(&signature)?;
        Some((self.unit(index)?, offset))
    }
}

fn note_damage(image: &Image, error: gimli::Error) {
    image.note_problem(format!("part of its debug info is unreadable: {error}"));
}
