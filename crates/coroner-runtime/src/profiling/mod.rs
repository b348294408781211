//! What a program can ask of `coroner profile` and `coroner heap`, and counters of its own.

pub(crate) mod counter;

use core::ffi::CStr;
use core::fmt;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use coroner_core::profiling::call::Request;

use crate::os::file::{Descriptor, File};
use crate::os::pages::Mapping;
use crate::watcher;

/// Why a counter or a profiler cannot do what is asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ProfileError {
    /// The program does not run under the profiler that is meant, or that has no such format.
    Unanswered = -1,
    /// This machine has no such counter.
    NotSupported = -2,
    /// The system forbids the counter; see `kernel.perf_event_paranoid`.
    Forbidden = -3,
    /// A file could not be opened, read or written.
    Failed = -4,
}

impl fmt::Display for ProfileError {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Unanswered => "the program does not run under that profiler, or it has no such format",
            Self::NotSupported => "not supported",
            Self::Forbidden => "not permitted; see kernel.perf_event_paranoid",
            Self::Failed => "a file could not be opened, read or written",
        })
    }
}

impl core::error::Error for ProfileError {}

fn ask(request: Request, argument: u64) -> Result<u64, ProfileError> {
    watcher::may_be_there().then(|| watcher::call(request, argument, 0)).flatten().ok_or(ProfileError::Unanswered)
}

/// The program writes the file itself, since the watcher may have rights that it has not.
fn report(request: Request, path: Option<&CStr>, format: &str) -> Result<(), ProfileError> {
    let buffer = Mapping::new(ask(request, crate::journal::text(format).0)?).ok_or(ProfileError::Failed)?;
    ask(Request::FetchReport, buffer.start)?;
    let file = path.map(|path| File::create(path, false).ok_or(ProfileError::Failed)).transpose()?;
    let descriptor = file.as_ref().map_or(Descriptor::STANDARD_ERROR, File::descriptor);
    descriptor.write(buffer.bytes()).then_some(()).ok_or(ProfileError::Failed)
}

/// A function that the heap hooks export.
fn hook(name: &CStr, found: &AtomicU64) -> Result<extern "C" fn(usize, usize) -> bool, ProfileError> {
    if found.load(Relaxed) == 0 && watcher::may_be_there() {
        // SAFETY: `name` ends in a NUL.
        found.store(unsafe { crate::os::libc::dlsym(core::ptr::null_mut(), name.as_ptr()) } as u64, Relaxed);
    }
    // SAFETY: each has this type, and null is `None`.
    unsafe { core::mem::transmute::<u64, Option<extern "C" fn(usize, usize) -> bool>>(found.load(Relaxed)) }
        .ok_or(ProfileError::Unanswered)
}

/// Controls `coroner profile` from the program that it runs.
pub mod profile {
    use super::{CStr, ProfileError, Request};

    /// Keeps the samples of all threads from now on. With `--paused`, none are kept before.
    pub fn start() -> Result<(), ProfileError> {
        super::ask(Request::SetSampling, 1).map(drop)
    }

    /// Keeps none from now on.
    pub fn stop() -> Result<(), ProfileError> {
        super::ask(Request::SetSampling, 0).map(drop)
    }

    /// Writes the profile so far, to standard error if there is no path. The formats are those of `--format`.
    pub fn report(path: Option<&CStr>, format: &str) -> Result<(), ProfileError> {
        super::report(Request::ReportProfile, path, format)
    }
}

/// Controls `coroner heap` from the program that it runs.
pub mod heap {
    use super::{AtomicU64, CStr, ProfileError, Request};

    /// Sets whether new blocks are counted, and returns whether they were. With `--paused`, none are at first.
    pub fn set_tracking(is_on: bool) -> Result<bool, ProfileError> {
        static FOUND: AtomicU64 = AtomicU64::new(0);
        Ok(super::hook(c"coroner_hook_set_tracking", &FOUND)?(is_on.into(), 0))
    }

    /// Whether the `size` bytes at `start` lie in one live block.
    pub fn contains<T>(start: *const T, size: usize) -> Result<bool, ProfileError> {
        static FOUND: AtomicU64 = AtomicU64::new(0);
        Ok(super::hook(c"coroner_hook_contains", &FOUND)?(start.addr(), size))
    }

    /// How many bytes of tracked blocks can no longer be reached.
    #[inline(never)]
    pub fn leaked_bytes() -> Result<u64, ProfileError> {
        core::hint::black_box(super::ask(Request::CheckLeaks, 0))
    }

    /// Writes the report on this process so far, to standard error if there is no path. The formats are those of
    /// `--format`.
    #[inline(never)]
    pub fn report(path: Option<&CStr>, format: &str) -> Result<(), ProfileError> {
        core::hint::black_box(super::report(Request::ReportHeap, path, format))
    }
}
