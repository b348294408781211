//! Explains control that went to an address where there is no code.

use coroner_core::Memory;
use coroner_core::unwind::{AddressSpace, FoundBy, ProgramCounter};

use super::culprit::{self, Culprit};
use super::fault::{Attempt, untagged};
use super::{Cause, CauseKind, Confidence, Crash, pattern};
use crate::StackFrame;
use crate::code::{Flow, Instruction, Machine, call_returning_to, decode_at, follow_stub};
use crate::target::PAGE_SIZE;

/// `None` if the fault was not in fetching an instruction.
pub(super) fn diagnose(crash: &Crash) -> Option<Cause> {
    let (target, top) = (crash.target(), crash.top());
    let pc = top.frame.pc.address();
    let (destination, mut cause) = if top.space.is_code(pc) {
        // x86-64 refuses a non-canonical destination at the instruction itself.
        let instruction = decode_at(target, pc).filter(|_| crash.signal.address.is_none())?;
        if Attempt::all(top, &instruction).iter().any(|attempt| attempt.is_forbidden(top)) {
            return None;
        }
        if instruction.flow == Flow::Return {
            let destination = target.read_u64(top.stack_pointer()?).filter(|&address| !top.space.is_code(address))?;
            (destination, bad_return(crash, destination, Some(&crash.frames()[0])))
        } else {
            let destination = Machine::new(target, top.frame.registers)
                .destination(&instruction)
                .filter(|&address| !top.space.is_code(address))?;
            (destination, bad_call(crash, destination, Some((&crash.frames()[0], instruction))))
        }
    } else {
        let call = crash.frames().get(1).and_then(|caller| Some((caller, call_to(caller, pc)?)));
        // A jump leaves a good return address in place, which a bad return would have used up.
        let has_caller =
            crash.frames().iter().take(3).any(|frame| frame.machine_frame().found_by == FoundBy::LinkRegister);
        let last_return = match target.arch().link_register() {
            Some(link) => top.register(link),
            None => target.read_u64(top.stack_pointer()?.wrapping_sub(8)),
        };
        (
            pc,
            if !has_caller && last_return == Some(pc) {
                bad_return(crash, pc, None)
            } else {
                bad_call(crash, pc, call)
            },
        )
    };
    (cause.address, cause.access) = (Some(destination), Some("execute".into()));
    cause.operation.get_or_insert_with(|| format!("execution at {destination:#x}"));
    Some(cause)
}

/// The instruction by which `caller` went to `destination`.
fn call_to(caller: &StackFrame, destination: u64) -> Option<Instruction> {
    let (target, frame) = (caller.activation.target(), caller.machine_frame());
    let instruction = match (frame.pc, frame.found_by) {
        (ProgramCounter::Exact(address), FoundBy::TailCall) => decode_at(target, address)?,
        (ProgramCounter::Return(address), FoundBy::LinkRegister) => call_returning_to(target, address)?,
        _ => return None,
    };
    let called = Machine::new(target, frame.registers).destination(&instruction)?;
    [called, follow_stub(target, called)].map(untagged).contains(&untagged(destination)).then_some(instruction)
}

fn bad_return(crash: &Crash, destination: u64, returning: Option<&StackFrame>) -> Cause {
    let function =
        returning.and_then(StackFrame::function_name).map_or("a function".into(), |name| format!("`{name}`"));
    let detail = format!("the return address of {function} was overwritten with {destination:#x}");
    let advice = "build with -fstack-protector-strong or -fsanitize=address to find the buffer".into();
    Cause::new(CauseKind::StackSmashing, Confidence::certain_if(returning.is_some()), detail)
        .because(pattern::describe(crash.target(), destination))
        .because([advice])
}

fn bad_call(crash: &Crash, destination: u64, call: Option<(&StackFrame, Instruction)>) -> Cause {
    let target = crash.target();
    let culprit = call
        .as_ref()
        .map_or_else(Culprit::default, |(frame, instruction)| culprit::of_call(frame, instruction, destination));
    let subject = culprit.expression.as_ref().map_or("the destination".into(), |expression| format!("`{expression}`"));
    let mut cause = match target.map().at(destination) {
        None if destination == 0 => {
            Cause::new(CauseKind::NullCall, Confidence::certain_if(call.is_some()), format!("{subject} is NULL"))
        }
        None if destination < PAGE_SIZE => {
            Cause::likely(CauseKind::NullCall, format!("{subject} is {destination:#x}, just off NULL"))
        }
        None => {
            // It may equally be the address of code that has since been unloaded.
            Cause::likely(
                CauseKind::WildPointer,
                format!("{subject} is {destination:#x}, which is not mapped, and it was called"),
            )
            .because(pattern::describe(target, destination))
        }
        Some(region) => {
            let place = match (target.symbol_at(destination), &region.file) {
                (Some((symbol, _)), _) => format!("the variable `{}`", symbol.source_name()),
                (None, Some(file)) => format!("data of {}", file.path.display()),
                (None, None) if crash.top().stack_pointer().is_some_and(|top| region.range.contains(&top)) => {
                    "the stack".into()
                }
                (None, None) => "memory that is not executable".into(),
            };
            Cause::certain(CauseKind::ExecuteNonCode, format!("{subject} is {destination:#x}, in {place}"))
        }
    };
    cause.operation =
        call.map(|(_, instruction)| format!("execution at {destination:#x}, reached by `{}`", instruction.text));
    culprit.annotate(cause, None)
}
