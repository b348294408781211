//! The common case of a [`Rule`], small enough to cache: one that needs three registers alone.

use super::rule::{Cfa, Recovery};
use super::{FoundBy, Frame, ProgramCounter, Rule, signal_frame};
use crate::{Arch, Memory, Registers};

/// `cfa = base + offset; sp = cfa; pc = *(cfa + return_address); fp = *(cfa + frame_pointer)`
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step {
    /// Whether the base is the frame pointer rather than the stack pointer.
    pub is_from_frame_pointer: bool,
    /// From the base to the canonical frame address.
    pub offset: i64,
    /// `None` if it is still in the link register.
    pub return_address: Option<i64>,
    /// `None` if it is unchanged.
    pub frame_pointer: Option<i64>,
}

impl Step {
    /// The step through the frame record of a function that keeps a frame pointer.
    #[inline]
    pub const fn through_frame_record(arch: Arch) -> Self {
        let record = &arch.layout().frame_record;
        Self {
            is_from_frame_pointer: true,
            offset: record.caller_stack_pointer,
            return_address: Some(record.return_address - record.caller_stack_pointer),
            frame_pointer: Some(record.caller_frame_pointer - record.caller_stack_pointer),
        }
    }
}

#[doc(hidden)]
impl Rule<'_> {
    /// Whether the frame is the first of its thread.
    pub fn is_outermost(&self) -> bool {
        self.registers.get(usize::from(self.return_column.0)) == Some(&Recovery::Undefined)
    }

    /// The rule as a step, if it is that simple.
    pub fn as_step(&self, arch: Arch) -> Option<Step> {
        let Cfa::Offset(base, offset) = self.cfa else { return None };
        let saved = |register: crate::Register| match *self.registers.get(usize::from(register.0))? {
            Recovery::At(offset) => Some(Some(offset.into())),
            Recovery::Unspecified => Some(None),
            Recovery::In(same) if same == register => Some(None),
            _ => None,
        };
        let is_simple = !self.is_signal_frame
            && [arch.stack_pointer(), arch.frame_pointer()].contains(&base)
            && saved(arch.stack_pointer())?.is_none()
            && arch.link_register().is_none_or(|link| link == self.return_column);
        is_simple.then_some(Step {
            is_from_frame_pointer: base == arch.frame_pointer(),
            offset,
            return_address: saved(self.return_column)?,
            frame_pointer: saved(arch.frame_pointer())?,
        })
    }
}

#[doc(hidden)]
impl Frame {
    /// A frame that is in the middle of a call.
    pub fn calling(return_address: u64, registers: Registers) -> Self {
        Self { pc: ProgramCounter::Return(return_address), registers, found_by: FoundBy::Context }
    }

    /// The frame that a signal interrupted, from the `ucontext_t` at `context`.
    pub fn from_signal_context(arch: Arch, context: u64, memory: &impl Memory) -> Option<Self> {
        Self::below_trampoline(arch, context.checked_sub(arch.layout().signal_frame.context)?, memory)
    }

    /// The frame that a signal interrupted, from the stack pointer in its trampoline.
    pub fn below_trampoline(arch: Arch, stack_pointer: u64, memory: &impl Memory) -> Option<Self> {
        signal_frame::saved_at(arch, stack_pointer, memory)
    }
}
