//! Names the value that is to blame, in the program's own words.
//!
//! There are two independent witnesses. [`trace`] follows a register back through the machine code
//! to variables and members, and needs no source. [`sites`] evaluates the expressions on the source
//! line, and sees through optimisations that defeat the trace. [`verdict`] weighs the two.

mod homes;
mod naming;
mod path;
mod sites;
mod trace;
mod verdict;

use std::rc::Rc;

use naming::{Namer, Traced};
use sites::{Site, Statement};
use trace::{Node, Tracer};
use verdict::Fit;

use super::fault::Attempt;
use super::{Cause, Confidence, Crash};
use crate::StackFrame;
use crate::code::{Destination, Flow, Instruction, Linear, call_returning_to};
use crate::target::PAGE_SIZE;

#[derive(Default)]
pub(super) struct Culprit {
    pub expression: Option<String>,
    member: Option<String>,
    /// Such as "at offset 16 of `struct tree`".
    member_place: Option<String>,
    /// The value of the pointer, which may be known even if its name is not.
    pub value: Option<u64>,
    /// The address from which the pointer was read.
    pub loaded_from: Option<u64>,
    is_sure: bool,
    /// The library function that the value was passed to.
    passed_to: Option<String>,
}

impl Culprit {
    pub fn annotate(self, mut cause: Cause, is_write: Option<bool>) -> Cause {
        let (verb, gerund) = match is_write {
            Some(true) => ("writes", "writing"),
            Some(false) => ("reads", "reading"),
            None => ("reaches", "reaching"),
        };
        if let Some(member) = &self.member {
            cause.summary += &format!("; {gerund} `{member}`");
            cause.label = Some(format!(
                "{verb} `{member}`{}",
                self.member_place.map(|place| format!(", {place}")).unwrap_or_default()
            ));
        } else if let Some(callee) = &self.passed_to {
            cause.summary += &format!("; in `{callee}`");
            cause.label = Some(match &self.expression {
                Some(expression) => format!("passes `{expression}` to `{callee}`, which faults"),
                None => format!("the fault is inside `{callee}`"),
            });
        }
        if self.expression.is_some() && !self.is_sure {
            cause.confidence = Confidence::Likely;
        }
        Cause { expression: self.expression, member: self.member, ..cause }
    }
}

/// The pointer behind a read or write that faulted at `address`.
pub(super) fn of_access(
    crash: &Crash,
    decoded: Option<(&Instruction, Attempt)>,
    address: u64,
) -> Culprit {
    let (top, blamed) = (&crash.frames()[0], &crash.frames()[crash.blamed()]);
    let accessed = decoded.map_or(address..address.saturating_add(1), |(_, attempt)| {
        attempt.address..attempt.address.saturating_add(attempt.access.size)
    });
    let traced = decoded.map(|(instruction, attempt)| {
        let tracer = Tracer::new(top, instruction);
        let node = tracer.before(attempt.access.address);
        (Namer::new(&tracer).pointers(&node, attempt.access.size), naming::base_of(&node))
    });
    let (named, base) = traced.unwrap_or_default();
    let is_bad = |pointer: u64| {
        let permissions = crash.target().map().permissions_at(pointer);
        !if decoded.is_some_and(|(_, attempt)| attempt.is_write()) {
            permissions.write
        } else {
            permissions.read
        }
    };
    let statement = Statement::of(blamed);
    let mut sites = statement.as_ref().map(Statement::dereferences).unwrap_or_default();
    let is_direct = crash.blamed() == 0;
    if !is_direct {
        sites.extend(statement.iter().flat_map(Statement::arguments));
    }
    let fit = |site: &Site| match (&site.place, site.value) {
        (Some(place), _)
            if is_direct && place.start < accessed.end && accessed.start < place.end =>
        {
            Fit::Exact
        }
        (_, Some(pointer))
            if is_bad(pointer)
                && could_lead_to(pointer, address, site.place.is_none() && is_direct) =>
        {
            Fit::Value
        }
        (_, Some(pointer)) if !is_direct && runs_to(crash, pointer, address) => Fit::Possible,
        (None, Some(_)) if is_direct && site.has_unknown_index => Fit::Possible,
        (_, Some(_)) => Fit::Refuted,
        (_, None) => Fit::Possible,
    };
    let is_inlined = Rc::ptr_eq(&top.activation, &blamed.activation);
    let named = if is_inlined {
        named
    } else {
        arguments_behind(crash, base.as_ref(), |value| {
            is_bad(value) && could_lead_to(value, address, false)
        })
    };
    let mut culprit = verdict::weigh(statement.as_ref(), sites, fit, &named);
    if is_inlined || culprit.expression.is_none() {
        culprit.value = culprit.value.or(base.as_ref().and_then(|base| base.value));
        culprit.loaded_from =
            culprit.loaded_from.or(base.as_ref().and_then(|base| base.loaded_from()));
    } else {
        culprit.value = culprit.value.or((address == 0).then_some(0));
    }
    if !is_direct {
        culprit.passed_to =
            culprit.passed_to.or_else(|| crash.frames()[crash.blamed() - 1].function_name());
    }
    culprit
}

/// Whether an access through `pointer` can land on `address`. Vector code rounds pointers down, and
/// `free` looks just before them.
fn could_lead_to(pointer: u64, address: u64, has_any_offset: bool) -> bool {
    address.wrapping_sub(pointer).wrapping_add(64)
        < if has_any_offset { 1 << 40 } else { 16 * PAGE_SIZE }
}

/// Whether walking on from `pointer` first leaves its mapping at `address`.
fn runs_to(crash: &Crash, pointer: u64, address: u64) -> bool {
    crash
        .target()
        .map()
        .at(pointer)
        .is_some_and(|region| address.wrapping_sub(region.range.end) < PAGE_SIZE)
}

/// The call that the blamed frame is waiting in, ready for tracing its arguments.
fn pending_call<'a, 't>(crash: &'a Crash<'t>) -> Option<Tracer<'a, 't>> {
    let blamed = &crash.frames()[crash.blamed()];
    Some(Tracer::new(
        blamed,
        &call_returning_to(crash.target(), blamed.machine_frame().pc.address())?,
    ))
}

/// The names of the arguments of the blamed frame's call that may be the library's bad pointer.
fn arguments_behind<'t>(
    crash: &Crash<'t>,
    base: Option<&Rc<Node<'t>>>,
    is_suspect: impl Fn(u64) -> bool,
) -> Vec<Traced> {
    let Some(tracer) = pending_call(crash) else { return Vec::new() };
    let is_called_directly =
        Rc::ptr_eq(&crash.frames()[0].activation, &crash.frames()[crash.blamed() - 1].activation);
    let received_in = base.filter(|_| is_called_directly).and_then(|base| base.entry_register());
    let arguments = crash
        .target()
        .arch()
        .argument_registers()
        .iter()
        .map(|&register| (register, tracer.before(Linear::register(register))));
    let suspects = arguments.filter(|(register, node)| match (received_in, node.value) {
        (Some(received_in), value) => received_in == *register && value.is_none_or(&is_suspect),
        (None, value) => value.is_some_and(&is_suspect),
    });
    suspects.flat_map(|(_, node)| Namer::new(&tracer).values(&node, true)).collect()
}

/// A value that an instruction takes from `register`, and that the source has in one of `sites`.
fn of_operand<'a, 't>(
    frame: &'a StackFrame<'t>,
    instruction: &Instruction,
    register: Option<coroner_core::Register>,
    sites: impl Fn(&Statement<'a, 't>) -> Vec<Site>,
    is_it: impl Fn(u64) -> bool,
) -> Culprit {
    let tracer = Tracer::new(frame, instruction);
    let named = register
        .map(|register| Namer::new(&tracer).values(&tracer.operand(register), false))
        .unwrap_or_default();
    let statement = Statement::of(frame);
    let fit = |site: &Site| {
        site.value
            .map_or(Fit::Possible, |value| if is_it(value) { Fit::Exact } else { Fit::Refuted })
    };
    verdict::weigh(
        statement.as_ref(),
        statement.as_ref().map(sites).unwrap_or_default(),
        fit,
        &named,
    )
}

/// The function pointer that `instruction` called.
pub(super) fn of_call(frame: &StackFrame, instruction: &Instruction, destination: u64) -> Culprit {
    let register = match instruction.flow {
        Flow::Call(Destination::Indirect(register))
        | Flow::Jump(Destination::Indirect(register)) => Some(register),
        _ => None,
    };
    of_operand(frame, instruction, register, Statement::callees, |value| value == destination)
}

pub(super) fn of_divisor(frame: &StackFrame, instruction: &Instruction, divisor: u64) -> Culprit {
    let Some((register, width)) = instruction.divisor else { return Culprit::default() };
    of_operand(frame, instruction, Some(register), Statement::divisors, |value| {
        width.apply(value) == divisor
    })
}

/// The pointer that failed a null check which the compiler inserted.
pub(super) fn of_null_check(crash: &Crash) -> Culprit {
    let statement = Statement::of(&crash.frames()[crash.blamed()]);
    let fit = |site: &Site| {
        site.value.map_or(Fit::Possible, |value| if value == 0 { Fit::Value } else { Fit::Refuted })
    };
    verdict::weigh(
        statement.as_ref(),
        statement.as_ref().map(Statement::dereferences).unwrap_or_default(),
        fit,
        &[],
    )
}

/// The first argument of the call that the blamed frame is waiting in.
pub(super) fn first_argument(crash: &Crash) -> Option<u64> {
    pending_call(crash)?
        .before(Linear::register(*crash.target().arch().argument_registers().first()?))
        .value
}

/// The condition of a failed assertion, for C libraries that keep no copy of their message.
pub(super) fn asserted_condition(crash: &Crash) -> Option<String> {
    let frames = crash.frames();
    let is_failure = |frame: &StackFrame| {
        frame.function_name().is_some_and(|name| name.ends_with("assert_fail"))
    };
    let position = frames.iter().rposition(is_failure)?;
    let index = if frames[position].function_name()?.contains("glibcxx") { 3 } else { 0 };
    let caller = frames.get(position + 1)?;
    let tracer = Tracer::new(
        caller,
        &call_returning_to(crash.target(), caller.machine_frame().pc.address())?,
    );
    let address =
        tracer.before(Linear::register(crash.target().arch().argument_registers()[index])).value?;
    crash.target().read_string(address, 4096).map(|(text, _)| crate::text::lossy(&text))
}
