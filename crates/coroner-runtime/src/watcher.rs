//! Calls on `coroner profile` or `coroner heap`, if the program runs under one.

use coroner_core::profiling::call::{Call, MARK, Request, SIGNAL, VARIABLE};

use crate::os::signal::{self, Change};

pub(crate) fn may_be_there() -> bool {
    crate::os::libc::variable(VARIABLE).is_some()
}

/// `None` if nobody has answered. This is safe in a signal handler.
pub(crate) fn call(request: Request, first: u64, second: u64) -> Option<u64> {
    let mut call = Call { answer: 0, request: request as u64, first, second };
    let mut info = [0u64; 16];
    [info[0], info[1], info[3]] = [MARK[0], MARK[1], (&raw mut call).expose_provenance() as u64];
    let mask = signal::change_mask(Change::Unblock, signal::bit(SIGNAL));
    signal::queue(SIGNAL, info.as_ptr().expose_provenance() as u64);
    signal::change_mask(Change::Set, mask);
    // SAFETY: it is a live variable, which the watcher may have written.
    unsafe { (&raw const call.answer).read_volatile() }.checked_sub(1)
}
