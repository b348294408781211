//! The ring of each thread's last events.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicI32};

use coroner_core::journal::layout::EVENTS;
use coroner_core::journal::{EventKind, Text};

use coroner_core::profiling::call::Request;

use super::threads::Slot;
use super::{clock, tally};
use crate::os::file::File;
use crate::os::leading_number;
use crate::os::libc::{Auxiliary, auxiliary};
use crate::watcher;

#[cfg_attr(feature = "c-api", unsafe(export_name = "coroner_tracing"))]
static IS_TRACING: AtomicI32 = AtomicI32::new(0);

static IS_PROFILED: AtomicBool = AtomicBool::new(false);

/// Whether trace events are recorded.
#[inline(always)]
pub fn is_tracing() -> bool {
    IS_TRACING.load(Relaxed) != 0
}

/// Turns the trace on or off in all threads. `CORONER_TRACE=1` turns it on before `main`.
pub fn set_tracing(is_on: bool) {
    if is_on {
        clock::start().into_iter().for_each(announce);
    }
    IS_TRACING.store(is_on.into(), Relaxed);
}

/// Where an event comes from. The strings must last as long as the program.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    pub function: Text,
    pub file: Text,
    pub line: u32,
}

impl Origin {
    pub const NOWHERE: Self = Self { function: Text::NONE, file: Text::NONE, line: 0 };
}

pub(crate) fn record(origin: Origin, kind: EventKind, name: Text, value: u64) {
    record_inline(origin, kind, name, value);
}

#[inline(always)]
pub(crate) fn record_inline(origin: Origin, kind: EventKind, name: Text, value: u64) {
    if !is_tracing() {
        return;
    }
    let Some(Slot { log, .. }) = Slot::current() else { return };
    let ticks = clock::now();
    let count = log.event_count.load(Relaxed);
    let Some(event) = log.events.get(count as usize % EVENTS) else { return };
    event.ticks.store(ticks, Relaxed);
    event.line_and_kind.store(u64::from(origin.line) << 32 | kind as u64, Relaxed);
    event.function.store(origin.function.0, Relaxed);
    event.file.store(origin.file.0, Relaxed);
    event.name.store(name.0, Relaxed);
    event.value.store(value, Relaxed);
    log.event_count.store(count.wrapping_add(1), Relaxed);
    if count as usize % EVENTS == EVENTS - 1 {
        hand_over();
    }
}

/// Tells a profiler where the journal is. `start` is when its clock began.
fn announce(start: u64) {
    let is_heard = watcher::may_be_there() && watcher::call(Request::StartTrace, super::address(), start).is_some();
    IS_PROFILED.store(is_heard, Relaxed);
}

/// Lets a profiler take the events before they are overwritten.
#[cold]
fn hand_over() {
    if IS_PROFILED.load(Relaxed) && watcher::call(Request::TakeEvents, 0, 0) != Some(1) {
        IS_PROFILED.store(false, Relaxed);
    }
}

pub(crate) fn count(origin: Origin, name: Text, amount: i64) {
    if is_tracing() {
        let total = tally::add(EventKind::Counter, name, amount as u64);
        // Without a total, the amount is shown as what it is: a value.
        record(origin, total.map_or(EventKind::Integer, |_| EventKind::Counter), name, total.unwrap_or(amount as u64));
    }
}

/// 0 while the trace is off.
pub(crate) fn start_timer() -> u64 {
    if is_tracing() { clock::now() } else { 0 }
}

pub(crate) fn stop_timer(origin: Origin, name: Text, start: u64) {
    if is_tracing() && start != 0 {
        let ticks = clock::now().saturating_sub(start);
        tally::add(EventKind::Timer, name, ticks);
        record(origin, EventKind::Timer, name, ticks);
    }
}

pub(crate) fn record_memory(origin: Origin) {
    let resident_pages = || {
        let mut buffer = [0; 64];
        leading_number(File::open(c"/proc/self/statm")?.read_at(0, &mut buffer).split(|&byte| byte == b' ').nth(1)?, 10)
    };
    if let Some(pages) = is_tracing().then(resident_pages).flatten() {
        record(origin, EventKind::Memory, Text::NONE, pages.saturating_mul(auxiliary(Auxiliary::PageSize)));
    }
}
