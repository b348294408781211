//! The signal handler. A signal goes first to the program's own handler (`chain`); one that nothing
//! survives is reported (`incident`), and then ends the process as it would have (`death`).

mod alternate_stack;
mod chain;
mod death;
mod delivery;
mod dispositions;
mod helper;
mod incident;
mod interpose;
mod real;

use core::fmt;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::{AcqRel, Acquire};

use delivery::Delivery;
#[cfg(feature = "std")]
pub(crate) use incident::report_and_return;
pub(crate) use real::find_all as find_real_functions;

use crate::journal::threads::Slot;
use crate::os::libc;
use crate::{report, settings};

static IS_INSTALLED: AtomicBool = AtomicBool::new(false);

/// Why the handler could not be installed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The stacks for the handler could not be mapped.
    NoMemory,
    /// `sigaction` failed.
    Refused,
    /// A path holds a NUL or is too long.
    InvalidOption,
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::NoMemory => "there is no memory for the crash handler's stacks",
            Self::Refused => "the system refuses to install a signal handler",
            Self::InvalidOption => "a path for the crash handler holds a NUL or is too long",
        })
    }
}

impl core::error::Error for Error {}

pub(crate) fn is_installed() -> bool {
    IS_INSTALLED.load(Acquire)
}

/// A second call only gives the calling thread its signal stack.
pub(crate) fn install(reads_environment: bool) -> Result<(), Error> {
    incident::prepare().and(Slot::current()).ok_or(Error::NoMemory).map(alternate_stack::provide)?;
    if IS_INSTALLED.swap(true, AcqRel) {
        return Ok(());
    }
    if reads_environment {
        settings::read_environment();
    }
    report::prepare();
    libc::pthread_atfork(None, None, Some(after_fork));
    // Otherwise another thread could end the process in the middle of the report, and with success.
    libc::atexit(incident::wait_for_other_reporter);
    dispositions::take_over(on_signal).ok_or(Error::Refused)
}

extern "C" fn after_fork() {
    dispositions::adopt();
    Slot::existing().inspect(|slot| slot.adopt());
}

extern "C" fn on_signal(number: i32, info: u64, context: u64) {
    let delivery = Delivery { signal: coroner_core::Signal(number), info, context };
    if info == 0 || context == 0 {
        death::without_context(delivery.signal);
    } else if incident::is_own_thread_reporting() {
        incident::recover(delivery);
    } else if let Some(first) = chain::offer(delivery) {
        incident::report_and_die(first, delivery);
    }
}
