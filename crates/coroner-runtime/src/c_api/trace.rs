use core::ffi::c_int;

use coroner_core::journal::{EventKind, Text};

use super::CText;
use crate::journal::trace::{self, Origin};

#[inline(always)]
fn origin(function: CText, file: CText, line: c_int) -> Origin {
    Origin { function: function.get(), file: file.get(), line: line as u32 }
}

#[unsafe(no_mangle)]
extern "C" fn coroner_set_tracing(is_on: c_int) {
    trace::set_tracing(is_on != 0);
}

#[unsafe(no_mangle)]
extern "C" fn coroner_trace(function: CText, file: CText, line: c_int) {
    trace::record_inline(origin(function, file, line), EventKind::Point, Text::NONE, 0);
}

#[unsafe(no_mangle)]
extern "C" fn coroner_trace_event(kind: c_int, name: CText, value: u64, function: CText, file: CText, line: c_int) {
    let (origin, name) = (origin(function, file, line), name.get());
    match EventKind::from_number(kind as u32) {
        Some(EventKind::Counter) => trace::count(origin, name, value as i64),
        Some(EventKind::Timer) => trace::stop_timer(origin, name, value),
        Some(EventKind::Memory) => trace::record_memory(origin),
        Some(kind) => trace::record(origin, kind, name, value),
        None => {}
    }
}

#[unsafe(no_mangle)]
extern "C" fn coroner_timer_start() -> u64 {
    trace::start_timer()
}

extern "C" fn on_enter(function: u64) {
    trace::record(Origin::NOWHERE, EventKind::Enter, Text::NONE, function);
}

extern "C" fn on_exit(function: u64) {
    trace::record(Origin::NOWHERE, EventKind::Exit, Text::NONE, function);
}

// The hooks of `-finstrument-functions`.
weak_functions! {
    "coroner_instrumentation":
    "__cyg_profile_func_enter" => on_enter,
    "__cyg_profile_func_exit" => on_exit,
}
