//! The journal as it lies in memory. Cores hold it, so a change needs a new [`super::VERSION`].
//!
//! Every field is a little-endian word of 8 bytes, and all zeros is a valid value of each structure.

#![allow(missing_docs, reason = "a field says only what its name does not")]

use core::sync::atomic::{AtomicU8, AtomicU64 as Word};

/// How many events a thread keeps.
pub const EVENTS: usize = 256;
/// How many nested notes a thread keeps.
pub const NOTES: usize = 64;
pub const NOTE_SIZE: usize = 184;
pub const MESSAGE_SIZE: usize = 1024;
/// How many counters and timers a process keeps.
pub const TALLIES: usize = 256;

#[repr(C)]
pub struct JournalSlot {
    /// The first [`ThreadSlot`].
    pub threads: Word,
    /// From a thread pointer to the address of that thread's [`ThreadSlot`]; all ones until there is one.
    pub thread_local_offset: Word,
    /// The newest [`SymbolSlot`].
    pub symbols: Word,
    /// A table of [`TALLIES`] of [`TallySlot`].
    pub tallies: Word,
    /// The clock when tracing began.
    pub first_tick: Word,
    /// With 32 bits after the point.
    pub nanoseconds_per_tick: Word,
}

#[repr(C)]
pub struct Line<const N: usize> {
    pub length: Word,
    pub bytes: [AtomicU8; N],
}

pub type NoteSlot = Line<NOTE_SIZE>;

#[repr(C)]
pub struct ThreadSlot {
    pub next: Word,
    /// The process id above the thread id.
    pub owner: Word,
    /// How many events there have ever been. The next goes to this index, modulo [`EVENTS`].
    pub event_count: Word,
    pub note_count: Word,
    pub failure: FailureSlot,
    pub events: [EventSlot; EVENTS],
    /// From the outermost.
    pub notes: [NoteSlot; NOTES],
}

#[repr(C)]
pub struct FailureSlot {
    /// A [`super::FailureKind`], or 0.
    pub kind: Word,
    pub stack_pointer: Word,
    /// A [`super::Text`], like `file`.
    pub expression: Word,
    pub file: Word,
    pub line: Word,
    pub message: Line<MESSAGE_SIZE>,
}

#[repr(C)]
pub struct EventSlot {
    pub ticks: Word,
    /// The line above a [`super::EventKind`] of 32 bits.
    pub line_and_kind: Word,
    /// A [`super::Text`], like `file` and `name`.
    pub function: Word,
    pub file: Word,
    pub name: Word,
    pub value: Word,
}

#[repr(C)]
pub struct TallySlot {
    /// A [`super::Text`], or 0 in a free slot.
    pub name: Word,
    pub kind: Word,
    pub count: Word,
    pub total: Word,
}

#[repr(C)]
pub struct SymbolSlot {
    pub next: Word,
    pub address: Word,
    pub size: Word,
    /// A [`super::Text`].
    pub name: Word,
}

/// Bits of [`IncidentSlot::owed`].
pub const OWED_TO_STANDARD_ERROR: u64 = 1;
pub const OWED_TO_FILE: u64 = 2;

#[repr(C)]
pub struct IncidentSlot {
    pub version: Word,
    /// Where the report has yet to go. The helper clears each bit when it has written there.
    pub owed: Word,
    pub journal: Word,
    pub thread_id: Word,
    pub thread_pointer: Word,
    /// The start of `siginfo_t`; zeros for a panic, which has no signal.
    pub signal_info: [Word; 3],
    /// The signal with which the program's own handler then ended it, or 0.
    pub final_signal: Word,
    pub pc: Word,
    pub flags: Word,
    /// The address of the floating-point registers, or 0.
    pub vector_registers: Word,
    /// One bit for each of `registers` that holds a value.
    pub known: Word,
    /// By DWARF number.
    pub registers: [Word; 32],
}

#[cfg(test)]
mod tests {
    use core::mem::offset_of;

    use super::*;

    #[test]
    fn version_1_is_frozen() {
        assert_eq!(super::super::VERSION, 1);
        let sizes =
            [size_of::<JournalSlot>(), size_of::<ThreadSlot>(), size_of::<IncidentSlot>(), size_of::<TallySlot>()];
        assert_eq!(sizes, [48, 25680, 360, 32]);
        assert_eq!([offset_of!(ThreadSlot, events), offset_of!(ThreadSlot, notes)], [1104, 13392]);
    }
}
