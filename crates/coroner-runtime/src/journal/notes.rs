//! What a thread says that it is doing.

use core::marker::PhantomData;
use core::sync::atomic::Ordering::Relaxed;

use coroner_core::journal::layout::NOTE_SIZE;

use super::Appender;
use super::threads::Slot;

/// Opens a note, and returns how many were open before. The text is copied, so that a note which
/// `longjmp` skips is merely stale.
pub(crate) fn open(write: impl FnOnce(Appender<NOTE_SIZE>)) -> u64 {
    let Some(slot) = Slot::current() else { return 0 };
    let depth = slot.log.note_count.load(Relaxed);
    slot.log.note_count.store(depth.wrapping_add(1), Relaxed);
    if let Some(note) = slot.log.notes.get(depth as usize) {
        write(Appender::clearing(note));
    }
    depth
}

/// Closes every note that was opened at `depth` or later.
pub(crate) fn close(depth: u64) {
    if let Some(slot) = Slot::existing() {
        slot.log.note_count.store(slot.log.note_count.load(Relaxed).min(depth), Relaxed);
    }
}

/// A note that reports show until it is dropped. [`note!`](crate::note) makes one.
#[must_use = "the note ends when this is dropped"]
pub struct Note {
    depth: u64,
    stays_on_its_thread: PhantomData<*const ()>,
}

impl Note {
    /// Opens a note. Its first 184 bytes are kept.
    pub fn new(text: core::fmt::Arguments) -> Self {
        Self { depth: open(|mut line| _ = core::fmt::write(&mut line, text)), stays_on_its_thread: PhantomData }
    }
}

impl Drop for Note {
    fn drop(&mut self) {
        close(self.depth);
    }
}
