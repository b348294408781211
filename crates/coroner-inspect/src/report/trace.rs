//! The events, totals and notes that the program has recorded through the runtime.

use coroner_core::journal::layout::NOTES;
use coroner_core::journal::{self, EventKind};
use serde::{Deserialize, Serialize};

use crate::text::Word;
use crate::{Target, Thread};

#[derive(Serialize, Deserialize)]
pub(super) struct Event {
    pub thread: u32,
    pub time_ns: u64,
    pub kind: Word,
    pub function: Option<String>,
    pub file: Option<String>,
    pub line: Option<u32>,
    pub name: Option<String>,
    pub value: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Total {
    pub name: Option<String>,
    pub kind: Word,
    pub count: u64,
    pub total: i64,
}

fn unit_of(kind: &str) -> &'static str {
    [EventKind::Timer, EventKind::Memory].into_iter().find(|known| known.name() == kind).map_or("", EventKind::unit)
}

impl Event {
    pub fn unit(&self) -> &'static str {
        unit_of(&self.kind)
    }
}

impl Total {
    pub fn unit(&self) -> &'static str {
        unit_of(&self.kind)
    }
}

/// Thread by thread, and oldest first in each.
pub(super) fn events(target: &Target) -> Vec<Event> {
    let of_thread = |thread: &Thread| {
        let id = thread.id;
        target.log_of(thread).into_iter().flat_map(|log| log.events()).map(move |found| event(target, id, &found))
    };
    target.threads().iter().flat_map(of_thread).collect()
}

fn event(target: &Target, thread: u32, found: &journal::Event) -> Event {
    let value = match found.kind {
        EventKind::Integer | EventKind::Counter => (found.value as i64).to_string(),
        EventKind::Pointer => format!("{:#x}", found.value),
        EventKind::Float => format!("{:?}", f64::from_bits(found.value)),
        _ => found.value.to_string(),
    };
    let mut event = Event {
        thread,
        time_ns: found.nanoseconds,
        kind: found.kind.name().into(),
        function: target.journal_text(found.function),
        file: target.journal_text(found.file),
        line: Some(found.line).filter(|&line| line != 0),
        name: target.journal_text(found.name),
        value: found.kind.has_value().then_some(value),
    };
    if matches!(found.kind, EventKind::Enter | EventKind::Exit) && event.function.is_none() {
        let frame = target.debug_info_at(found.value).and_then(|(_, info, address)| info.frames_at(address).pop());
        let symbol = || target.symbol_at(found.value).map(|(symbol, _)| symbol.source_name());
        let registered = || target.registered_symbol_at(found.value).map(|(name, _)| name);
        let name = frame.as_ref().and_then(|frame| frame.name()).or_else(symbol).or_else(registered);
        event.function = name.or_else(|| Some(format!("{:#x}", found.value)));
        if let Some(location) = frame.and_then(|frame| frame.location) {
            (event.file, event.line) = (Some(location.file.name().display().to_string()), location.line);
        }
    }
    event
}

pub(super) fn totals(target: &Target) -> Vec<Total> {
    let total = |tally: journal::Tally| Total {
        name: target.journal_text(tally.name),
        kind: tally.kind.name().into(),
        count: tally.count,
        total: tally.total as i64,
    };
    target.journal().into_iter().flat_map(|journal| journal.tallies()).map(total).collect()
}

/// Innermost first.
pub(super) fn notes(target: &Target, thread: &Thread) -> Vec<String> {
    let Some(log) = target.log_of(thread) else { return Vec::new() };
    let lost = log.note_count().checked_sub(NOTES as u64).filter(|&lost| lost > 0);
    let kept = log.notes().filter_map(|note| target.journal_text(note));
    lost.map(|lost| format!("({lost} more, too deeply nested to keep)")).into_iter().chain(kept).collect()
}
