//! Gives each thread a slot in the journal, with a stack for signal handlers below it.
//!
//! A slot is reused once the kernel says that its thread is gone. A destructor would free the stack
//! while other destructors could still crash.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use core::sync::atomic::{AtomicU64, AtomicUsize};

use coroner_core::journal::layout::ThreadSlot;

use super::{JOURNAL, push};
use crate::os::libc::{Auxiliary, auxiliary};
use crate::os::local::local;
use crate::os::signal::AlternateStack;
use crate::os::{self, pages};

/// The program's own handlers run here too. Only the pages that are used cost memory.
const HANDLER_ROOM: u64 = 1 << 20;
/// A guard takes a mapping of its own, and a process may have only so many.
const MAX_GUARDED: usize = 4096;
/// How many slots are tried before a new one is made.
const REUSE_TRIES: usize = 4;
const FREE: u64 = 0;
const RESERVED: u64 = u64::MAX;

#[repr(C)]
pub(crate) struct Slot {
    pub log: ThreadSlot,
    /// What a thread that is being created is to run, and its argument.
    pub start: [AtomicU64; 2],
    /// The start and size of the alternate stack that the program believes the thread to have.
    pub pretended_stack: [AtomicU64; 2],
    stack_size: AtomicU64,
}

/// What the kernel pushes to deliver a signal, which grows with the vector registers.
pub(crate) fn signal_frame_size() -> u64 {
    auxiliary(Auxiliary::MinimumSignalStack).max(6 << 10).next_multiple_of(64)
}

/// Room for a handler, and for two more signals on top of it.
pub(crate) fn signal_stack_size() -> u64 {
    HANDLER_ROOM + 3 * signal_frame_size()
}

fn identity() -> u64 {
    u64::from(os::process_id()) << 32 | u64::from(os::thread_id())
}

impl Slot {
    /// `address` comes from the runtime's own lists.
    #[inline(always)]
    fn at(address: u64) -> Option<&'static Self> {
        // SAFETY: slots are never unmapped, and are all atomics.
        unsafe { (address as *const Self).as_ref() }
    }

    #[inline(always)]
    pub fn existing() -> Option<&'static Self> {
        Self::at(local().slot.get())
    }

    /// The calling thread's slot. `None` if there is no memory for one.
    #[inline(always)]
    pub fn current() -> Option<&'static Self> {
        let existing = Self::existing();
        if existing.is_some() { existing } else { Self::first_use() }
    }

    #[cold]
    fn first_use() -> Option<&'static Self> {
        Self::reserve().inspect(|slot| slot.adopt())
    }

    /// A slot for a thread that is yet to [`Self::adopt`] it.
    pub fn reserve() -> Option<&'static Self> {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        Self::reuse().or_else(|| {
            let size = signal_stack_size();
            let slot = Self::at(
                size + pages::map(size + size_of::<Self>() as u64, COUNT.fetch_add(1, Relaxed) < MAX_GUARDED)?,
            )?;
            slot.stack_size.store(size, Relaxed);
            slot.log.owner.store(RESERVED, Relaxed);
            push(&JOURNAL.threads, &slot.log.next);
            Some(slot)
        })
    }

    fn reuse() -> Option<&'static Self> {
        static CURSOR: AtomicU64 = AtomicU64::new(0);
        let process = u64::from(os::process_id());
        let slot = (0..REUSE_TRIES).find_map(|_| {
            let slot = Self::at(CURSOR.load(Acquire)).or_else(|| Self::at(JOURNAL.threads.load(Acquire)))?;
            CURSOR.swap(slot.log.next.load(Relaxed), AcqRel);
            let owner = slot.log.owner.load(Acquire);
            // After a fork, there is no telling which slots of the parent are still in use.
            let is_free = owner == FREE || (owner >> 32 == process && os::has_ended(owner as u32));
            (is_free && slot.log.owner.compare_exchange(owner, RESERVED, AcqRel, Relaxed).is_ok()).then_some(slot)
        })?;
        let log = &slot.log;
        for word in [&log.event_count, &log.note_count, &log.failure.kind, &slot.pretended_stack[1]] {
            word.store(0, Relaxed);
        }
        Some(slot)
    }

    pub fn adopt(&self) {
        self.log.owner.swap(identity(), AcqRel);
        JOURNAL.thread_local_offset.store(crate::arch::thread_local_offset(), Relaxed);
        local().slot.set(&raw const *self as u64);
    }

    /// Gives back a slot whose thread never started.
    pub fn release(&self) {
        self.log.owner.swap(FREE, AcqRel);
    }

    pub fn signal_stack(&self) -> AlternateStack {
        let size = self.stack_size.load(Relaxed);
        AlternateStack { start: (&raw const *self as u64).wrapping_sub(size), flags: 0, size }
    }
}
