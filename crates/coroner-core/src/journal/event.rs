//! Trace events, and the totals of counters and timers.

use core::mem::offset_of;

use super::layout::{EVENTS, EventSlot, JournalSlot, TALLIES, TallySlot, ThreadSlot};
use super::{Journal, Text, ThreadLog, word};

/// What an event records, and so what its value means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EventKind {
    /// The program came by. The name, if any, is a message.
    Point = 0,
    /// The function at the value was called.
    Enter = 1,
    /// The function at the value returned.
    Exit = 2,
    /// A named signed integer.
    Integer = 3,
    /// A named address.
    Pointer = 4,
    /// A named `double`.
    Float = 5,
    /// A region began.
    Begin = 6,
    /// A region ended.
    End = 7,
    /// A counter reached the value.
    Counter = 8,
    /// A timer stopped. Once read, the value is in nanoseconds.
    Timer = 9,
    /// The process had this many bytes resident.
    Memory = 10,
    /// A named unsigned integer.
    Unsigned = 11,
}

impl EventKind {
    const ALL: [(Self, &str); 12] = [
        (Self::Point, "point"),
        (Self::Enter, "enter"),
        (Self::Exit, "exit"),
        (Self::Integer, "integer"),
        (Self::Pointer, "pointer"),
        (Self::Float, "float"),
        (Self::Begin, "begin"),
        (Self::End, "end"),
        (Self::Counter, "counter"),
        (Self::Timer, "timer"),
        (Self::Memory, "memory"),
        (Self::Unsigned, "unsigned"),
    ];

    /// The kind with this number in the journal.
    pub fn from_number(number: u32) -> Option<Self> {
        Self::ALL.get(number as usize).map(|&(kind, _)| kind)
    }

    /// Whether the value is one to show.
    pub fn has_value(self) -> bool {
        !matches!(self, Self::Point | Self::Enter | Self::Exit | Self::Begin | Self::End)
    }

    /// What to write after the value.
    pub fn unit(self) -> &'static str {
        match self {
            Self::Timer => " ns",
            Self::Memory => " bytes",
            _ => "",
        }
    }

    /// The name used in reports.
    pub fn name(self) -> &'static str {
        Self::ALL.get(self as usize).map_or("", |&(_, name)| name)
    }
}

/// One entry of a thread's trace.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Event {
    /// Since tracing began.
    pub nanoseconds: u64,
    /// Its kind.
    pub kind: EventKind,
    /// The function that recorded it.
    pub function: Text,
    /// The file of that function.
    pub file: Text,
    /// The line, or 0.
    pub line: u32,
    /// The name of the value, region, counter or timer.
    pub name: Text,
    /// See [`EventKind`].
    pub value: u64,
}

/// The sum of a counter or timer over all threads.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Tally {
    /// Its name.
    pub name: Text,
    /// `Counter` or `Timer`.
    pub kind: EventKind,
    /// How often it was added to.
    pub count: u64,
    /// A counter's value, or a timer's nanoseconds.
    pub total: u64,
}

impl Journal<'_> {
    fn nanoseconds(self, ticks: u64) -> u64 {
        let rate = self.field(offset_of!(JournalSlot, nanoseconds_per_tick)).unwrap_or(0);
        ((u128::from(ticks) * u128::from(rate)) >> 32) as u64
    }

    fn in_units(self, kind: EventKind, value: u64) -> u64 {
        if kind == EventKind::Timer { self.nanoseconds(value) } else { value }
    }

    /// The counters and timers, in order of first use.
    pub fn tallies(self) -> impl Iterator<Item = Tally> {
        let table = self.field(offset_of!(JournalSlot, tallies)).filter(|&table| table != 0);
        (0..TALLIES).map_while(move |index| {
            let field = |offset| word(self.memory, table?, index * size_of::<TallySlot>() + offset);
            let name = Text(field(offset_of!(TallySlot, name)).filter(|&name| name != 0)?);
            let kind = EventKind::from_number(field(offset_of!(TallySlot, kind))? as u32)?;
            let total = self.in_units(kind, field(offset_of!(TallySlot, total))?);
            Some(Tally { name, kind, count: field(offset_of!(TallySlot, count))?, total })
        })
    }
}

impl ThreadLog<'_> {
    /// How many events the thread has recorded, of which the last 256 are kept.
    pub fn event_count(self) -> u64 {
        self.field(offset_of!(ThreadSlot, event_count)).unwrap_or(0)
    }

    /// The events that are kept, oldest first.
    pub fn events(self) -> impl Iterator<Item = Event> {
        let count = self.event_count();
        (count.saturating_sub(EVENTS as u64)..count).filter_map(move |number| {
            let start = offset_of!(ThreadSlot, events) + number as usize % EVENTS * size_of::<EventSlot>();
            let field = |offset| self.field(start + offset);
            let line_and_kind = field(offset_of!(EventSlot, line_and_kind))?;
            let kind = EventKind::from_number(line_and_kind as u32)?;
            let first_tick = self.journal.field(offset_of!(JournalSlot, first_tick))?;
            Some(Event {
                nanoseconds: self.journal.nanoseconds(field(offset_of!(EventSlot, ticks))?.saturating_sub(first_tick)),
                kind,
                function: Text(field(offset_of!(EventSlot, function))?),
                file: Text(field(offset_of!(EventSlot, file))?),
                line: (line_and_kind >> 32) as u32,
                name: Text(field(offset_of!(EventSlot, name))?),
                value: self.journal.in_units(kind, field(offset_of!(EventSlot, value))?),
            })
        })
    }
}
