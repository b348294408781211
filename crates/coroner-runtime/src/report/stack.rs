//! The crashed thread's frames: the innermost, and of a deep stack the outermost too.

use core::sync::atomic::{Ordering, compiler_fence};

use coroner_core::journal::Incident;
use coroner_core::unwind::{End, FoundBy, Frame};

use crate::arch::ARCH;
use crate::process::memory::OwnMemory;
use crate::process::names::{self, Location};
use crate::process::space::OwnSpace;

pub(super) const INNER: usize = 64;
const OUTER: usize = 8;
const MAX_DEPTH: usize = 1 << 20;

/// Zeros are a valid value.
pub(super) struct Stack {
    locations: [Location; INNER + OUTER],
    methods: [Option<&'static str>; INNER + OUTER],
    stack_pointers: [u64; INNER + 1],
    depth: usize,
    is_complete: bool,
}

pub(super) struct Entry<'a> {
    pub number: u64,
    pub location: &'a Location,
    pub found_by: &'static str,
    /// How many frames are left out after this one.
    pub left_out: u64,
}

fn slot_of(number: usize) -> usize {
    if number < INNER { number } else { INNER + number % OUTER }
}

impl Stack {
    pub fn reset(&mut self) {
        (self.depth, self.is_complete) = (0, false);
    }

    pub fn unwind(&mut self, incident: &Incident, space: &OwnSpace) {
        let mut frame = incident.frame;
        if incident.signal.is_none() {
            frame = Frame::calling(frame.pc.address(), frame.registers);
        }
        let mut milestone = None;
        while self.depth < MAX_DEPTH {
            // A signal stack that has been started afresh leads back to itself.
            let place = Some((frame.pc.address(), frame.stack_pointer(ARCH)));
            if place == milestone {
                return;
            }
            if self.depth.is_power_of_two() {
                milestone = place;
            }
            let slot = slot_of(self.depth);
            if let Some((location, method)) = self.locations.get_mut(slot).zip(self.methods.get_mut(slot)) {
                (*location, *method) = (Location::new(frame.pc), Some(frame.found_by.name()));
            }
            if let Some(pointer) = self.stack_pointers.get_mut(self.depth) {
                *pointer = frame.stack_pointer(ARCH).unwrap_or(0);
            }
            self.depth += 1;
            // The frames so far must survive a fault in the next step.
            compiler_fence(Ordering::SeqCst);
            match frame.caller(space) {
                // Guessing is slow, and far up a stack it is of no use.
                Ok(caller) if caller.found_by != FoundBy::Scan || self.depth < INNER => frame = caller,
                end => return self.is_complete = end.err() == Some(End::Outermost),
            }
        }
    }

    pub fn find_names(&mut self, memory: &OwnMemory) {
        let used = if self.depth > INNER { INNER + OUTER } else { self.depth };
        names::resolve(self.locations.get_mut(..used).unwrap_or_default(), memory);
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        let outer_start = self.depth.saturating_sub(OUTER).max(INNER);
        (0..self.depth.min(INNER)).chain(outer_start..self.depth).filter_map(move |number| {
            Some(Entry {
                number: number as u64,
                location: self.locations.get(slot_of(number))?,
                found_by: (*self.methods.get(slot_of(number))?)?,
                left_out: if number + 1 == INNER { (outer_start - INNER) as u64 } else { 0 },
            })
        })
    }

    /// Those of the inner frames, and of the one after.
    pub fn stack_pointers(&self) -> &[u64] {
        self.stack_pointers.get(..self.depth).unwrap_or(&self.stack_pointers)
    }

    pub fn depth(&self) -> u64 {
        self.depth as u64
    }

    pub fn why_incomplete(&self) -> Option<&'static str> {
        let reason = if self.depth == MAX_DEPTH { "it is too deep to follow here" } else { "no caller could be found" };
        (!self.is_complete).then_some(reason)
    }
}
