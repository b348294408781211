//! Checks functions, the scopes in them, and their variables.

use std::ops::Range;

use gimli::{Operation, constants as dw};

use super::coverage::Coverage;
use super::{Findings, Rule, describe};
use crate::debuginfo::dwarf::{Die, Dwarf, Language};
use crate::ranges::Addresses;

/// A function, block or inlined call whose children are being visited.
struct Open<'a> {
    die: Die<'a>,
    depth: usize,
    code: Addresses,
    /// The index of its function among the open scopes.
    function: usize,
    parameters: Vec<Die<'a>>,
    inner: Vec<(Range<u64>, Die<'a>)>,
}

struct Walk<'a, 'b> {
    open: Vec<Open<'a>>,
    functions: Vec<Die<'a>>,
    findings: &'b mut Findings,
    coverage: &'b mut Coverage,
}

/// Returns the functions that have code, or claim to.
pub(super) fn check<'a>(dwarf: &'a Dwarf, findings: &mut Findings, coverage: &mut Coverage) -> Vec<Die<'a>> {
    let mut walk = Walk { open: Vec::new(), functions: Vec::new(), findings, coverage };
    // An assembler makes a function of each symbol, however they lie.
    for unit in dwarf.units().filter(|unit| unit.language() != Language::Assembly) {
        _ = unit.for_each_entry(|die, depth, _| walk.visit(die, depth));
        walk.close_down_to(0);
    }
    walk.functions
}

/// Reports each range that starts inside an earlier one of another entry.
pub(super) fn check_overlaps(ranges: &mut [(Range<u64>, Die)], findings: &mut Findings) {
    ranges.sort_by_key(|(range, _)| (range.start, range.end));
    let mut furthest: Option<&(Range<u64>, Die)> = None;
    for next in &*ranges {
        // The linker merges functions that are the same, and the compiler such blocks.
        if let Some(last) = furthest
            && last.0.end > next.0.start
            && last.0 != next.0
            && last.1 != next.1
        {
            findings.add(Rule::OverlappingRanges, || {
                format!("{} at {:#x?} and {} at {:#x?}", describe(last.1), last.0, describe(next.1), next.0)
            });
        }
        furthest = furthest.filter(|last| last.0.end >= next.0.end).or(Some(next));
    }
}

impl<'a> Walk<'a, '_> {
    fn close_down_to(&mut self, depth: usize) {
        while let Some(mut scope) = self.open.pop_if(|scope| scope.depth >= depth) {
            check_overlaps(&mut scope.inner, self.findings);
        }
    }

    fn visit(&mut self, die: Die<'a>, depth: usize) {
        self.close_down_to(depth);
        let is_in_code =
            self.open.last().is_some_and(|scope| scope.depth + 1 == depth && !scope.code.ranges().is_empty());
        match die.tag() {
            dw::DW_TAG_subprogram | dw::DW_TAG_lexical_block | dw::DW_TAG_inlined_subroutine => self.enter(die, depth),
            dw::DW_TAG_formal_parameter | dw::DW_TAG_variable if is_in_code && !die.flag(dw::DW_AT_declaration) => {
                self.check_name(die);
                self.check_locations(die);
            }
            _ => {}
        }
    }

    fn enter(&mut self, die: Die<'a>, depth: usize) {
        if let Err(error) = die.stated_ranges() {
            self.findings.add(Rule::Unreadable, || format!("the ranges of {}: {error}", describe(die)));
        }
        let (mut code, mut function): (Addresses, _) = (die.ranges().into_iter().collect(), self.open.len());
        if die.tag() == dw::DW_TAG_subprogram {
            self.functions.extend(die.has_code().then_some(die));
        } else if let Some(parent) = self.open.last_mut() {
            function = parent.function;
            if !die.has_code() || parent.code.size() == 0 {
                code = Addresses::default();
            } else if let Some(range) = code.ranges().iter().find(|range| !parent.code.holds(range)) {
                self.findings.add(Rule::EscapingRange, || {
                    format!("{} has {range:#x?}, but {} does not", describe(die), describe(parent.die))
                });
            }
            if !die.unit.is_by_gcc() {
                parent.inner.extend(code.ranges().iter().map(|range| (range.clone(), die)));
            }
        }
        self.open.push(Open { die, depth, code, function, parameters: Vec::new(), inner: Vec::new() });
    }

    fn check_name(&mut self, die: Die<'a>) {
        let Some((scope, outer)) = self.open.split_last_mut() else { return };
        if die.tag() == dw::DW_TAG_formal_parameter {
            return scope.parameters.push(die);
        }
        let place = |die: Die| {
            [dw::DW_AT_decl_line, dw::DW_AT_decl_column]
                .map(|name| die.holder(name).and_then(|holder| holder.number(name)))
        };
        // A program may hide a parameter in a block, but not from the very place where it is declared.
        let is_copy = |parameter: &&Die| {
            scope.die.tag() == dw::DW_TAG_lexical_block
                && place(die)[1].is_some()
                && place(**parameter) == place(die)
                && !die.unit.is_by_gcc()
        };
        let copied = outer.last().into_iter().flat_map(|parent| &parent.parameters).filter(is_copy);
        let mut rivals = scope.parameters.iter().chain(copied).take(256);
        if die.name().is_some()
            && die.unit.language() != Language::Rust
            && rivals.any(|parameter| parameter.name() == die.name())
        {
            let function = outer.get(scope.function).map_or(scope.die, |function| function.die);
            self.findings.add(Rule::ShadowedParameter, || format!("{} in {}", describe(die), describe(function)));
        }
    }

    fn check_locations(&mut self, die: Die<'a>) {
        let Some((scope, function)) = self.open.last().and_then(|scope| Some((scope, self.open.get(scope.function)?)))
        else {
            return;
        };
        let subject = || format!("{} in {}", describe(die), describe(function.die));
        let locations = die.stated_locations().unwrap_or_else(|error| {
            self.findings.add(Rule::BadLocation, || format!("{} has a list that cannot be read: {error}", subject()));
            Vec::new()
        });
        let mut operations = locations.iter().flat_map(|(_, expression)| expression.operations(die.unit.encoding()));
        let problem = operations.find_map(|operation| match operation {
            // Vendors add operations.
            Ok(_) | Err(gimli::Error::InvalidExpression(gimli::DwOp(0xe0..)))
                if function.die.has(dw::DW_AT_frame_base) =>
            {
                None
            }
            Ok(Operation::FrameOffset { .. }) => {
                Some("counts from the frame base, which its function does not give".to_owned())
            }
            Ok(_) => None,
            Err(error) => Some(format!("has an expression that cannot be read: {error}")),
        });
        problem
            .into_iter()
            .for_each(|problem| self.findings.add(Rule::BadLocation, || format!("{} {problem}", subject())));
        let located: Addresses =
            locations.into_iter().filter(|(_, expression)| !expression.0.is_empty()).map(|(range, _)| range).collect();
        // gcc lets a location start a byte early, or run on into padding, so only one wholly outside counts.
        if let [first, ..] = located.ranges()
            && function.code.count_shared(&located) == 0
        {
            self.findings.add(Rule::EscapingRange, || {
                format!("{} is located at {first:#x?}, and nowhere in the function", subject())
            });
        }
        let is_constant = die.holder(dw::DW_AT_const_value).is_some();
        let bytes = if is_constant { scope.code.size() } else { scope.code.count_shared(&located) };
        let Coverage { variables, variables_with_location, scope_bytes, scope_bytes_with_location, .. } = self.coverage;
        (*variables, *variables_with_location) = (*variables + 1, *variables_with_location + u64::from(bytes > 0));
        (*scope_bytes, *scope_bytes_with_location) =
            (scope_bytes.saturating_add(scope.code.size()), scope_bytes_with_location.saturating_add(bytes));
    }
}
