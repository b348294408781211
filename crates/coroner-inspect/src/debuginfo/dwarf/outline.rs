//! What a unit declares and inside what: the basis of qualified names and of lookup by name.

use std::ops::Range;

use gimli::{DwTag, UnitOffset, constants as dw};
use rustc_hash::FxHashMap;

use super::{Die, Language, UnitRef};
use crate::debuginfo::range_map::RangeMap;
use crate::text::lossy;

const MAX_NESTING: usize = 32;
const MAX_IMPORTS: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum NameKind {
    Type,
    /// A variable outside any function.
    Variable,
    Enumerator,
}

pub(super) struct Outline {
    /// Namespaces, types and functions by the offsets of their descendants.
    containers: RangeMap<UnitOffset>,
    names: FxHashMap<(NameKind, Box<[u8]>), Vec<UnitOffset>>,
    /// Entries that bring in what dwz moved to another unit.
    imports: Vec<UnitOffset>,
}

fn is_type_definition(tag: DwTag) -> bool {
    matches!(
        tag,
        dw::DW_TAG_structure_type | dw::DW_TAG_class_type | dw::DW_TAG_union_type | dw::DW_TAG_enumeration_type
    )
}

impl Outline {
    pub fn new(unit: UnitRef) -> Self {
        let mut containers: Vec<(Range<u64>, UnitOffset)> = Vec::new();
        let mut imports = Vec::new();
        let mut names = FxHashMap::<_, Vec<_>>::default();
        // The containers around the walker: depth, index, and whether it lies in a function.
        let mut open: Vec<(isize, usize, bool)> = Vec::new();
        let mut walker = unit.walk(unit.raw().header.root_offset());
        while let Some(visit) = walker.next() {
            while let Some((_, index, _)) = open.pop_if(|&mut (depth, ..)| depth >= visit.depth) {
                containers[index].0.end = visit.offset.0 as u64;
            }
            let tag = visit.shape.tag;
            let in_function = open.last().is_some_and(|&(.., in_function)| in_function);
            let kind = match tag {
                dw::DW_TAG_variable if !in_function => Some(NameKind::Variable),
                // A static member, before DWARF 5.
                dw::DW_TAG_member if visit.shape.is_declaration && !in_function => Some(NameKind::Variable),
                dw::DW_TAG_enumerator => Some(NameKind::Enumerator),
                dw::DW_TAG_typedef | dw::DW_TAG_base_type => Some(NameKind::Type),
                _ => (is_type_definition(tag) && !visit.shape.is_declaration).then_some(NameKind::Type),
            };
            if let Some(kind) = kind
                && let Some(name) = unit.die(visit.offset).and_then(Die::name)
            {
                names.entry((kind, name.into())).or_default().push(visit.offset);
            }
            imports.extend((tag == dw::DW_TAG_imported_unit).then_some(visit.offset));
            let is_function = tag == dw::DW_TAG_subprogram;
            if visit.shape.has_children && (is_function || tag == dw::DW_TAG_namespace || is_type_definition(tag)) {
                open.push((visit.depth, containers.len(), in_function || is_function));
                containers.push((visit.offset.0 as u64 + 1..u64::MAX, visit.offset));
            }
            walker.skip(&visit);
        }
        Self { containers: containers.into_iter().collect(), names, imports }
    }
}

impl<'a> UnitRef<'a> {
    /// The entries whose own, unqualified name is `name`.
    pub fn named(self, kind: NameKind, name: &[u8]) -> Vec<Die<'a>> {
        let (mut found, mut units, mut next) = (Vec::new(), vec![self], 0);
        while let Some(&unit) = units.get(next).filter(|_| next < MAX_IMPORTS) {
            found.extend(unit.named_here(kind, name));
            for imported in
                unit.outline().imports.iter().filter_map(|&offset| unit.die(offset)?.reference(dw::DW_AT_import))
            {
                units.extend(
                    units.iter().all(|known| !std::ptr::eq(known.unit, imported.unit.unit)).then_some(imported.unit),
                );
            }
            next += 1;
        }
        found
    }

    /// Like `named`, but leaves out the units that this one imports.
    pub fn named_here(self, kind: NameKind, name: &[u8]) -> impl Iterator<Item = Die<'a>> + use<'a> {
        self.outline().names.get(&(kind, name.into())).into_iter().flatten().filter_map(move |&offset| self.die(offset))
    }
}

impl Die<'_> {
    /// The namespace, type or function in which this entry was declared.
    pub fn container(self) -> Option<Self> {
        let declaration = self.origins().last()?;
        let container =
            declaration.unit.die(*declaration.unit.outline().containers.get(declaration.offset.0 as u64)?)?;
        // A class that lives in a type unit leaves a stub, which may have no name.
        Some(container.reference(dw::DW_AT_signature).unwrap_or(container))
    }
}

/// The name of an entry with the namespaces and types around it, such as `store::Table::size`.
pub(crate) fn qualified_name(die: Die) -> Option<String> {
    let name = lossy(die.name()?);
    if die.unit.language() == Language::C {
        return Some(name);
    }
    let outer = std::iter::successors(die.container(), |outer| outer.container()).take(MAX_NESTING);
    Some(outer.fold(name, |name, outer| match (outer.name(), outer.tag()) {
        (Some(outer), _) => format!("{}::{name}", lossy(outer)),
        (None, dw::DW_TAG_namespace) => format!("(anonymous namespace)::{name}"),
        (None, _) => name,
    }))
}
