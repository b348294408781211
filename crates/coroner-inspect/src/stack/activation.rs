use std::rc::Rc;

use coroner_core::unwind::{FoundBy, Frame, ProgramCounter};
use coroner_core::{Arch, Register};

use super::{Space, stray_jump, tail_call};
use crate::{DebugInfo, FileAddress, Function, Module, Target, Thread};

/// One call of a machine function, with all that is needed to read its variables.
#[derive(Clone)]
pub(crate) struct Activation<'t> {
    pub space: Rc<Space<'t>>,
    pub thread: &'t Thread,
    pub frame: Frame,
    /// The address at which debug info describes this frame's state.
    pub lookup: u64,
    /// Whether the thread's floating-point registers are this frame's.
    pub has_vector_registers: bool,
    /// The function is known, but not the place in it.
    pub is_line_unknown: bool,
    /// For a function that left by a tail call, the frame above it, which unwinding cannot give.
    departed_to: Option<Rc<Activation<'t>>>,
}

impl<'t> Activation<'t> {
    pub fn innermost(space: Rc<Space<'t>>, thread: &'t Thread) -> Self {
        let frame = Frame::new(thread.pc, thread.registers);
        Self {
            space,
            thread,
            frame,
            lookup: thread.pc,
            has_vector_registers: true,
            is_line_unknown: false,
            departed_to: None,
        }
    }

    /// Another frame of the same thread.
    pub fn outer(&self, frame: Frame) -> Self {
        let mut lookup = frame.pc.lookup_address();
        if let ProgramCounter::Return(address) = frame.pc {
            if frame.is_signal_trampoline(&*self.space) {
                // No call precedes the trampoline; the kernel made up the return address.
                lookup = address;
            } else if frame.registers.get(self.arch().return_value_register()).is_some() {
                // Nothing has run since a call went astray. Values that the call would have
                // destroyed are still there, but are described only up to its first byte.
                lookup = crate::code::call_returning_to(self.target(), address).map_or(lookup, |call| call.address);
            }
        }
        Self {
            space: self.space.clone(),
            thread: self.thread,
            frame,
            lookup,
            has_vector_registers: false,
            is_line_unknown: false,
            departed_to: None,
        }
    }

    /// For reading the globals of `module`.
    pub fn in_module(&self, module: &Module) -> Self {
        Self { lookup: module.range().start, ..self.clone() }
    }

    pub fn target(&self) -> &'t Target {
        self.space.target
    }

    pub fn arch(&self) -> Arch {
        self.target().arch()
    }

    pub fn register(&self, register: Register) -> Option<u64> {
        if register == crate::code::THREAD_POINTER {
            self.thread.thread_pointer
        } else {
            self.frame.registers.get(register)
        }
    }

    pub fn stack_pointer(&self) -> Option<u64> {
        self.frame.stack_pointer(self.arch())
    }

    /// Whether the function has left, and what was on its stack is gone.
    pub fn has_departed(&self) -> bool {
        self.departed_to.is_some()
    }

    pub fn cfa(&self) -> Option<u64> {
        if self.has_departed() { None } else { self.frame.cfa(&*self.space) }
    }

    pub fn debug_info(&self) -> Option<(&'t Module, &'t DebugInfo, FileAddress)> {
        self.target().debug_info_at(self.lookup)
    }

    pub fn function(&self) -> Option<Function<'t>> {
        let (_, info, address) = self.debug_info()?;
        info.function_at(address)
    }

    /// The function that passed control to this one, whether by a call or a tail call.
    pub fn caller(&self) -> Option<Rc<Self>> {
        self.departed_to.clone().or_else(|| {
            let frame = self.frame.caller(&*self.space).ok()?;
            self.vanished_callers(&frame).into_iter().next().or_else(|| Some(Rc::new(self.outer(frame))))
        })
    }

    /// The functions between this one and `caller` that left by a tail call, innermost first.
    pub(super) fn vanished_callers(&self, caller: &Frame) -> Vec<Rc<Self>> {
        if let Some((jump, is_line_unknown)) = stray_jump::find(self, caller) {
            let mut frame = Frame::new(jump, self.frame.registers);
            frame.found_by = FoundBy::TailCall;
            return vec![Rc::new(Self { is_line_unknown, ..self.outer(frame) })];
        }
        let mut above = Rc::new(self.outer(*caller));
        let mut chain = Vec::new();
        for address in tail_call::between(&above, self) {
            let mut frame = *caller;
            (frame.pc, frame.found_by) = (ProgramCounter::Return(address), FoundBy::TailCall);
            frame.registers.set(self.arch().stack_pointer(), None);
            above = Rc::new(Self { departed_to: Some(above), ..self.outer(frame) });
            chain.insert(0, above.clone());
        }
        chain
    }
}
