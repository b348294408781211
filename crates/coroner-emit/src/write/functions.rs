//! The entries of functions, blocks and inlined calls.

use std::ops::Range;

use gimli::constants as dw;

use super::body::{Body, Groups};
use super::entries::Entries;
use super::lists::Lists;
use super::variables::Variables;
use crate::unit::code::{Position, Row};
use crate::unit::functions::{FunctionData, ScopeKind};
use crate::{Language, Linkage, Result, Unit};

pub(super) struct Functions<'a> {
    unit: &'a Unit,
    children: Groups<'a, u32>,
    /// Of each function that is inlined, the entry that its copies refer to.
    originals: Vec<u32>,
    /// The code of the inner scopes of one function, by scope and then in order.
    ranges: Vec<(u32, Range<Position>)>,
    /// Where each scope was last entered.
    entered: Vec<Position>,
    /// Scopes still to write. `None` ends the children of one.
    pending: Vec<Option<u32>>,
    pub lists: Lists<'a>,
}

fn describe(function: &FunctionData, out: &mut Entries) {
    out.begin(dw::DW_TAG_subprogram).name(function.name).of_type(function.result).declared_at(function.spot);
    out.flag(dw::DW_AT_external, function.linkage == Linkage::Public).flag(dw::DW_AT_prototyped, true);
}

impl<'a> Functions<'a> {
    /// Writes the entries for inlined functions.
    pub fn new(unit: &'a Unit, lists: Lists<'a>, out: &mut Entries) -> Self {
        let original = |function: &FunctionData| {
            let offset = out.info.here();
            if function.is_inlined {
                describe(function, out);
                out.number(dw::DW_AT_inline, dw::DW_INL_inlined.0).end(false);
            }
            offset
        };
        let inner: Vec<_> =
            (0..unit.scopes.len() as u32).filter(|&scope| unit.scopes[scope as usize].depth > 0).collect();
        Self {
            unit,
            children: Groups::new(inner, unit.scopes.len(), |&scope| (unit.scopes[scope as usize].parent, ())),
            originals: unit.functions.iter().map(original).collect(),
            ranges: Vec::new(),
            entered: vec![Position(0); unit.scopes.len()],
            pending: Vec::new(),
            lists,
        }
    }

    /// `address` is the index of its start in `.debug_addr`.
    pub fn write(
        &mut self,
        body: &Body<'a>,
        address: u32,
        rows: &[Row],
        variables: &mut Variables<'a>,
        out: &mut Entries<'a>,
    ) -> Result<()> {
        self.find_ranges(body, rows);
        self.pending.push(Some(body.function.scope));
        while let Some(next) = self.pending.pop() {
            let Some(scope) = next else {
                out.end_children();
                continue;
            };
            let (known, kind) = (self.pending.len(), self.unit.scopes[scope as usize].kind);
            // A block without variables says nothing, so what is in it moves up.
            let is_written = !matches!(kind, ScopeKind::Block) || variables.are_in(scope);
            self.pending.extend(is_written.then_some(None));
            let with_code =
                self.children.get(scope).iter().filter(|&&child| !ranges_of(&self.ranges, child).is_empty());
            self.pending.extend(with_code.rev().map(|&child| Some(child)));
            if !is_written {
                continue;
            }
            match kind {
                ScopeKind::Function => begin_function(body, address, out),
                ScopeKind::Block => _ = out.begin(dw::DW_TAG_lexical_block),
                ScopeKind::Inlined { callee, call } => {
                    out.begin(dw::DW_TAG_inlined_subroutine)
                        .reference(dw::DW_AT_abstract_origin, self.originals[callee as usize]);
                    out.spot(call, [dw::DW_AT_call_file, dw::DW_AT_call_line, dw::DW_AT_call_column]);
                }
            }
            if !matches!(kind, ScopeKind::Function) {
                out.attribute(dw::DW_AT_ranges, dw::DW_FORM_rnglistx).unsigned(self.lists.begin_in(body, address));
                ranges_of(&self.ranges, scope).iter().for_each(|(_, range)| self.lists.range(body, range.clone()));
                self.lists.end();
            }
            let has_children = variables.are_in(scope) || self.pending.len() > known + 1;
            out.end(has_children);
            if !has_children {
                self.pending.pop();
            }
            variables.write(scope, Some((body, address)), out)?;
        }
        Ok(())
    }

    /// Follows the rows from scope to scope, which takes time for each range rather than for each level.
    fn find_ranges(&mut self, body: &Body, rows: &[Row]) {
        let (scopes, outermost) = (&self.unit.scopes, body.function.scope);
        let mut current = outermost;
        self.ranges.clear();
        for (position, scope) in rows.iter().map(|row| (row.position, row.scope)).chain([(body.extent.end, outermost)])
        {
            let (mut left, mut reached) = (current, scope);
            while left != reached {
                if scopes[left as usize].depth >= scopes[reached as usize].depth {
                    self.ranges.push((left, self.entered[left as usize]..position));
                    left = scopes[left as usize].parent;
                } else {
                    self.entered[reached as usize] = position;
                    reached = scopes[reached as usize].parent;
                }
            }
            current = scope;
        }
        self.ranges.sort_unstable_by_key(|(scope, range)| (*scope, range.start));
    }
}

fn ranges_of(all: &[(u32, Range<Position>)], scope: u32) -> &[(u32, Range<Position>)] {
    &all[all.partition_point(|(other, _)| *other < scope)..all.partition_point(|(other, _)| *other <= scope)]
}

fn begin_function<'a>(body: &Body<'a>, address: u32, out: &mut Entries<'a>) {
    describe(body.function, out);
    let symbol = body.unit.symbols.get(body.extent.symbol);
    // In C, gdb would show this in place of the name.
    if body.unit.language != Language::C && symbol != body.name() {
        out.text(dw::DW_AT_linkage_name, symbol.as_bytes());
    }
    out.attribute(dw::DW_AT_low_pc, dw::DW_FORM_addrx).unsigned(address);
    if body.is_rigid {
        out.number(dw::DW_AT_high_pc, body.extent.end.0);
    } else {
        body.write_distance(body.extent.start, body.extent.end, 4, out.attribute(dw::DW_AT_high_pc, dw::DW_FORM_data4));
    }
    out.attribute(dw::DW_AT_frame_base, dw::DW_FORM_exprloc).bytes.extend([1, dw::DW_OP_call_frame_cfa.0]);
}
