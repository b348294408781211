//! What the text and JSON forms share in showing the trace.

use coroner_core::journal::{Event, EventKind};
use coroner_core::unwind::ProgramCounter;

use super::Scene;
use crate::out::{Hex, Out, Show};
use crate::process::memory::Stored;
use crate::process::names::{self, Location};

/// How many functions of `-finstrument-functions` are named in one pass over a symbol table.
const BATCH: usize = 64;

/// Calls `visit` with each event of the crashed thread, and the name of its function.
pub(super) fn for_each(scene: &Scene, visit: &mut dyn FnMut(&Event, Option<&dyn Show>)) {
    let Some(log) = scene.log() else { return };
    let is_call = |event: &Event| matches!(event.kind, EventKind::Enter | EventKind::Exit);
    let mut locations = [Location::default(); BATCH];
    for (index, event) in log.events().enumerate() {
        if index % BATCH == 0 {
            for (location, event) in locations.iter_mut().zip(log.events().skip(index)) {
                *location = Location::new(ProgramCounter::Exact(if is_call(&event) { event.value } else { 0 }));
            }
            names::resolve(&mut locations, scene.memory);
        }
        let called = locations.get(index % BATCH).and_then(|location| location.function(scene.memory));
        match (called.filter(|_| is_call(&event)), Stored::if_any(event.function, scene.kept)) {
            (Some(name), _) => visit(&event, Some(&name)),
            (None, Some(name)) => visit(&event, Some(&name)),
            (None, None) if is_call(&event) => visit(&event, Some(&Hex(event.value))),
            (None, None) => visit(&event, None),
        }
    }
}

pub(super) struct Value(pub EventKind, pub u64);

impl Value {
    pub fn of(event: &Event) -> Option<Self> {
        event.kind.has_value().then_some(Self(event.kind, event.value))
    }
}

impl Show for Value {
    fn show(&self, out: &mut Out) {
        let Self(kind, value) = *self;
        let float = f64::from_bits(value);
        match kind {
            EventKind::Integer | EventKind::Counter => put!(out, value as i64),
            EventKind::Pointer => put!(out, Hex(value)),
            // Exact digits take tables of several kilobytes; `coroner report` has them.
            EventKind::Float if float == 0.0 || (1e-3..1e12).contains(&float.abs()) => {
                put!(out, (float < 0.0).then_some("-"), Millionths((float.abs() * 1e6 + 0.5) as u64));
            }
            EventKind::Float => put!(out, "the double with bits ", Hex(value)),
            _ => put!(out, value),
        }
    }
}

pub(super) struct Millionths(pub u64);

impl Show for Millionths {
    fn show(&self, out: &mut Out) {
        put!(out, self.0 / 1_000_000, ".");
        out.digits(self.0 % 1_000_000, false, 6);
    }
}
