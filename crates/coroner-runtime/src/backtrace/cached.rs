//! The fast walk, which follows the program counter, the stack pointer and the frame pointer alone.

use coroner_core::unwind::Frame;

use super::stack_window::Window;
use super::step_cache::{Packed, StepCache};
use crate::arch::{ARCH, CODE_ADDRESS_MASK};
use crate::process::memory::OwnMemory;

/// Only a signal frame may lead down the stack, so a limit on them ends any loop.
const MAX_SIGNAL_FRAMES: usize = 1024;

#[derive(Clone, Copy)]
pub(super) struct Position {
    pub pc: u64,
    pub stack_pointer: u64,
    pub frame_pointer: u64,
}

impl Position {
    #[inline(always)]
    pub fn advance(self, step: Packed, link: Option<u64>, window: &mut Window) -> Option<Self> {
        let base = if step.is_from_frame_pointer() {
            // As a branch, this keeps the frame pointer off the chain of dependent loads.
            core::hint::cold_path();
            self.frame_pointer
        } else {
            self.stack_pointer
        };
        let cfa = base.wrapping_add(step.offset());
        // Only an interrupted leaf can share its stack pointer with its caller.
        (cfa > self.stack_pointer || (link.is_some() && cfa == self.stack_pointer)).then_some(())?;
        let pc = match step.return_address_depth() {
            0 => link?,
            depth => window.read(cfa.wrapping_sub(depth))?,
        };
        let frame_pointer = match step.frame_pointer_depth() {
            0 => self.frame_pointer,
            depth => window.read(cfa.wrapping_sub(depth))?,
        };
        Some(Self { pc: pc & CODE_ADDRESS_MASK, stack_pointer: cfa, frame_pointer })
    }
}

struct Collector<'a> {
    frames: &'a mut [usize],
    /// It starts below zero, by the number of frames to skip.
    index: isize,
}

impl Collector<'_> {
    /// Returns whether there was room.
    #[inline(always)]
    fn push(&mut self, pc: u64) -> bool {
        match self.frames.get_mut(self.index as usize) {
            Some(slot) => *slot = pc as usize,
            None if self.index >= 0 => return false,
            None => {}
        }
        self.index += 1;
        true
    }
}

/// `None` if some frame needs the whole unwinder.
#[inline(never)]
pub(super) fn walk([pc, stack_pointer, frame_pointer]: [u64; 3], frames: &mut [usize], skip: usize) -> Option<usize> {
    let (cache, mut window) = (StepCache::get()?, Window::of_own_stack());
    let mut found = Collector { frames, index: -(skip.min(isize::MAX as usize) as isize) };
    let (mut at, mut signal_frames) = (Position { pc, stack_pointer, frame_pointer }, 0);
    while at.pc != 0 {
        let step = cache.step(at.pc);
        // With the step a constant, the processor runs ahead along the frame pointers.
        let next = if step == Packed::FRAME_RECORD {
            found.push(at.pc).then(|| at.advance(Packed::FRAME_RECORD, None, &mut window)).flatten()
        } else if !step.is_special() {
            found.push(at.pc).then(|| at.advance(step, None, &mut window)).flatten()
        } else if step == Packed::NOT_CODE || !found.push(at.pc) || step == Packed::OUTERMOST {
            None
        } else if step == Packed::UNDESCRIBED {
            at.advance(Packed::FRAME_RECORD, None, &mut window)
        } else if step == Packed::SIGNAL_FRAME && signal_frames < MAX_SIGNAL_FRAMES {
            signal_frames += 1;
            let (interrupted, link) = below_signal(at.stack_pointer)?;
            let step = Some(cache.step(interrupted.pc.wrapping_add(1).max(1))).filter(|step| !step.is_special())?;
            found.push(interrupted.pc).then(|| interrupted.advance(step, link, &mut window)).flatten()
        } else {
            return None;
        };
        let Some(next) = next else { break };
        at = next;
    }
    Some(found.index.max(0) as usize)
}

/// The interrupted frame, with its link register.
#[cold]
#[inline(never)]
fn below_signal(stack_pointer: u64) -> Option<(Position, Option<u64>)> {
    let frame = Frame::below_trampoline(ARCH, stack_pointer, &OwnMemory::default())?;
    let position = Position {
        pc: frame.pc.address(),
        stack_pointer: frame.stack_pointer(ARCH)?,
        frame_pointer: frame.registers.get(ARCH.frame_pointer())?,
    };
    Some((position, ARCH.link_register().and_then(|link| frame.registers.get(link))))
}
