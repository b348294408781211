//! Explains an instruction that the processor or the kernel refused to carry out.

use coroner_core::{Arch, Signal};

use super::{Cause, CauseKind, Confidence, Crash, abort, culprit};
use crate::code::{Flow, Instruction, Machine, decode_at};
use crate::stack::source::decode;

fn at(cause: Cause, instruction: Option<&Instruction>) -> Cause {
    Cause { operation: instruction.map(|instruction| format!("at `{}`", instruction.text)), ..cause }
}

pub(super) fn arithmetic(crash: &Crash) -> Cause {
    let instruction = decode_at(crash.target(), crash.top().frame.pc.address());
    let cause = instruction.as_ref().and_then(|instruction| division(crash, instruction)).unwrap_or_else(|| {
        match crash.signal.code_name() {
            Some("FPE_FLTDIV") => {
                Cause::certain(CauseKind::DivideByZero, "in floating point, with that exception enabled")
            }
            // x86-64 gives the same code for a quotient that does not fit.
            Some("FPE_INTDIV") | None => Cause::likely(CauseKind::DivideByZero, ""),
            _ => Cause::likely(CauseKind::Unknown, crash.signal.reason().unwrap_or("an arithmetic exception")),
        }
    });
    at(cause, instruction.as_ref())
}

fn division(crash: &Crash, instruction: &Instruction) -> Option<Cause> {
    let (register, width) = instruction.divisor?;
    let divisor =
        width.apply(Machine::new(crash.target(), crash.top().frame.registers).operand(instruction, register)?);
    let culprit = culprit::of_divisor(crash, instruction, divisor);
    let subject = culprit.expression.as_ref().map_or("the divisor".into(), |expression| format!("`{expression}`"));
    let cause = match divisor as i64 {
        0 => Cause::certain(CauseKind::DivideByZero, format!("{subject} is 0")),
        divisor => Cause::certain(
            CauseKind::DivideOverflow,
            format!("{subject} is {divisor}, and the quotient does not fit in {} bits", width.bytes * 8),
        ),
    };
    Some(culprit.annotate(cause, None))
}

pub(super) fn refused(crash: &Crash) -> Cause {
    let (target, pc) = (crash.target(), crash.top().frame.pc.address());
    let has_passed = crash.signal.signal == Signal::TRAP && target.arch() == Arch::X86_64;
    let instruction = decode_at(target, pc.wrapping_sub(has_passed.into()))
        .filter(|found| !has_passed || found.flow == Flow::Breakpoint);
    let frame = &crash.frames()[0];
    let line =
        frame.source().and_then(|source| Some(decode(source.line(frame.location()?.line?)?))).unwrap_or_default();
    let is_trap = instruction.as_ref().is_some_and(|found| matches!(found.flow, Flow::Trap | Flow::Breakpoint));
    let cause = match &instruction {
        _ if is_trap && let Some(cause) = abort::from_runtime(crash) => cause,
        Some(found) if found.flow == Flow::Breakpoint => Cause::certain(CauseKind::Trap, "a breakpoint instruction was reached with no debugger attached"),
        _ if is_trap && line.contains("trap") => Cause::certain(CauseKind::Trap, "the program asked to be stopped"),
        _ if is_trap && line.contains("asm") && crash.signal.signal == Signal::ILL => {
            Cause::likely(CauseKind::IllegalInstruction, "inline assembly executed an undefined instruction")
        }
        _ if is_trap => Cause::likely(CauseKind::Trap, "a trap instruction was reached").because([
            "compilers emit one for `__builtin_trap`, for a failed hardening check, and where they have proved undefined behaviour".into(),
        ]),
        _ if crash.signal.signal == Signal::TRAP => Cause::likely(CauseKind::Trap, crash.signal.reason().unwrap_or_default()),
        Some(found) if found.flow != Flow::Invalid && !found.text.starts_with('.') => {
            Cause::certain(CauseKind::IllegalInstruction, format!("this processor does not allow `{}`", found.text))
                .because(["the program may have been built for a newer processor, as with -march=native".into()])
        }
        _ => Cause::certain(CauseKind::IllegalInstruction, format!("the bytes at {pc:#x} are no instruction")),
    };
    at(cause, instruction.as_ref())
}

pub(super) fn forbidden_call(crash: &Crash) -> Cause {
    let call = crash.top().thread.system_call.map_or("a system call".into(), |number| format!("system call {number}"));
    Cause::new(CauseKind::Trap, Confidence::Likely, format!("a seccomp filter forbids {call}"))
}
