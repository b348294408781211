//! Recognises a stack that has run out, from the stack's real bounds.

use coroner_core::unwind::End;

use super::fault::Attempt;
use super::{Cause, CauseKind, Confidence, Crash};
use crate::target::Region;
use crate::text::byte_size;

/// How far below the stack pointer code may reach: a red zone, or a probe ahead of an allocation.
const MAX_REACH: u64 = 64 << 10;
const RED_ZONE: u64 = 256;
/// A stack pointer further than this from its stack did not get there by an honest frame.
const MAX_OVERSHOOT: u64 = 1 << 44;
/// A frame of this size is worth naming as the cause.
const LARGE_FRAME: u64 = 256 << 10;

/// The mapping that holds the crashed thread's stack. The stack pointer itself may have left it.
pub(super) fn stack_region<'t>(crash: &Crash<'t>) -> Option<&'t Region> {
    let callers = crash.frames().iter().take(16).filter_map(|frame| frame.activation.stack_pointer());
    let mut addresses =
        crash.top().cfa().map(|cfa| cfa.wrapping_sub(1)).into_iter().chain(callers).chain(crash.stack.base);
    addresses.find_map(|address| crash.target().map().at(address).filter(|region| region.permissions().write))
}

pub(super) fn diagnose(crash: &Crash, address: u64, attempt: Option<&Attempt>) -> Option<Cause> {
    let (stack, top) = (stack_region(crash)?, crash.top().stack_pointer()?);
    if !(top.saturating_sub(MAX_REACH)..stack.range.start).contains(&address) {
        return None;
    }
    if stack.range.start.saturating_sub(top) > MAX_OVERSHOOT {
        let note = "it was overwritten, or moved by an `alloca` or array of absurd size".into();
        return Some(
            Cause::likely(CauseKind::WildPointer, format!("the stack pointer is {top:#x}, far from the stack"))
                .because([note]),
        );
    }
    let arch = crash.target().arch();
    let base = attempt.and_then(|attempt| attempt.access.address.base);
    let is_plain = base == Some(arch.stack_pointer())
        || address.abs_diff(top) < RED_ZONE
        || (top < stack.range.start && (base == Some(arch.frame_pointer()) || address.abs_diff(top) < MAX_REACH));
    let bounds = format!("the stack ends at {:#x}, and the stack pointer is {top:#x}", stack.range.start);
    let usage = crash
        .stack
        .base
        .filter(|base| stack.range.contains(base) && crash.stack.end() == End::Outermost)
        .map(|base| format!("{} of stack were wanted", byte_size(base.saturating_sub(top))));
    let cause =
        Cause::new(CauseKind::StackOverflow, Confidence::certain_if(is_plain), explain(crash).unwrap_or_default());
    Some(cause.because([bounds]).because(usage))
}

/// The kernel raises SIGSEGV with no address when there is no room to start a signal handler.
pub(super) fn without_address(crash: &Crash) -> Option<Cause> {
    let room = crash.top().stack_pointer()?.checked_sub(stack_region(crash)?.range.start)?;
    let note = format!("only {} of stack are left, too little to run a signal handler", byte_size(room));
    (room < 16 << 10)
        .then(|| Cause::likely(CauseKind::StackOverflow, explain(crash).unwrap_or_default()).because([note]))
}

/// Windows says so itself.
pub(super) fn as_stated(crash: &Crash) -> Cause {
    Cause::certain(CauseKind::StackOverflow, explain(crash).unwrap_or_default())
}

fn explain(crash: &Crash) -> Option<String> {
    let frames = crash.frames();
    let large =
        frames.iter().take(16).filter(|frame| !frame.is_inlined() && !frame.is_trampoline()).find_map(|frame| {
            let size = frame
                .activation
                .cfa()?
                .checked_sub(frame.activation.stack_pointer()?)
                .filter(|&size| size >= LARGE_FRAME)?;
            Some(format!("the frame of `{}` takes {}", frame.function_name()?, byte_size(size)))
        });
    let Some((index, fold)) = frames
        .iter()
        .enumerate()
        .filter_map(|(index, frame)| Some((index, frame.fold?)))
        .max_by_key(|(_, fold)| fold.count)
    else {
        return large;
    };
    let Some(cycle) = fold.cycle else {
        return Some(format!("the calls are more than {} deep", fold.count));
    };
    let depth =
        format!("{}{}", if crash.stack.end() == End::Outermost { "" } else { "at least " }, fold.count / cycle + 2);
    let mut names = crash.stack.cycle_before(index);
    names.iter_mut().for_each(|name| *name = format!("`{name}`"));
    Some(match &names[..] {
        [] => format!("a recursion {depth} deep"),
        [only] => format!("{only} calls itself {depth} deep"),
        [first @ .., last] if first.len() < 4 => {
            format!("{} and {last} call each other {depth} deep", first.join(", "))
        }
        [first, rest @ ..] => {
            format!("{first} and {} other functions call each other {depth} deep", rest.len())
        }
    })
}
