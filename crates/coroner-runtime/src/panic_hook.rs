//! Reports a panic while its stack is still there. The panic then goes on as it would have.

use std::boxed::Box;
use std::panic::PanicHookInfo;
use std::sync::Once;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use coroner_core::journal::{FailureKind, Text};

use crate::arch::Caller;
use crate::check::{self, Place};
use crate::out::Raw;
use crate::{handler, journal};

/// What the standard library panics with when an earlier panic, which was reported, cannot go on.
const SEQUELS: [&str; 2] = ["panic in a function that cannot unwind", "panic in a destructor during cleanup"];

static HAS_REPORTED: AtomicBool = AtomicBool::new(false);

pub(crate) fn install() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let earlier = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |info| {
            earlier(info);
            report_here(info);
        }));
    });
}

/// Whether an `abort` on this thread would only be the end of a panic that has had its report.
pub(crate) fn is_ending_reported_panic() -> bool {
    HAS_REPORTED.load(Relaxed) && std::thread::panicking()
}

#[unsafe(naked)]
extern "C" fn report_here(_info: &PanicHookInfo) {
    pass_caller!(report)
}

extern "C" fn report(info: &PanicHookInfo, _: usize, _: usize, caller: &Caller) {
    let message = info.payload_as_str().unwrap_or("the payload is not a string");
    if HAS_REPORTED.swap(true, Relaxed) && SEQUELS.contains(&message) {
        return;
    }
    let (file, line) = info.location().map_or(("", 0), |location| (location.file(), location.line()));
    let place = Place { file: journal::text(file), line };
    check::record(FailureKind::Panic, place, Text::NONE, caller.stack_pointer, &[&Raw(message.as_bytes())]);
    handler::report_and_return(caller.frame());
    check::clear();
}
