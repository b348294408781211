//! Hashes a thread's stack quickly, since its outer part is mostly that of the last time.
//!
//! Each step of a walk waits for the one before. Checking that the saved words are still in their places does not.

use super::cached::Position;
use super::stack_window::Window;
use super::step_cache::{Packed, StepCache};
use crate::arch::{CODE_ADDRESS_MASK, Caller};

pub(crate) const CAPACITY: usize = 256;

#[derive(Clone, Copy)]
struct Footprint {
    at: Position,
    /// Of the stack from here outwards.
    hash: u64,
    /// How far below its stack pointer its callee has saved its two other registers, or 0.
    pc_depth: u16,
    frame_pointer_depth: u16,
    /// Otherwise that register may hold anything.
    needs_frame_pointer: bool,
    restores_frame_pointer: bool,
}

/// All zeros is an empty one.
pub(crate) struct Trail {
    length: usize,
    /// From the outermost. A walk collects its new ones at the other end.
    prints: [Footprint; CAPACITY],
}

#[inline(always)]
pub(crate) fn extend(hash: u64, address: u64) -> u64 {
    let product = u128::from(hash ^ address) * 0x9e37_79b9_7f4a_7c15_u128;
    product as u64 ^ (product >> 64) as u64
}

impl Footprint {
    #[inline(always)]
    fn is_still_saved(&self, window: &mut Window) -> bool {
        let mut saved = |depth: u16| window.read(self.at.stack_pointer.wrapping_sub(depth.into()));
        saved(self.pc_depth).map(|pc| pc & CODE_ADDRESS_MASK) == Some(self.at.pc)
            && (!self.needs_frame_pointer
                || self.frame_pointer_depth == 0
                || saved(self.frame_pointer_depth) == Some(self.at.frame_pointer))
    }
}

impl Trail {
    /// The hash of the stack. `None` if that is too deep, or needs more than the simple steps that are known.
    #[inline(always)]
    pub fn walk(&mut self, caller: &Caller) -> Option<u64> {
        let (cache, mut window) = (StepCache::get()?, Window::of_own_stack());
        let mut at = Position {
            pc: caller.return_address(),
            stack_pointer: caller.stack_pointer,
            frame_pointer: caller.frame_pointer,
        };
        let (mut kept, mut fresh, mut depths) = (core::mem::take(&mut self.length), CAPACITY, [0, 0]);
        loop {
            let old = self.prints.get_mut(..kept.min(fresh))?;
            kept =
                old.iter().rposition(|print| print.at.stack_pointer >= at.stack_pointer).map_or(0, |index| index + 1);
            if let Some((same, outer)) = old.get_mut(..kept)?.split_last_mut()
                && (same.at.pc, same.at.stack_pointer) == (at.pc, at.stack_pointer)
                && (!same.needs_frame_pointer || same.at.frame_pointer == at.frame_pointer)
            {
                let Some(changed) = outer.iter().rposition(|print| !print.is_still_saved(&mut window)) else {
                    [same.pc_depth, same.frame_pointer_depth] = depths;
                    break;
                };
                kept = changed + 1;
            }
            let step =
                cache.known_step(at.pc.max(1)).filter(|&step| !step.is_special() || step == Packed::OUTERMOST)?;
            let ([pc_depth, frame_pointer_depth], restores_frame_pointer) = (depths, step.frame_pointer_depth() != 0);
            fresh = fresh.checked_sub(1)?;
            *self.prints.get_mut(fresh)? = Footprint {
                at,
                hash: 0,
                pc_depth,
                frame_pointer_depth,
                needs_frame_pointer: step.is_from_frame_pointer(),
                restores_frame_pointer,
            };
            if step == Packed::OUTERMOST {
                kept = 0;
                break;
            }
            depths = [step.return_address_depth().try_into().ok()?, step.frame_pointer_depth().try_into().ok()?];
            at = at.advance(step, None, &mut window)?;
        }
        let outer =
            self.prints.get(kept.wrapping_sub(1)).map_or((0, false), |print| (print.hash, print.needs_frame_pointer));
        let (mut hash, mut is_needed) = outer;
        for (to, from) in (kept..).zip(fresh..CAPACITY) {
            let print = *self.prints.get(from)?;
            hash = extend(hash, print.at.pc);
            is_needed = print.needs_frame_pointer || (is_needed && !print.restores_frame_pointer);
            *self.prints.get_mut(to)? = Footprint { hash, needs_frame_pointer: is_needed, ..print };
        }
        self.length = kept + CAPACITY - fresh;
        Some(hash)
    }

    /// Of the last walk, from the outermost.
    pub fn addresses(&self) -> impl Iterator<Item = u64> {
        self.prints.iter().take(self.length).map(|print| print.at.pc)
    }
}
