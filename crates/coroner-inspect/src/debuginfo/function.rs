//! Functions, inlined calls and their variables.

use std::ops::Range;

use gimli::constants as dw;

use super::demangle::{Detail, demangle};
use super::dwarf::{Die, qualified_name};
use super::{FileAddress, Type, Variable};
use crate::text::lossy;

/// Deeper nesting of blocks than this only occurs in damaged files.
pub(super) const MAX_BLOCK_DEPTH: usize = 128;

/// A function, or one inlined call of it.
#[derive(Clone, Copy)]
pub struct Function<'a> {
    pub(crate) die: Die<'a>,
}

impl<'a> Function<'a> {
    /// The qualified, demangled name, without parameter types.
    pub fn name(&self) -> Option<String> {
        let demangled = self.die.linkage_name().and_then(|name| demangle(name, Detail::Name));
        demangled.or_else(|| qualified_name(self.die)).or_else(|| self.die.linkage_name().map(lossy))
    }

    /// Whether this is a call that the compiler inlined.
    pub fn is_inlined(&self) -> bool {
        self.die.tag() == dw::DW_TAG_inlined_subroutine
    }

    /// Its code. The first range begins with the entry point.
    pub fn ranges(&self) -> Vec<Range<FileAddress>> {
        self.die.ranges().into_iter().map(|range| FileAddress(range.start)..FileAddress(range.end)).collect()
    }

    /// The type that it returns.
    pub fn return_type(&self) -> Type<'a> {
        Type::of(self.die)
    }

    pub(crate) fn declared_on_line(&self) -> Option<u64> {
        self.die.holder(dw::DW_AT_decl_line)?.number(dw::DW_AT_decl_line)
    }

    pub(crate) fn entry(&self) -> Option<FileAddress> {
        self.ranges().first().map(|range| range.start)
    }

    /// The parameters in order, then the local variables in scope at `address`, outermost first.
    pub fn variables_at(&self, address: FileAddress) -> Vec<Variable<'a>> {
        let mut variables = Vec::new();
        collect_in_scope(self.die, address.0, 0, &mut variables);
        // gcc puts the copies of an inlined function's locals into a block that the original lacks.
        let copied: Vec<_> =
            variables.iter().filter_map(|copy| copy.die.reference(dw::DW_AT_abstract_origin)).collect();
        variables.retain(|variable| !copied.contains(&variable.die));
        variables.sort_by_key(|variable| !variable.is_parameter());
        variables
    }

    /// Every variable of the function and of the calls inlined into it, with the code of its scope.
    pub(crate) fn all_variables(&self) -> Vec<(Variable<'a>, Vec<Range<u64>>)> {
        let mut variables = Vec::new();
        let mut pending = vec![(self.die, self.die.ranges(), 0)];
        while let Some((scope, ranges, depth)) = pending.pop() {
            variables.extend(declared_in(scope).into_iter().map(|variable| (variable, ranges.clone())));
            let is_scope =
                |child: &Die| matches!(child.tag(), dw::DW_TAG_lexical_block | dw::DW_TAG_inlined_subroutine);
            for inner in scope.children().filter(is_scope).filter(|_| depth < MAX_BLOCK_DEPTH) {
                pending.push((inner, if inner.has_code() { inner.ranges() } else { ranges.clone() }, depth + 1));
            }
        }
        variables
    }
}

fn collect_in_scope<'a>(scope: Die<'a>, address: u64, depth: usize, variables: &mut Vec<Variable<'a>>) {
    variables.extend(declared_in(scope));
    let covers = |block: &Die| !block.has_code() || block.ranges().iter().any(|range| range.contains(&address));
    // A block without code is either optimised away, or only groups the blocks inside it.
    for block in scope.children_tagged(dw::DW_TAG_lexical_block).filter(covers).filter(|_| depth < MAX_BLOCK_DEPTH) {
        let known = variables.len();
        collect_in_scope(block, address, depth + 1, variables);
        if !block.has_code() {
            let located =
                variables.split_off(known).into_iter().filter(|variable| variable.location_at(address).is_some());
            variables.extend(located);
        }
    }
}

/// The variables of one scope. A copy of a scope lists only those that survived optimisation, and
/// in any order, so the list follows the original.
fn declared_in(scope: Die<'_>) -> Vec<Variable<'_>> {
    let mut own = variable_entries(scope);
    let Some(original) = scope.reference(dw::DW_AT_abstract_origin) else {
        return own.into_iter().filter_map(Variable::new).collect();
    };
    let mut all = Vec::new();
    for declared in variable_entries(original) {
        let copy = own.iter().position(|copy| copy.reference(dw::DW_AT_abstract_origin) == Some(declared));
        all.push(copy.map_or(declared, |index| own.remove(index)));
    }
    all.into_iter().chain(own).filter_map(Variable::new).collect()
}

fn variable_entries(scope: Die<'_>) -> Vec<Die<'_>> {
    let is_variable = |die: &Die| {
        matches!(die.tag(), dw::DW_TAG_formal_parameter | dw::DW_TAG_variable) && !die.flag(dw::DW_AT_declaration)
    };
    let unpack = |die| match Die::tag(die) {
        dw::DW_TAG_GNU_formal_parameter_pack => die.children().collect(),
        _ => vec![die],
    };
    scope.children().flat_map(unpack).filter(is_variable).collect()
}
