//! Looks behind a signal handler that caught a fault and then ended the program some other way.

use coroner_core::unwind::ProgramCounter;
use coroner_core::{Signal, SignalInfo};

use super::fault::{self, Attempt};
use super::{Crash, signal_name};
use crate::Stack;
use crate::code::{Flow, decode_at};
use crate::stack::Activation;

pub(super) fn trace_back(last: SignalInfo, stack: Stack<'_>) -> Crash<'_> {
    let frames = stack.frames();
    let top = &frames[0].activation;
    // The runtime has already wound the thread back.
    if let Some(ending) = top.target().incident().and_then(|incident| incident.final_signal) {
        let (name, ending) = (signal_name(last.signal), signal_name(ending));
        let aftermath = Some(format!("a signal handler caught the {name}, then ended the program with {ending}"));
        return Crash { signal: last, stack, aftermath };
    }
    // The outermost fault that is still being handled is the one that started it all.
    let handled = (1..frames.len()).rev().find_map(|index| {
        let (trampoline, interrupted) = (&frames[index - 1].activation, &frames[index].activation);
        let was_interrupted = matches!(interrupted.frame.pc, ProgramCounter::Exact(_))
            && trampoline.frame.is_signal_trampoline(&*top.space);
        Some((index, was_interrupted.then(|| fault_at(interrupted, Some(trampoline))).flatten()?))
    });
    let is_deliberate = last.was_sent()
        || matches!(last.signal, Signal::ABRT | Signal::ILL | Signal::TRAP)
        || fault::predict(top).is_none();
    let last_name = signal_name(last.signal);

    if let Some((index, original)) = handled {
        let handler = frames[..index - 1].last().and_then(|frame| frame.function_name());
        let handler = handler.map_or("a signal handler".into(), |name| format!("the handler `{name}`"));
        let name = signal_name(original.signal);
        if !is_deliberate {
            let aftermath = Some(format!(
                "this happened while {handler} was dealing with an earlier {name}, further down the stack"
            ));
            return Crash { signal: last, stack, aftermath };
        }
        let aftermath = Some(format!("{handler} caught the {name}, then ended the program with {last_name}"));
        return Crash { signal: original, stack: Stack::new((*frames[index].activation).clone()), aftermath };
    }

    // A signal raised inside a handler that blocks it arrives once the handler has returned, and
    // one whose handler has no stack to run on is replaced by the kernel.
    let is_secondary = last.address.is_none() && !fault::follows_system_call(top);
    match fault_at(top, None).filter(|original| is_secondary && original.code != last.code && !original.was_sent()) {
        Some(original) if last.was_sent() => {
            let aftermath = Some(format!(
                "a signal handler caught the {}, then ended the program with {last_name}",
                signal_name(original.signal)
            ));
            Crash { signal: original, stack, aftermath }
        }
        Some(original) if original.code.is_some() => {
            let aftermath = Some("the program's signal handler could not run, for lack of a stack".into());
            Crash { signal: original, stack, aftermath }
        }
        _ => Crash { signal: last, stack, aftermath: None },
    }
}

/// The fault that interrupted a frame, if it was a fault and not a timer or the like.
fn fault_at(interrupted: &Activation, trampoline: Option<&Activation>) -> Option<SignalInfo> {
    let (target, pc) = (interrupted.target(), interrupted.frame.pc.address());
    if target.was_watched() && target.incident().is_none() {
        let mut seen = interrupted.thread.handled_faults.iter().rev();
        return seen
            .find(|fault| fault.pc == pc && Some(fault.stack_pointer) == interrupted.stack_pointer())
            .map(|fault| fault.info);
    }
    // Without SA_SIGINFO the kernel leaves stale bytes here, so they must fit the instruction.
    let saved = trampoline.and_then(|trampoline| trampoline.frame.siginfo_address(target.arch()));
    let saved = saved
        .and_then(|address| SignalInfo::parse(&target.read_bytes(address, 24)?))
        .filter(|info| info.code_name().is_some());
    let fits = |info: &SignalInfo| {
        let is_accessed = |address| {
            decode_at(target, pc).is_some_and(|instruction| {
                instruction.flow != Flow::Invalid
                    && Attempt::all(interrupted, &instruction).iter().any(|attempt| attempt.covers(address))
            })
        };
        info.address.is_some_and(|address| address == pc || is_accessed(address))
    };
    saved.filter(fits).or_else(|| fault::predict(interrupted).map(SignalInfo::new))
}
