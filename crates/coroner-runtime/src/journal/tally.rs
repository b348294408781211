//! The totals of counters and timers, which all threads share.

use core::sync::atomic::Ordering::Relaxed;

use coroner_core::Memory;
use coroner_core::journal::layout::{TALLIES, TallySlot};
use coroner_core::journal::{EventKind, Text};

use super::JOURNAL;
use crate::os::pages;

/// Names, which the program promises to keep readable.
struct Trusted;

impl Memory for Trusted {
    fn read(&self, address: u64, buffer: &mut [u8]) -> Option<()> {
        // SAFETY: `Text::read` stays within the string, which lives as long as the program.
        (address..).zip(buffer).for_each(|(source, slot)| *slot = unsafe { *(source as *const u8) });
        Some(())
    }
}

/// Adds to a total and returns it. `None` if the table is full.
pub(super) fn add(kind: EventKind, name: Text, amount: u64) -> Option<u64> {
    (name != Text::NONE).then_some(())?;
    let table = pages::map_once(&JOURNAL.tallies, size_of::<[TallySlot; TALLIES]>() as u64)?;
    // SAFETY: the mapping is of this size, stays, and is all atomics.
    let table = unsafe { &*(table as *const [TallySlot; TALLIES]) };
    // A slot that another thread has just claimed has no kind yet.
    let has_kind = |slot: &TallySlot| [0, kind as u64].contains(&slot.kind.load(Relaxed));
    let mut used = table.iter().take_while(|slot| slot.name.load(Relaxed) != 0);
    let slot = used.find(|slot| slot.name.load(Relaxed) == name.0 && has_kind(slot)).or_else(|| {
        // Equal literals in different files need not share an address.
        let mut buffer = [0; 128];
        let spelling = name.read(&Trusted, &mut buffer);
        table.iter().find(|slot| match slot.name.compare_exchange(0, name.0, Relaxed, Relaxed) {
            Ok(_) => true,
            Err(other) => has_kind(slot) && Text(other).read(&Trusted, &mut [0; 128]) == spelling,
        })
    })?;
    slot.kind.store(kind as u64, Relaxed);
    slot.count.fetch_add(1, Relaxed);
    Some(slot.total.fetch_add(amount, Relaxed).wrapping_add(amount))
}
