//! Backtraces on Linux: by cached steps where they suffice, and otherwise by the whole unwinder.

use coroner_core::Memory;
use coroner_core::unwind::{FoundBy, Frame, ProgramCounter, Step};

use super::cached;
use crate::arch::{ARCH, Caller};
use crate::os::file::Descriptor;
use crate::out::Out;
use crate::process::memory::OwnMemory;
use crate::process::names::{self, Location};
use crate::process::space::OwnSpace;

/// Only a forged stack is deeper.
const MAX_DEPTH: usize = 64 << 20;

/// A list of addresses cannot say which were guessed, so it ends where guessing would begin.
fn frames_from(top: Frame, space: &OwnSpace) -> impl Iterator<Item = Frame> {
    let caller = |frame: &Frame| frame.caller(space).ok().filter(|caller| caller.found_by != FoundBy::Scan);
    core::iter::successors(Some(top), caller).take(MAX_DEPTH)
}

#[inline]
pub(crate) fn capture(caller: &Caller, frames: &mut [usize], skip: usize) -> usize {
    let start = [caller.return_address(), caller.stack_pointer, caller.frame_pointer];
    cached::walk(start, frames, skip).unwrap_or_else(|| capture_slowly(caller.frame(), frames, skip))
}

#[cold]
#[inline(never)]
fn capture_slowly(top: Frame, frames: &mut [usize], skip: usize) -> usize {
    let space = OwnSpace::default();
    frames
        .iter_mut()
        .zip(frames_from(top, &space).skip(skip))
        .map(|(slot, frame)| *slot = frame.pc.address() as usize)
        .count()
}

/// From the program counter, stack pointer, frame pointer and link register of interrupted code.
#[cfg(feature = "c-api")]
pub(crate) fn capture_interrupted([pc, stack_pointer, frame_pointer, link]: [u64; 4], frames: &mut [usize]) -> usize {
    let mut registers = coroner_core::Registers::default();
    registers.set(ARCH.stack_pointer(), Some(stack_pointer));
    registers.set(ARCH.frame_pointer(), Some(frame_pointer));
    ARCH.link_register().into_iter().for_each(|register| registers.set(register, Some(link)));
    capture_slowly(Frame::new(pc, registers), frames, 0)
}

pub(super) fn frame_address(caller: &Caller, level: u32) -> Option<u64> {
    let (space, record) = (OwnSpace::default(), Step::through_frame_record(ARCH));
    let mut frames = frames_from(caller.frame(), &space).skip(level as usize);
    let (frame, above) = (frames.next()?, frames.next()?);
    let end = above.stack_pointer(ARCH)?;
    let is_kept = |&pointer: &u64| {
        let saved = space.read_u64(pointer.wrapping_add_signed(record.offset + record.return_address.unwrap_or(0)));
        (frame.stack_pointer(ARCH)..=Some(end)).contains(&Some(pointer))
            && saved.map(|saved| saved & crate::arch::CODE_ADDRESS_MASK) == Some(above.pc.address())
    };
    frame.registers.get(ARCH.frame_pointer()).filter(is_kept).or(end.checked_add_signed(-record.offset))
}

pub(super) fn show(frames: &[usize], out: &mut Out) {
    const BATCH: usize = 32;
    let memory = OwnMemory::default();
    for (first, batch) in (0..).step_by(BATCH).zip(frames.chunks(BATCH)) {
        let mut locations = [Location::default(); BATCH];
        for (location, &pc) in locations.iter_mut().zip(batch) {
            *location = Location::new(ProgramCounter::Return(pc as u64));
        }
        let locations = locations.get_mut(..batch.len()).unwrap_or_default();
        names::resolve(locations, &memory);
        for (number, location) in (first..).zip(locations) {
            location.show_frame(number, &memory, out);
            put!(out, "\n");
        }
    }
}

pub(super) fn default_sink(text: &[u8]) {
    Descriptor::STANDARD_ERROR.write(text);
}
