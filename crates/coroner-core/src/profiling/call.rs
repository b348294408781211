//! How a program calls on the `coroner` that runs it: it sends itself a signal, which its watcher takes instead.

use crate::Signal;

/// SIGURG, which is ignored if there is no watcher.
pub const SIGNAL: Signal = Signal(23);
/// Set for the programs that may call.
pub const VARIABLE: &core::ffi::CStr = c"CORONER_WATCHER";
/// The start of the `siginfo_t`: the signal, a mark with the version in place of `si_errno`, and `SI_QUEUE`. The
/// address of the [`Call`] is its fourth word.
pub const MARK: [u64; 2] = [0x636f_7201 << 32 | SIGNAL.0 as u64, u32::MAX as u64];

words! {
    Call {
        /// Stays 0 if nobody has answered. Otherwise it is one more than the answer.
        answer,
        request,
        first,
        second,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    /// Fill in the settings of the ledger at `first`.
    StartHeap,
    /// A library is about to be unloaded.
    NameSites,
    /// The answer is the number of bytes that cannot be reached.
    CheckLeaks,
    /// Make a report in the format whose name is the `Text` in `first`. The answer is its size.
    ReportHeap,
    ReportProfile,
    /// Copy that report to `first`.
    FetchReport,
    /// Keep samples from now on, unless `first` is 0.
    SetSampling,
    /// The journal at `first` counts its time from `second` on the monotonic clock.
    StartTrace,
    /// The calling thread's ring is full. The answer is whether to call again.
    TakeEvents,
}

impl Request {
    pub fn from_number(number: u64) -> Option<Self> {
        use Request::*;
        [StartHeap, NameSites, CheckLeaks, ReportHeap, ReportProfile, FetchReport, SetSampling, StartTrace, TakeEvents]
            .into_iter()
            .find(|&request| request as u64 == number)
    }
}
