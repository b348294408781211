//! Unwinds through the registers that the kernel saves to run a signal handler.

use super::{AddressSpace, FoundBy, Frame, ProgramCounter};
use crate::{Arch, Memory, Registers};

pub(super) fn is_trampoline(address: u64, space: &impl AddressSpace) -> bool {
    let expected = space.arch().layout().signal_frame.trampoline;
    let mut buffer = [0; 16];
    !expected.is_empty()
        && buffer.get_mut(..expected.len()).is_some_and(|code| space.read(address, code).is_some() && code == expected)
}

pub(super) fn interrupted(trampoline: &Frame, space: &impl AddressSpace) -> Option<Frame> {
    saved_at(space.arch(), trampoline.stack_pointer(space.arch())?, space)
}

/// `base` is the stack pointer in the trampoline.
pub(super) fn saved_at(arch: Arch, base: u64, memory: &dyn Memory) -> Option<Frame> {
    let layout = &arch.layout().signal_frame;
    let read = |offset| memory.read_u64(base.checked_add(offset)?);
    let mut registers = Registers::default();
    for (register, _) in arch.registers() {
        registers.set(register, (layout.register)(register).map_or(Some(0), read));
    }
    Some(Frame { pc: ProgramCounter::Exact(read(layout.pc)?), registers, found_by: FoundBy::ExceptionFrame })
}
