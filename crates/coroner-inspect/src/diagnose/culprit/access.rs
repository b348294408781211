//! Finds the pointer behind a read or write that faulted.

use std::ops::Range;
use std::rc::Rc;

use super::naming::{self, Namer, Traced};
use super::sites::{Site, Statement};
use super::trace::{Node, Tracer};
use super::verdict::{self, Fit};
use super::{Culprit, pending_call};
use crate::code::{Instruction, Linear};
use crate::diagnose::Crash;
use crate::diagnose::fault::Attempt;
use crate::target::PAGE_SIZE;
use crate::{FileAddress, SourceLocation, StackFrame};

/// How many bytes of code before the fault are searched for the line that it really belongs to.
const NEARBY_CODE: u64 = 48;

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
    let mut culprit = fault.weigh(Statement::of(blamed), &named);
    if fault.is_direct && culprit.support.is_none() {
        // The optimiser may have given the instruction no line, or that of its neighbour.
        let elsewhere =
            nearby_lines(blamed).into_iter().map(|location| fault.weigh(Statement::at(blamed, location), &named));
        culprit = elsewhere
            .filter(|other| other.support.is_some())
            .rev()
            .max_by_key(|other| other.support)
            .unwrap_or(culprit);
    }
    if is_same_function || culprit.expression.is_none() {
        culprit.value = culprit.value.or(fault.base.as_ref().and_then(|base| base.value));
        culprit.loaded_from = culprit.loaded_from.or(fault.base.as_ref().and_then(|base| base.loaded_from()));
    } else {
        culprit.value = culprit.value.or((address == 0).then_some(0));
    }
    if !fault.is_direct {
        culprit.passed_to = culprit.passed_to.or_else(|| crash.frames()[crash.blamed() - 1].function_name());
    }
    culprit
}

/// The other lines of the same call among the instructions before the frame's, nearest first, and
/// then the line above its own.
fn nearby_lines<'t>(frame: &StackFrame<'t>) -> Vec<SourceLocation<'t>> {
    let Some(((_, info, here), own)) = frame.activation.debug_info().zip(frame.location()) else { return Vec::new() };
    let function = frame.function().map(|function| function.die);
    let calls =
        (1..=NEARBY_CODE).filter_map(|back| info.frames_at(FileAddress(here.0.checked_sub(back)?)).into_iter().next());
    let earlier =
        calls.filter(|call| call.function.map(|function| function.die) == function).filter_map(|call| call.location);
    let mut above = own;
    above.line = own.line.and_then(|line| line.checked_sub(1)).filter(|&line| line > 0);
    let mut lines: Vec<SourceLocation> = Vec::new();
    for location in earlier.chain([above]).filter(|location| location.file == own.file && location.line != own.line) {
        if lines.len() < 4 && lines.iter().all(|known| known.line != location.line) {
            lines.push(location);
        }
    }
    lines
}

impl Fault<'_, '_> {
    fn weigh(&self, statement: Option<Statement>, named: &[Traced]) -> Culprit {
        let mut sites = statement.as_ref().map(Statement::dereferences).unwrap_or_default();
        sites.extend(statement.iter().filter(|_| !self.is_direct).flat_map(Statement::arguments));
        verdict::weigh(statement.as_ref(), sites, |site| self.fit(site), named)
    }

    fn fit(&self, site: &Site) -> Fit {
        let has_any_offset = self.is_direct && site.place.is_none();
        match site.value {
            _ if self.is_direct && site.place.as_ref().is_some_and(|place| self.overlaps(place, 0)) => Fit::Exact,
            Some(pointer) if self.is_suspect(pointer, has_any_offset) => Fit::Value,
            Some(_) if has_any_offset => Fit::Unlikely,
            Some(pointer) if !self.is_direct && self.is_end_of_mapping_of(pointer) => Fit::Possible,
            Some(_) => Fit::Refuted,
            None if self.is_direct && self.has_layout_of(site) => Fit::Layout,
            None => Fit::Possible,
        }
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
