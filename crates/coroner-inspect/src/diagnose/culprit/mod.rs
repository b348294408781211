//! Names the value that is to blame, in the program's own words.
//!
//! There are two independent witnesses. [`trace`] follows a register back through the machine code
//! to variables and members, and needs no source. [`sites`] evaluates the expressions on the source
//! line, and sees through optimisations that defeat the trace. [`verdict`] weighs the two.

mod access;
mod homes;
mod naming;
mod nearby;
mod path;
mod sites;
mod trace;
mod verdict;

pub(super) use access::of_access;
use naming::Namer;
use sites::{Site, Statement};
use trace::Tracer;
use verdict::Fit;

use super::{Cause, Confidence, Crash};
use crate::StackFrame;
use crate::code::{Destination, Flow, Instruction, Linear, call_returning_to};

/// How the bad value relates to the expression.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Role {
    /// It is the expression's own value.
    #[default]
    Pointer,
    /// The same, but the expression is an integer.
    Number,
    /// It is the expression's pointer to its elements.
    Container,
    /// It is the pointer to the virtual table of the object that the expression points to.
    VirtualTable,
}

#[derive(Default)]
pub(super) struct Culprit {
    pub role: Role,
    pub expression: Option<String>,
    member: Option<String>,
    /// Such as "at offset 16 of `struct tree`".
    member_place: Option<String>,
    /// The value of the pointer, which may be known even if its name is not.
    pub value: Option<u64>,
    /// The address from which the pointer was read.
    pub loaded_from: Option<u64>,
    /// Where the source uses it, as a line and column.
    position: Option<(u32, u32)>,
    /// How strongly values, types or the machine code bear out the source, if they do.
    support: Option<i32>,
    is_traced: bool,
    is_sure: bool,
    /// The library function that the value was passed to.
    passed_to: Option<String>,
}

impl Culprit {
    /// What has the bad value, as the subject of a sentence.
    pub fn subject(&self) -> Option<String> {
        let expression = self.expression.as_ref()?;
        Some(match self.role {
            Role::Pointer => format!("`{expression}`"),
            Role::Number => format!("`{expression}`, an integer taken for a pointer,"),
            Role::Container => format!("the data pointer of `{expression}`"),
            Role::VirtualTable => format!("the virtual table pointer of `{expression}`"),
        })
    }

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
        Cause { expression: self.expression, member: self.member, position: self.position, ..cause }
    }
}

/// The call that the blamed frame is waiting in, ready for tracing its arguments.
fn pending_call<'a, 't>(crash: &'a Crash<'t>) -> Option<Tracer<'a, 't>> {
    let blamed = &crash.frames()[crash.blamed()];
    Some(Tracer::new(blamed, &call_returning_to(crash.target(), blamed.machine_frame().pc.address())?))
}

/// A value that an instruction takes from `register`, and that the source has in one of `sites`.
fn of_operand<'a, 't>(
    frame: &'a StackFrame<'t>,
    instruction: &Instruction,
    register: Option<coroner_core::Register>,
    sites: impl Fn(&Statement<'a, 't>) -> Vec<Site>,
    is_it: impl Fn(u64) -> bool,
) -> Culprit {
    let trace = |register| {
        let tracer = Tracer::new(frame, instruction);
        Namer::new(&tracer).values(&tracer.operand(register))
    };
    let named = register.map(trace).unwrap_or_default();
    let fit =
        |site: &Site| site.value.map_or(Fit::Possible, |value| if is_it(value) { Fit::Exact } else { Fit::Refuted });
    nearby::weigh_around(frame, |statement| {
        verdict::weigh(statement.as_ref(), statement.as_ref().map(&sites).unwrap_or_default(), fit, &named)
    })
}

/// The function pointer that `instruction` called.
pub(super) fn of_call(frame: &StackFrame, instruction: &Instruction, destination: u64) -> Culprit {
    let register = match instruction.flow {
        Flow::Call(Destination::Indirect(register)) | Flow::Jump(Destination::Indirect(register)) => Some(register),
        _ => None,
    };
    of_operand(frame, instruction, register, Statement::callees, |value| value == destination)
}

pub(super) fn of_divisor(crash: &Crash, instruction: &Instruction, divisor: u64) -> Culprit {
    let Some((register, width)) = instruction.divisor else { return Culprit::default() };
    let is_it = |value| width.apply(value) == divisor;
    // A division that is too wide for one instruction is done by a helper of the compiler's.
    let blamed = &crash.frames()[crash.blamed()];
    of_operand(blamed, instruction, (crash.blamed() == 0).then_some(register), Statement::divisors, is_it)
}

/// The pointer that failed a null check which the compiler inserted.
pub(super) fn of_null_check(crash: &Crash) -> Culprit {
    let statement = Statement::of(&crash.frames()[crash.blamed()]);
    let fit =
        |site: &Site| site.value.map_or(Fit::Possible, |value| if value == 0 { Fit::Value } else { Fit::Refuted });
    verdict::weigh(statement.as_ref(), statement.as_ref().map(Statement::dereferences).unwrap_or_default(), fit, &[])
}

/// The argument with this value of the call that the blamed frame is waiting in.
pub(super) fn of_argument(crash: &Crash, value: u64) -> Culprit {
    let callees = ["free", "realloc", "reallocarray"].map(String::from);
    let statement = Statement::of(&crash.frames()[crash.blamed()]);
    let first = Linear::register(crash.target().arch().argument_registers()[0]);
    let traced = pending_call(crash).map(|tracer| (tracer.before(first), tracer));
    let traced = traced.filter(|(node, _)| node.value.is_none_or(|known| known == value));
    let named = traced.map(|(node, tracer)| Namer::new(&tracer).values(&node)).unwrap_or_default();
    let fit =
        |site: &Site| site.value.map_or(Fit::Possible, |own| if own == value { Fit::Exact } else { Fit::Refuted });
    let sites = statement.as_ref().map(|statement| statement.arguments(&callees)).unwrap_or_default();
    verdict::weigh(statement.as_ref(), sites, fit, &named)
}

/// The first argument of the call that the blamed frame is waiting in.
pub(super) fn first_argument(crash: &Crash) -> Option<u64> {
    pending_call(crash)?.before(Linear::register(*crash.target().arch().argument_registers().first()?)).value
}

/// The condition of a failed assertion, for C libraries that keep no copy of their message.
pub(super) fn asserted_condition(crash: &Crash) -> Option<String> {
    let frames = crash.frames();
    let is_failure = |frame: &StackFrame| frame.function_name().is_some_and(|name| name.ends_with("assert_fail"));
    let position = frames.iter().rposition(is_failure)?;
    let index = if frames[position].function_name()?.contains("glibcxx") { 3 } else { 0 };
    let caller = frames.get(position + 1)?;
    let tracer = Tracer::new(caller, &call_returning_to(crash.target(), caller.machine_frame().pc.address())?);
    let address = tracer.before(Linear::register(crash.target().arch().argument_registers()[index])).value?;
    crash.target().read_string(address, 4096).map(|(text, _)| crate::text::lossy(&text))
}
