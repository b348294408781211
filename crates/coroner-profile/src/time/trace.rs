//! The runtime's events, taken from each thread's ring before they are overwritten.

use std::collections::BTreeMap;
use std::rc::Rc;

use coroner_core::journal::layout::EVENTS;
use coroner_core::journal::{Event, EventKind, Journal, Text};
use coroner_inspect::Memory;
use coroner_inspect::engine::{ThreadStatus, Tid, memory_of, read_thread};
use rustc_hash::FxHashMap;

use super::recording::Recording;
use crate::stacks::{Code, Place};

pub(super) const MAX_MARKS: usize = 200_000;

#[derive(Clone, PartialEq)]
pub(super) enum Label {
    Text(Rc<str>),
    Function(Place),
}

impl Label {
    pub fn text(&self, code: &Code) -> Rc<str> {
        match self {
            Self::Text(text) => text.clone(),
            Self::Function(place) => code.frames(*place).last().map(|frame| frame.function.clone()).unwrap_or_default(),
        }
    }
}

pub(super) struct Mark {
    pub thread: u32,
    /// `Begin` is a region, and `Enter` a call.
    pub kind: EventKind,
    pub label: Label,
    /// Nanoseconds from the start. What has not ended ends at `u64::MAX`.
    pub start: u64,
    pub end: u64,
    pub value: u64,
}

impl Mark {
    pub fn is_span(&self) -> bool {
        matches!(self.kind, EventKind::Begin | EventKind::Enter | EventKind::Timer)
    }

    /// The value, if it is one to draw over time.
    pub fn level(&self) -> Option<f64> {
        matches!(self.kind, EventKind::Counter | EventKind::Memory).then_some(self.value as i64 as f64)
    }

    pub fn detail(&self) -> String {
        match self.kind {
            EventKind::Begin => "region".into(),
            EventKind::Enter => "call".into(),
            EventKind::Timer | EventKind::Point => self.kind.name().into(),
            EventKind::Float => f64::from_bits(self.value).to_string(),
            EventKind::Pointer => format!("{:#x}", self.value),
            EventKind::Unsigned => self.value.to_string(),
            _ => (self.value as i64).to_string(),
        }
    }
}

/// By name, and whether it is a timer: how often it was added to, and its sum.
pub(super) type Totals = BTreeMap<(Rc<str>, bool), (u64, u64)>;

#[derive(Clone, Default)]
struct Source {
    journal: u64,
    start: u64,
    /// What its totals were when they were last added to ours, or when it was forked.
    counted: Totals,
    texts: FxHashMap<u64, Rc<str>>,
}

#[derive(Default)]
struct Progress {
    taken: u64,
    /// The indexes of the marks that have yet to end.
    open: Vec<usize>,
}

#[derive(Default)]
pub(super) struct Trace {
    sources: FxHashMap<Tid, Source>,
    threads: FxHashMap<Tid, Progress>,
    pub marks: Vec<Mark>,
    pub totals: Totals,
}

impl Source {
    fn text(&mut self, text: Text, memory: &dyn Memory) -> Rc<str> {
        self.texts
            .entry(text.0)
            .or_insert_with(|| String::from_utf8_lossy(text.read(memory, &mut [0; 256])).into())
            .clone()
    }

    fn count(&mut self, memory: &dyn Memory, totals: &mut Totals) {
        for tally in Journal::new(memory, self.journal).tallies() {
            let key = (self.text(tally.name, memory), tally.kind == EventKind::Timer);
            let before = self.counted.insert(key.clone(), (tally.count, tally.total)).unwrap_or_default();
            let (count, total) = totals.entry(key).or_default();
            (*count, *total) = (
                count.wrapping_add(tally.count.wrapping_sub(before.0)),
                total.wrapping_add(tally.total.wrapping_sub(before.1)),
            );
        }
    }
}

impl Trace {
    pub fn begin(&mut self, process: Tid, journal: u64, start: u64) {
        self.sources.insert(process, Source { journal, start, ..Source::default() });
    }

    /// For a thread or process at its first stop. What a child has inherited is not its own.
    pub fn meet(&mut self, thread: Tid) -> Option<()> {
        let status = (!self.sources.is_empty()).then(|| ThreadStatus::read(thread)).flatten()?;
        let (mut source, memory) = (
            self.sources.get(&status.parent().filter(|_| status.process() == Some(thread))?)?.clone(),
            memory_of(thread)?,
        );
        source.count(&memory, &mut Totals::new());
        let log = Journal::new(&memory, source.journal).thread(0, read_thread(thread)?.thread_pointer);
        self.threads.insert(thread, Progress { taken: log.map_or(0, |log| log.event_count()), open: Vec::new() });
        self.sources.insert(thread, source);
        Some(())
    }

    pub fn forget(&mut self, thread: Tid) {
        self.sources.remove(&thread);
        self.threads.remove(&thread);
    }

    /// Takes the new events of a thread that is stopped.
    pub fn collect(&mut self, thread: Tid, recording: &mut Recording) -> Option<()> {
        let process = (!self.sources.is_empty()).then(|| ThreadStatus::read(thread)?.process()).flatten()?;
        let (source, memory) = (self.sources.get_mut(&process)?, memory_of(thread)?);
        source.count(&memory, &mut self.totals);
        let log = Journal::new(&memory, source.journal).thread(0, read_thread(thread)?.thread_pointer)?;
        let (progress, count) = (self.threads.entry(thread).or_default(), log.event_count());
        let known = std::mem::replace(&mut progress.taken, count).saturating_sub(count.saturating_sub(EVENTS as u64));
        recording.read_name(process.0 as u32, thread);
        for Event { nanoseconds, kind, function, name, value, .. } in log.events().skip(known as usize) {
            let time = source.start.saturating_add(nanoseconds).saturating_sub(recording.start);
            let place = || recording.layouts.get(&(process.0 as u32))?.place(value);
            let label = match kind {
                EventKind::Enter | EventKind::Exit if let Some(place) = place() => Label::Function(place),
                EventKind::Memory => Label::Text("resident bytes".into()),
                _ => Label::Text(source.text(if name == Text::NONE { function } else { name }, &memory)),
            };
            if matches!(kind, EventKind::End | EventKind::Exit) {
                // What a jump or an exception has left ends here too.
                let own = progress.open.iter().rposition(|&index| self.marks[index].label == label);
                progress
                    .open
                    .drain(own.unwrap_or(progress.open.len())..)
                    .for_each(|index| self.marks[index].end = time);
            } else if self.marks.len() < MAX_MARKS {
                let is_open = matches!(kind, EventKind::Begin | EventKind::Enter);
                progress.open.extend(is_open.then_some(self.marks.len()));
                let start = if kind == EventKind::Timer { time.saturating_sub(value) } else { time };
                self.marks.push(Mark {
                    thread: thread.0 as u32,
                    kind,
                    label,
                    start,
                    end: if is_open { u64::MAX } else { time },
                    value,
                });
            }
        }
        Some(())
    }
}
