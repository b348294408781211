//! Without an OS there are no unwind tables to find and no way to probe an address, so this follows
//! frame pointers within the stack's bounds.

use core::ops::Range;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use coroner_core::Memory;
use coroner_core::unwind::FrameChain;

use crate::arch::{ARCH, Caller};
use crate::out::{Hex, Out};

/// How far the stack is taken to reach above the stack pointer if the program has not said.
const ASSUMED_DEPTH: u64 = 8 << 20;

pub(crate) static STACK_BOUNDS: [AtomicU64; 2] = [AtomicU64::new(0), AtomicU64::new(0)];

struct Stack;

impl Memory for Stack {
    fn read(&self, address: u64, buffer: &mut [u8]) -> Option<()> {
        // SAFETY: `FrameChain` stays within the bounds that it was given.
        (address..).zip(buffer).for_each(|(source, slot)| *slot = unsafe { (source as *const u8).read_volatile() });
        Some(())
    }
}

fn stack_above(stack_pointer: u64) -> Range<u64> {
    let given = STACK_BOUNDS[0].load(Relaxed)..STACK_BOUNDS[1].load(Relaxed);
    stack_pointer..if given.contains(&stack_pointer) { given.end } else { stack_pointer.saturating_add(ASSUMED_DEPTH) }
}

fn chain(stack_pointer: u64, frame_pointer: u64, link: Option<u64>) -> FrameChain<'static, Stack> {
    FrameChain::new(ARCH, &Stack, frame_pointer, link, stack_above(stack_pointer))
}

fn fill(frames: &mut [usize], addresses: impl Iterator<Item = u64>) -> usize {
    frames.iter_mut().zip(addresses).map(|(slot, address)| *slot = address as usize).count()
}

pub(crate) fn capture(caller: &Caller, frames: &mut [usize], skip: usize) -> usize {
    let callers = chain(caller.stack_pointer, caller.frame_pointer, None).map(|link| link.return_address);
    fill(frames, core::iter::once(caller.return_address()).chain(callers).skip(skip))
}

/// From the program counter, stack pointer, frame pointer and link register of interrupted code.
#[cfg(feature = "c-api")]
pub(crate) fn capture_interrupted([pc, stack_pointer, frame_pointer, link]: [u64; 4], frames: &mut [usize]) -> usize {
    let callers = chain(stack_pointer, frame_pointer, Some(link)).map(|link| link.return_address);
    fill(frames, core::iter::once(pc).chain(callers))
}

pub(super) fn frame_address(caller: &Caller, level: u32) -> Option<u64> {
    let callers = chain(caller.stack_pointer, caller.frame_pointer, None).map(|link| link.frame_pointer);
    core::iter::once(caller.frame_pointer).chain(callers).nth(level as usize)
}

/// `coroner symbolize --exe` names the addresses later.
pub(super) fn show(frames: &[usize], out: &mut Out) {
    (0u64..).zip(frames).for_each(|(number, &pc)| put!(out, "  #", number, " ", Hex(pc as u64), "\n"));
}

pub(super) fn default_sink(_: &[u8]) {}
