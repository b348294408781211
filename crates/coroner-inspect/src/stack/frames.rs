//! A stack as a debugger takes it: frame by frame for as long as it is asked, and with nothing folded.

use std::rc::Rc;

use coroner_core::Register;

use super::source::Source;
use super::{Activation, MAX_DEPTH, MAX_STACK_SWITCHES, Space, StackFrame};
use crate::{SourceLocation, Target, Thread};

#[doc(hidden)]
impl Target {
    /// The innermost `unentered` inlined calls are left out.
    pub fn frames<'t>(&'t self, thread: &'t Thread, unentered: usize) -> impl Iterator<Item = StackFrame<'t>> {
        let top = Rc::new(Activation::innermost(Space::new(self), thread));
        let mut innermost = StackFrame::expand(top.clone());
        // Optimised code has rows of the caller at the first instruction of an inlined call.
        let distance = |frame: &StackFrame, place: &SourceLocation| {
            let is_in_file = frame.location()?.file.path() == place.file.path();
            u64::from(place.line?).checked_sub(frame.function()?.declared_on_line().filter(|_| is_in_file)?)
        };
        let is_of_caller = |place: &SourceLocation| {
            let own = distance(&innermost[0], place).unwrap_or(u64::MAX);
            innermost[1..].iter().filter_map(|caller| distance(caller, place)).any(|other| other < own)
        };
        if let Some(statement) = self.statement_at(thread.pc).filter(|statement| !is_of_caller(&statement.location)) {
            innermost[0].set_location(statement.location);
        }
        innermost.drain(..unentered.min(innermost.len() - 1));
        let (mut callee, mut switches, mut depths) = (top, 0, 0..MAX_DEPTH);
        let callers = std::iter::from_fn(move || {
            let caller = callee.frame.caller(&*callee.space).ok()?;
            switches += usize::from(caller.stack_pointer(self.arch()) <= callee.stack_pointer());
            (!super::has_left_memory(&callee.space, &caller, depths.next()?)).then_some(())?;
            let mut found = callee.vanished_callers(&caller);
            callee = Rc::new(callee.outer(caller));
            found.push(callee.clone());
            (switches <= MAX_STACK_SWITCHES).then_some(found)
        });
        innermost.into_iter().chain(callers.fuse().flatten().flat_map(StackFrame::expand))
    }

    /// The frames of the machine, each with an address that tells it from the others for as long as it lasts.
    pub fn machine_frames(&self, thread: &Thread) -> impl Iterator<Item = (crate::Frame, u64)> {
        let (space, mut next) = (Space::new(self), Some(crate::Frame::new(thread.pc, thread.registers)));
        std::iter::from_fn(move || {
            let frame = next?;
            next = frame.caller(&*space).ok();
            Some((frame, base_of(&frame, &space)))
        })
    }
}

fn base_of(frame: &crate::Frame, space: &Space) -> u64 {
    let of_caller = || frame.caller(space).ok()?.stack_pointer(space.target.arch());
    frame.cfa(space).or_else(of_caller).unwrap_or(u64::MAX)
}

#[doc(hidden)]
impl<'t> StackFrame<'t> {
    /// As in [`Target::machine_frames`].
    pub fn base(&self) -> u64 {
        base_of(&self.activation.frame, &self.activation.space)
    }

    pub fn register(&self, register: Register) -> Option<u64> {
        self.activation.register(register)
    }

    pub fn source_file(&self) -> Option<Source> {
        self.source()
    }

    /// Where its source is, or should be, on this machine.
    pub fn source_file_path(&self) -> Option<std::path::PathBuf> {
        Some(self.source_path(self.location()?.file))
    }

    pub fn is_system(&self) -> bool {
        self.is_system_code()
    }

    /// Whether a signal handler or an exception returns to it.
    pub fn is_trampoline(&self) -> bool {
        self.activation.frame.is_signal_trampoline(&*self.activation.space)
    }

    /// Its variables, but for those that only serve the compiler.
    pub fn shown_variables(&self) -> Vec<crate::Variable<'t>> {
        self.variables().into_iter().filter(|found| found.is_parameter() || !found.is_compiler_detail()).collect()
    }
}
