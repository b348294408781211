//! Which function, and which calls inlined into it, each address of a unit belongs to.

use std::collections::BinaryHeap;
use std::ops::Range;

use gimli::{UnitOffset, constants as dw};
use rustc_hash::FxHashMap;

use super::unit::CodeAttributes;
use super::walker::{Shape, Visit, Walker};
use super::{Die, Language, Slice, UnitRef};
use crate::debuginfo::SourceLocation;
use crate::debuginfo::sorted_keys::SortedKeys;

const NONE: u32 = u32::MAX;
const MANY_RANGES: usize = 4096;

/// A function or an inlined call.
struct Scope {
    offset: u32,
    /// An index into `names`, if the name has been looked up in advance.
    name: u32,
    /// The scope that this one is inlined into, which always comes earlier in the table.
    caller: u32,
    call_file: u32,
    call_line: u32,
    call_column: u32,
}

pub(super) struct Scopes {
    scopes: Vec<Scope>,
    /// What `Die::best_name` gives, which takes several cache misses to find.
    names: Vec<Option<(Slice, bool)>>,
    boundaries: SortedKeys,
    /// The innermost scope from each boundary to the next.
    owners: Vec<u32>,
}

impl Scopes {
    pub fn new(unit: UnitRef) -> Self {
        let mut scopes = Vec::new();
        let mut ranges = Vec::new();
        // The scopes around the walker, with their depths. `NONE` stands for one that has no code.
        let mut open: Vec<(isize, u32)> = Vec::new();
        let language = unit.language();
        let mut walker = unit.walk(unit.raw().header.root_offset());
        while let Some(visit) = walker.next() {
            let is_inlined = visit.shape.tag == dw::DW_TAG_inlined_subroutine;
            if !(visit.shape.has_code && (is_inlined || visit.shape.tag == dw::DW_TAG_subprogram)) {
                if holds_no_code(&visit.shape, language) {
                    walker.skip_children(&visit)
                } else {
                    walker.skip(&visit)
                }
                // Only an entry with children can put a later scope at a greater depth.
                if visit.shape.has_children {
                    close_scopes(&mut open, visit.depth);
                }
                continue;
            }
            close_scopes(&mut open, visit.depth);
            let caller = open.last().filter(|_| is_inlined).map_or(NONE, |&(_, index)| index);
            let (scope, code) = read_scope(&mut walker, &visit, caller);
            let (index, known_ranges) = (scopes.len() as u32, ranges.len());
            // What was inlined into a discarded function can have addresses that look real.
            if !is_inlined || caller != NONE {
                let is_real = |range: &Range<u64>| {
                    is_inlined
                        || !unit.dwarf.is_contested(range)
                        || unit.die(visit.offset).is_some_and(|die| unit.is_function_at_zero(die, range))
                };
                code.for_each_range(unit, |range| ranges.extend(is_real(&range).then_some((range, index))));
            }
            let is_kept = ranges.len() > known_ranges || caller != NONE;
            scopes.extend(is_kept.then_some(scope));
            open.push((visit.depth, if is_kept { index } else { NONE }));
        }
        scopes.shrink_to_fit();
        let mut names = Vec::new();
        if unit.dwarf.is_eager.load(std::sync::atomic::Ordering::Relaxed) {
            names = share_names(unit, &mut scopes);
            let header = &unit.raw().header;
            unit.file.image.release(&header.range_from(header.root_offset()..).unwrap_or_default());
            // A unit's range lists have no known bounds, so all are let go, after a unit that has many.
            for name in [".debug_ranges", ".debug_rnglists"].into_iter().filter(|_| ranges.len() > MANY_RANGES) {
                unit.file.image.release(unit.file.image.section_data(name).unwrap_or_default());
            }
        }
        let (boundaries, owners) = flatten(ranges).into_iter().unzip();
        Self { scopes, names, boundaries: SortedKeys::new(boundaries), owners }
    }

    pub fn boundaries(&self) -> impl Iterator<Item = u64> {
        self.boundaries.all()
    }

    fn innermost(&self, address: u64) -> Option<&Scope> {
        self.scopes.get(self.owners[self.boundaries.count_up_to(address).checked_sub(1)?] as usize)
    }
}

/// Looks up every name. A function is often inlined many times, and its name is listed once.
fn share_names(unit: UnitRef, scopes: &mut [Scope]) -> Vec<Option<(Slice, bool)>> {
    let (mut names, mut indices) = (Vec::new(), FxHashMap::default());
    for scope in scopes {
        let name = unit.die(UnitOffset(scope.offset as usize)).and_then(|die| die.best_name());
        let key = name.map(|(text, is_linkage_name)| (text.slice().as_ptr(), is_linkage_name));
        scope.name = *indices.entry(key).or_insert_with(|| {
            names.push(name);
            names.len() as u32 - 1
        });
    }
    names.shrink_to_fit();
    names
}

fn close_scopes(open: &mut Vec<(isize, u32)>, depth: isize) {
    while open.pop_if(|&mut (open_depth, _)| open_depth >= depth).is_some() {}
}

fn holds_no_code(shape: &Shape, language: Language) -> bool {
    match shape.tag {
        dw::DW_TAG_subprogram => shape.is_declaration,
        dw::DW_TAG_enumeration_type => language != Language::Rust,
        dw::DW_TAG_structure_type | dw::DW_TAG_union_type => language == Language::C,
        dw::DW_TAG_subroutine_type | dw::DW_TAG_call_site | dw::DW_TAG_GNU_call_site => true,
        _ => false,
    }
}

fn read_scope(walker: &mut Walker, visit: &Visit, caller: u32) -> (Scope, CodeAttributes) {
    let mut scope = Scope {
        offset: visit.offset.0.try_into().unwrap_or(NONE),
        name: NONE,
        caller,
        call_file: NONE,
        call_line: 0,
        call_column: 0,
    };
    let mut code = CodeAttributes::default();
    walker.read(visit, |attribute| {
        let number = || attribute.raw_value().udata_value().unwrap_or(0) as u32;
        match attribute.name() {
            dw::DW_AT_low_pc => code.low = Some(attribute.value()),
            dw::DW_AT_high_pc => code.high = Some(attribute.value()),
            dw::DW_AT_ranges => code.list = Some(attribute.value()),
            dw::DW_AT_call_file => scope.call_file = number(),
            dw::DW_AT_call_line => scope.call_line = number(),
            dw::DW_AT_call_column => scope.call_column = number(),
            _ => {}
        }
    });
    (scope, code)
}

/// Gives each address to the last scope that covers it, which is the most deeply nested.
fn flatten(mut ranges: Vec<(Range<u64>, u32)>) -> Vec<(u64, u32)> {
    ranges.sort_unstable_by_key(|(range, _)| range.start);
    let mut boundaries: Vec<(u64, u32)> = Vec::new();
    let mut active: BinaryHeap<(u32, u64)> = BinaryHeap::new();
    let mut waiting = ranges.into_iter().peekable();
    loop {
        let next_start = waiting.peek().map(|(range, _)| range.start);
        let Some(address) = next_start.into_iter().chain(active.peek().map(|&(_, end)| end)).min() else {
            return boundaries;
        };
        while let Some((range, scope)) = waiting.next_if(|(range, _)| range.start == address) {
            active.push((scope, range.end));
        }
        while active.peek().is_some_and(|&(_, end)| end <= address) {
            active.pop();
        }
        let owner = active.peek().map_or(NONE, |&(scope, _)| scope);
        if boundaries.last().is_none_or(|&(_, last)| last != owner) {
            boundaries.push((address, owner));
        }
    }
}

/// A function or an inlined call that covers some address.
#[derive(Clone, Copy)]
pub(crate) struct ScopeRef<'a> {
    unit: UnitRef<'a>,
    table: &'a Scopes,
    scope: &'a Scope,
}

impl<'a> ScopeRef<'a> {
    pub fn die(self) -> Option<Die<'a>> {
        self.unit.die(UnitOffset(self.scope.offset as usize))
    }

    pub fn is_inlined(self) -> bool {
        self.scope.caller != NONE
    }

    /// The linkage name or else the plain name, and whether the linker knows it by that.
    pub fn name(self) -> Option<(&'a [u8], bool)> {
        let known = self.table.names.get(self.scope.name as usize).copied();
        known.unwrap_or_else(|| self.die()?.best_name()).map(|(name, is_linkage_name)| (name.slice(), is_linkage_name))
    }

    /// The place from which it was inlined.
    pub fn call(self) -> Option<SourceLocation<'a>> {
        Some(SourceLocation::new(
            self.unit.source_file(self.scope.call_file.into())?,
            self.scope.call_line,
            self.scope.call_column,
            0,
        ))
    }
}

impl<'a> UnitRef<'a> {
    pub fn all_scopes(self) -> impl Iterator<Item = ScopeRef<'a>> {
        let table = self.scopes();
        table.scopes.iter().map(move |scope| ScopeRef { unit: self, table, scope })
    }

    /// The inlined calls and the function at `address`, innermost first.
    pub fn scopes_at(self, address: u64) -> impl Iterator<Item = ScopeRef<'a>> {
        let table = self.scopes();
        std::iter::successors(table.innermost(address), |scope| table.scopes.get(scope.caller as usize))
            .map(move |scope| ScopeRef { unit: self, table, scope })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded_proptest())]
        #[test]
        fn each_address_goes_to_the_last_scope_that_covers_it(spans in prop::collection::vec((0..40u64, 1..20u64, 0..8u32), 0..20)) {
            let ranges: Vec<_> = spans.iter().map(|&(start, size, scope)| (start..start + size, scope)).collect();
            let boundaries = flatten(ranges.clone());
            for address in 0..61 {
                let expected = ranges.iter().filter(|(range, _)| range.contains(&address)).map(|&(_, scope)| scope).max();
                let found = boundaries.iter().rfind(|&&(start, _)| start <= address).map_or(NONE, |&(_, scope)| scope);
                prop_assert_eq!(found, expected.unwrap_or(NONE));
            }
        }
    }
}
