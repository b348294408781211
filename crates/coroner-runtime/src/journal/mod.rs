//! Writes the journal, which `coroner_core::journal` describes and reads.

mod clock;
pub(crate) mod notes;
pub(crate) mod symbols;
mod tally;
pub(crate) mod threads;
pub(crate) mod trace;

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Relaxed, Release};

use coroner_core::journal::Text;
use coroner_core::journal::layout::{JournalSlot, Line};

static JOURNAL: JournalSlot = JournalSlot {
    threads: AtomicU64::new(0),
    thread_local_offset: AtomicU64::new(!0),
    symbols: AtomicU64::new(0),
    tallies: AtomicU64::new(0),
    first_tick: AtomicU64::new(0),
    nanoseconds_per_tick: AtomicU64::new(0),
};

// A note survives stripping, and lies in the first page of a module, which cores keep.
#[cfg(not(feature = "heap-hooks"))]
core::arch::global_asm!(
    ".pushsection .note.coroner, \"a\", %note",
    ".balign 4; .long 8, 8, {version}; .asciz \"coroner\"; .quad {journal} - .",
    ".popsection",
    version = const coroner_core::journal::VERSION,
    journal = sym JOURNAL,
);

pub(crate) fn address() -> u64 {
    &raw const JOURNAL as u64
}

#[inline]
pub(crate) fn text(string: &str) -> Text {
    Text::new(string.as_ptr() as u64, string.len())
}

/// Puts `node`, whose first word is `next`, at the head of a list.
fn push(head: &AtomicU64, next: &AtomicU64) {
    _ = head.fetch_update(Release, Relaxed, |first| {
        next.store(first, Relaxed);
        Some(&raw const *next as u64)
    });
}

/// Adds to a line as much as fits.
pub(crate) struct Appender<'a, const N: usize>(&'a Line<N>);

impl<'a, const N: usize> Appender<'a, N> {
    pub fn clearing(line: &'a Line<N>) -> Self {
        line.length.store(0, Relaxed);
        Self(line)
    }

    pub fn append(&self, bytes: &[u8]) {
        let length = self.0.length.load(Relaxed);
        let free = self.0.bytes.get(length as usize..).unwrap_or_default();
        free.iter().zip(bytes).for_each(|(slot, &byte)| slot.store(byte, Relaxed));
        self.0.length.store(length + free.len().min(bytes.len()) as u64, Relaxed);
    }
}

impl<const N: usize> core::fmt::Write for Appender<'_, N> {
    fn write_str(&mut self, text: &str) -> core::fmt::Result {
        self.append(text.as_bytes());
        Ok(())
    }
}
