//! Unwinds through the registers that a Cortex-M pushes to take an exception.

use super::{AddressSpace, End, FoundBy, Frame, ProgramCounter};
use crate::arch::PROCESS_STACK_POINTER;
use crate::{Arch, Register};

/// What the link register holds after a reset.
const RESET_LINK: u64 = 0xffff_ffff;

/// Whether `address` is an `EXC_RETURN` value, with or without its lowest bit.
pub(super) fn is_return(address: u64, arch: Arch) -> bool {
    arch == Arch::Arm && (0xffff_ff80..RESET_LINK - 1).contains(&address)
}

/// Why there is nothing to follow beyond a saved link register, if there is not.
pub(super) fn end_at(saved: u64, arch: Arch) -> Option<End> {
    // The frame of the other security state is on a stack whose pointer we do not have.
    let crosses_states = is_return(saved, arch) && saved >> 6 & 1 != saved & 1;
    (arch == Arch::Arm && saved == RESET_LINK).then_some(End::Outermost).or(crosses_states.then_some(End::Lost))
}

pub(super) fn interrupted(frame: &Frame, space: &impl AddressSpace) -> Option<Frame> {
    let (code, stack_pointer) = (frame.pc.address(), Arch::Arm.stack_pointer());
    let (is_on_process_stack, has_floats) = (code & 4 != 0, code & 0x10 == 0);
    // The bit that tells whether a handler is secure has gone as a Thumb bit, so this goes by DCRS alone.
    let has_callee_saved = code & 0x20 == 0;
    let start = frame.registers.get(if is_on_process_stack { PROCESS_STACK_POINTER } else { stack_pointer })?;
    // Armv8-M first pushes a signature and r4 to r11 when it leaves the secure state.
    let base = start + if has_callee_saved { 40 } else { 0 };
    let word = |index: u64| space.read_uint(base + 4 * index, 4);
    let mut registers = frame.registers;
    for (number, index) in [0, 1, 2, 3, 12, 14].into_iter().zip(0..) {
        registers.set(Register(number), word(index));
    }
    for number in (4..12).filter(|_| has_callee_saved) {
        registers.set(Register(number), space.read_uint(start + 4 * u64::from(number - 2), 4));
    }
    let padding = (word(7)? >> 9 & 1) * 4;
    registers.set(stack_pointer, Some(base + if has_floats { 104 } else { 32 } + padding));
    Some(Frame { pc: ProgramCounter::Exact(word(6)?), registers, found_by: FoundBy::ExceptionFrame })
}
