//! Ways to find a caller where there is no call frame information, or the stack is damaged.
//! Each accepts only a return address that follows a call instruction.

use super::{AddressSpace, End, FoundBy, Frame, ProgramCounter, exception_frame, signal_frame};
use crate::arch::Call;
use crate::{Arch, Registers};

/// How far a frame pointer may lie above the stack pointer.
const MAX_FRAME_SIZE: u64 = 16 << 20;
const MAX_SCANNED_WORDS: u64 = 2048;
const MAX_WORDS_ABOVE_LINK: u64 = 64;
/// How far past its entry a function without unwind rules is still believed to have no frame.
const MAX_LEAF_SIZE: u64 = 4096;

fn call_before(address: u64, space: &impl AddressSpace) -> Option<Call> {
    if !space.is_code(address.checked_sub(1)?) {
        return None;
    }
    let mut code = [0; 8];
    // Generated code may call within the first bytes of its mapping.
    (0..7).find_map(|skip| space.read(address.checked_sub(8 - skip as u64)?, code.get_mut(skip..)?))?;
    (space.arch().layout().call_before)(&code)
}

fn as_return_address(saved: u64, space: &impl AddressSpace) -> Option<u64> {
    let address = saved & space.arch().layout().code_address_mask;
    let is_plausible = match call_before(address, space) {
        Some(Call::Direct(distance)) => space.is_code(address.wrapping_add_signed(distance)),
        Some(Call::Indirect) => true,
        None => space.is_code(address) && signal_frame::is_trampoline(address, space),
    };
    is_plausible.then_some(address)
}

/// For a call that went astray, and for a leaf function without a frame.
pub(super) fn by_link_register(frame: &Frame, space: &impl AddressSpace, end: End) -> Option<Frame> {
    let (ProgramCounter::Exact(pc), End::Lost) = (frame.pc, end) else { return None };
    let arch = space.arch();
    let mut registers = frame.registers;
    let saved = match arch.link_register() {
        Some(link) => registers.get(link)?,
        None => {
            let top = frame.stack_pointer(arch)?;
            registers.set(arch.stack_pointer(), top.checked_add(8));
            space.read_u64(top)?
        }
    };
    if exception_frame::end_at(saved, arch).is_some() {
        return None;
    }
    // With no stack to check it against, or from a handler, the link register is all there is.
    let has_stack = || frame.stack_pointer(arch).and_then(|top| space.read_uint(top, 1)).is_some();
    if arch == Arch::Arm && (exception_frame::is_return(saved & !1, arch) || (!has_stack() && space.is_code(saved))) {
        if space.is_code(pc) {
            registers.retain(arch.layout().callee_saved);
        }
        return Some(Frame { pc: ProgramCounter::Return(saved & !1), registers, found_by: FoundBy::LinkRegister });
    }
    let address = as_return_address(saved, space)?;
    let mut found_by = FoundBy::LinkRegister;
    // Where `pc` is not code nothing has run since the call, and every register is still valid.
    if space.is_code(pc) {
        if by_frame_pointer(frame, space).is_some_and(|caller| caller.pc.address() == address) {
            return None;
        }
        registers.retain(arch.layout().callee_saved);
        let called = match call_before(address, space)? {
            Call::Direct(distance) => Some(address.wrapping_add_signed(distance)),
            Call::Indirect => None,
        };
        // A return address inside the function itself is left over from a call that it made.
        match called.filter(|&entry| pc.wrapping_sub(entry) <= MAX_LEAF_SIZE) {
            Some(entry) if (entry..=pc).contains(&address) => return None,
            Some(_) => {}
            None if address.abs_diff(pc) < MAX_LEAF_SIZE => return None,
            None => found_by = FoundBy::Scan,
        }
    }
    Some(Frame { pc: ProgramCounter::Return(address), registers, found_by })
}

pub(super) fn by_frame_pointer(frame: &Frame, space: &impl AddressSpace) -> Option<Frame> {
    let arch = space.arch();
    let record = &arch.layout().frame_record;
    let pointer = frame.registers.get(arch.frame_pointer())?;
    let top = frame.stack_pointer(arch)?;
    let caller_top = pointer.checked_add_signed(record.caller_stack_pointer)?;
    if pointer & (arch.word_size() - 1) != 0 || pointer.checked_sub(top)? > MAX_FRAME_SIZE || caller_top <= top {
        return None;
    }
    let read = |offset| space.read_uint(pointer.checked_add_signed(offset)?, arch.word_size() as usize);
    let full_record = || Some((as_return_address(read(record.return_address)?, space)?, record.caller_frame_pointer));
    let leaf_record = || {
        let link = frame.registers.get(arch.link_register()?)?;
        Some((as_return_address(link, space)?, record.leaf_caller_frame_pointer?))
    };
    let (address, saved_pointer) = full_record().or_else(leaf_record)?;
    let mut registers = Registers::default();
    registers.set(arch.stack_pointer(), Some(caller_top));
    registers.set(arch.frame_pointer(), read(saved_pointer));
    Some(Frame { pc: ProgramCounter::Return(address), registers, found_by: FoundBy::FramePointer })
}

pub(super) fn by_scan(frame: &Frame, space: &impl AddressSpace) -> Option<Frame> {
    let arch = space.arch();
    let size = arch.word_size();
    let top = frame.stack_pointer(arch)?.checked_add(size - 1)? & !(size - 1);
    for index in 0..MAX_SCANNED_WORDS {
        let slot = top.checked_add(index * size)?;
        let word = space.read_uint(slot, size as usize);
        // A chip's stack pointer may have run off its memory.
        let word = if arch == Arch::Arm { word.unwrap_or(0) } else { word? };
        let Some(address) = as_return_address(word, space) else { continue };
        let mut caller =
            Frame { pc: ProgramCounter::Return(address), registers: Registers::default(), found_by: FoundBy::Scan };
        // The skipped function may never have touched the frame pointer.
        caller
            .registers
            .set(arch.frame_pointer(), frame.registers.get(arch.frame_pointer()).filter(|&pointer| pointer > slot));
        // Where the callee saves the return address itself, more of its frame may lie above that.
        let gaps = if arch.link_register().is_some() { MAX_WORDS_ABOVE_LINK } else { 1 };
        let with_gap = |gap| {
            caller.registers.set(arch.stack_pointer(), slot.checked_add(size + size * gap));
            caller
        };
        if let Some(caller) = (0..gaps).map(with_gap).find(|caller| leads_on(caller, space)) {
            return Some(caller);
        }
    }
    None
}

/// Whether a guessed frame survives the test of unwinding it, where its rules allow that test.
fn leads_on(guess: &Frame, space: &impl AddressSpace) -> bool {
    let rule = space.rule(guess.pc.lookup_address()).and_then(|rule| rule.cfa_offset());
    if rule.is_none_or(|(base, _)| base != space.arch().stack_pointer()) {
        return true;
    }
    match guess.certain_caller(space) {
        Ok(Frame { pc: ProgramCounter::Return(address), .. }) => as_return_address(address, space).is_some(),
        Ok(_) | Err(End::Outermost) => true,
        Err(_) => false,
    }
}
