//! Finds the pointer behind a read or write that faulted.

use std::ops::Range;
use std::rc::Rc;

use super::naming::{self, Namer, Traced};
use super::sites::{Site, Statement};
use super::trace::{Node, Tracer};
use super::verdict::{self, Fit};
use super::{Culprit, nearby, pending_call};
use crate::StackFrame;
use crate::code::{Instruction, Linear};
use crate::diagnose::Crash;
use crate::diagnose::fault::Attempt;
use crate::target::PAGE_SIZE;

struct Fault<'a, 't> {
    crash: &'a Crash<'t>,
    address: u64,
    accessed: Range<u64>,
    is_write: bool,
    /// The value that the instruction's address is an offset from.
    base: Option<Rc<Node<'t>>>,
    /// Whether the program's own code faulted, as opposed to a library that it called.
    is_direct: bool,
}

pub(in crate::diagnose) fn of_access(crash: &Crash, decoded: Option<(&Instruction, Attempt)>, address: u64) -> Culprit {
    let (top, blamed) = (&crash.frames()[0], &crash.frames()[crash.blamed()]);
    let (start, size) = decoded.map_or((address, 1), |(_, attempt)| (attempt.address, attempt.access.size));
    let traced = decoded.map(|(instruction, attempt)| {
        let tracer = Tracer::new(top, instruction);
        let node = tracer.before(attempt.access.address);
        (Namer::new(&tracer).pointers(&node, size), naming::base_of(&node))
    });
    let (named, base) = traced.unwrap_or_default();
    let is_write = decoded.is_some_and(|(_, attempt)| attempt.is_write());
    let fault = Fault {
        crash,
        address,
        accessed: start..start.saturating_add(size),
        is_write,
        base,
        is_direct: crash.blamed() == 0,
    };

    let is_same_function = Rc::ptr_eq(&top.activation, &blamed.activation);
    let named = if is_same_function { named } else { fault.arguments_behind() };
    let weigh = |statement| fault.weigh(statement, &named);
    let mut culprit = if fault.is_direct { nearby::weigh_around(blamed, weigh) } else { weigh(Statement::of(blamed)) };
    if is_same_function || culprit.expression.is_none() {
        culprit.value = culprit.value.or(fault.base.as_ref().and_then(|base| base.value));
        culprit.loaded_from = culprit.loaded_from.or(fault.base.as_ref().and_then(|base| base.loaded_from()));
    } else {
        culprit.value = culprit.value.or((address == 0).then_some(0));
    }
    if !fault.is_direct {
        culprit.passed_to = culprit.passed_to.or_else(|| {
            Some(
                crash.frames()[crash.blamed() - 1]
                    .function_name()?
                    .trim_start_matches("__GI_")
                    .trim_start_matches('_')
                    .into(),
            )
        });
    }
    culprit
}

impl Fault<'_, '_> {
    fn weigh(&self, statement: Option<Statement>, named: &[Traced]) -> Culprit {
        let mut sites = statement.as_ref().map(Statement::dereferences).unwrap_or_default();
        if !self.is_direct {
            let callees = self.callee_names();
            sites.extend(statement.iter().flat_map(|statement| statement.arguments(&callees)));
        }
        verdict::weigh(statement.as_ref(), sites, |site| self.fit(site), named)
    }

    /// The names that the call in progress may have in the source.
    fn callee_names(&self) -> Vec<String> {
        let (above, blamed) = self.crash.frames().split_at(self.crash.blamed());
        let recorded = blamed[0].activation.call_site().and_then(|site| site.callee()?.name());
        above.last().and_then(StackFrame::function_name).into_iter().chain(recorded).collect()
    }

    fn fit(&self, site: &Site) -> Fit {
        let has_any_offset = self.is_direct && site.place.is_none();
        let is_base = |pointer| self.base.as_ref().is_none_or(|base| base.value.is_none_or(|value| value == pointer));
        match site.value {
            Some(number) if site.is_number => {
                if number == self.address && number != 0 {
                    Fit::Exact
                } else {
                    Fit::Refuted
                }
            }
            Some(_) if self.is_read_from_elsewhere(site) => Fit::Unlikely,
            // Many functions accept NULL for some argument, and whoever spells it out means it.
            Some(_) if site.is_literal => {
                if self.address < PAGE_SIZE {
                    Fit::Unlikely
                } else {
                    Fit::Refuted
                }
            }
            _ if self.is_direct && site.place.as_ref().is_some_and(|place| self.overlaps(place, 0)) => Fit::Exact,
            Some(pointer) if self.is_suspect(pointer, has_any_offset) => Fit::Value,
            Some(pointer) if has_any_offset && is_base(pointer) => Fit::Unlikely,
            // With guard pages, each block has a mapping of its own.
            Some(pointer) if !self.is_direct && self.is_end_of_mapping_of(pointer) => {
                if self.crash.target().heap().is_some() { Fit::Value } else { Fit::Possible }
            }
            Some(_) => Fit::Refuted,
            None if site.is_number && self.address == 0 => Fit::Refuted,
            None if self.is_direct && self.has_layout_of(site) => Fit::Layout,
            // A pointer that the statement only follows on the way is seldom what a library chokes on.
            None if !self.is_direct && site.passed_to.is_none() && site.member.is_some() && !site.is_address_only => {
                Fit::Unlikely
            }
            None => Fit::Possible,
        }
    }

    /// Whether the code fetched its pointer from another place than where the site's is stored.
    fn is_read_from_elsewhere(&self, site: &Site) -> bool {
        let is_member = self.is_direct && site.path.as_ref().is_some_and(|path| !path.is_root());
        let sources = self.base.iter().flat_map(|base| base.sources()).collect::<Option<Vec<_>>>().unwrap_or_default();
        is_member && !sources.is_empty() && site.loaded_from.is_some_and(|place| !sources.contains(&place))
    }

    fn overlaps(&self, place: &Range<u64>, base: u64) -> bool {
        place.start < self.accessed.end.wrapping_sub(base) && self.accessed.start.wrapping_sub(base) < place.end
    }

    fn has_layout_of(&self, site: &Site) -> bool {
        let Some((base, layout)) = self.base.as_ref().zip(site.layout.as_ref()) else { return false };
        let is_variable = site.path.as_ref().is_some_and(|path| path.is_root());
        (is_variable || base.is_fetched()) && base.value.is_some_and(|base| self.overlaps(layout, base))
    }

    /// Whether `pointer` is bad, and an access through it can land on the faulting address. Vector
    /// code rounds pointers down, and `free` looks just before them.
    fn is_suspect(&self, pointer: u64, has_any_offset: bool) -> bool {
        let permissions = self.crash.target().map().permissions_at(pointer);
        let is_allowed = if self.is_write { permissions.write } else { permissions.read };
        !is_allowed
            && self.address.wrapping_sub(pointer).wrapping_add(64)
                < if has_any_offset { 1 << 40 } else { 16 * PAGE_SIZE }
    }

    fn is_end_of_mapping_of(&self, pointer: u64) -> bool {
        self.crash
            .target()
            .map()
            .at(pointer)
            .is_some_and(|region| self.address.wrapping_sub(region.range.end) < PAGE_SIZE)
    }

    /// The names of the arguments of the blamed frame's call that may be the library's bad pointer.
    fn arguments_behind(&self) -> Vec<Traced> {
        let (crash, frames) = (self.crash, self.crash.frames());
        let Some(tracer) = pending_call(crash) else { return Vec::new() };
        let runs_in =
            |frame: &StackFrame, index: usize| std::ptr::addr_eq(&*frame.activation, &*frames[index].activation);
        let is_called_directly =
            frames[..crash.blamed()].iter().all(|frame| runs_in(frame, 0) || runs_in(frame, crash.blamed()));
        let received_in = self.base.as_ref().filter(|_| is_called_directly).and_then(|base| base.entry_register());
        let registers = crash
            .target()
            .arch()
            .argument_registers()
            .iter()
            .filter(|&&register| received_in.is_none_or(|only| only == register));
        let arguments = registers.map(|&register| tracer.before(Linear::register(register)));
        let suspects =
            arguments.filter(|node| node.value.map_or(received_in.is_some(), |value| self.is_suspect(value, false)));
        // An argument may also be the address of a member, as in `lock(&queue->mutex)`.
        suspects.flat_map(|node| Namer::new(&tracer).pointers(&node, 1)).map(Traced::without_first_member).collect()
    }
}
