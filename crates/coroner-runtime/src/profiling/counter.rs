//! Counters of the processor and the kernel.

use coroner_core::journal::Text;
use coroner_core::profiling::event::{EVENTS, Event};

use super::ProfileError;
use crate::journal::trace::{self, Origin};

const PERF_EVENT_IOC_ENABLE: u64 = 0x2400;
const PERF_EVENT_IOC_DISABLE: u64 = 0x2401;

/// What a [`Counter`] counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "they are perf's events of these names")]
pub enum CounterKind {
    /// Nanoseconds on a processor.
    CpuClock,
    PageFaults,
    ContextSwitches,
    CpuMigrations,
    Cycles,
    Instructions,
    CacheReferences,
    CacheMisses,
    Branches,
    BranchMisses,
}

/// Counts in the thread that has made it, and in the threads and children which that starts later.
///
/// While the trace is on, each stop adds to a total with the event's name, which reports and profiles show.
///
/// ```
/// use coroner_runtime::{Counter, CounterKind};
///
/// match Counter::new(CounterKind::PageFaults) {
///     Ok(mut counter) => {
///         counter.start()?;
///         std::hint::black_box(vec![1u8; 1 << 20]);
///         counter.stop()?;
///         assert!(counter.read()? > 0);
///     }
///     Err(error) => println!("page faults: {error}"),
/// }
/// # Ok::<(), coroner_runtime::ProfileError>(())
/// ```
#[derive(Debug)]
#[repr(C)]
pub struct Counter {
    descriptor: i32,
    event: u32,
    /// The kernel's count at the last reset and at the last stop. Its own reset misses threads that have ended.
    zero: u64,
    traced: u64,
}

impl Counter {
    #[cfg(feature = "c-api")]
    pub(crate) const CLOSED: Self = Self { descriptor: -1, event: 0, zero: 0, traced: 0 };

    /// It stands at 0, and is stopped.
    pub fn new(kind: CounterKind) -> Result<Self, ProfileError> {
        Self::open(kind as u32)
    }

    pub(crate) fn open(index: u32) -> Result<Self, ProfileError> {
        const WITH_TIMES: u64 = 3;
        const DISABLED_INHERIT: u64 = 3;
        const EXCLUDE_KERNEL_AND_HYPERVISOR: u64 = 0x60;
        const CLOEXEC: u64 = 8;
        const EMFILE: i64 = -24;
        let event = EVENTS.get(index as usize).ok_or(ProfileError::NotSupported)?;
        let open = |flags| {
            let attributes = [64 << 32 | u64::from(event.kind), event.config.into(), 0, 0, WITH_TIMES, flags, 0, 0];
            // SAFETY: it is the first version of `perf_event_attr`, which the kernel only reads.
            unsafe { syscall!(PERF_EVENT_OPEN, attributes.as_ptr(), 0, -1i64, -1i64, CLOEXEC) }
        };
        let mut result = open(DISABLED_INHERIT);
        if result < 0 && !event.is_only_in_kernel() {
            result = open(DISABLED_INHERIT | EXCLUDE_KERNEL_AND_HYPERVISOR);
        }
        match result {
            0.. => Ok(Self { descriptor: result as i32, event: index, zero: 0, traced: 0 }),
            EMFILE => Err(ProfileError::Failed),
            _ if Event::is_lacking(-result as i32) => Err(ProfileError::NotSupported),
            _ => Err(ProfileError::Forbidden),
        }
    }

    fn control(&self, request: u64) -> Result<(), ProfileError> {
        // SAFETY: these requests touch no memory.
        (unsafe { syscall!(IOCTL, self.descriptor, request, 0) } == 0).then_some(()).ok_or(ProfileError::Failed)
    }

    fn total(&self) -> Result<u64, ProfileError> {
        let mut values = [0u64; 3];
        // SAFETY: the kernel writes within `values`.
        match unsafe { syscall!(READ, self.descriptor, &raw mut values, 24) } {
            24 => Event::scaled(values).ok_or(ProfileError::NotSupported),
            _ => Err(ProfileError::Failed),
        }
    }

    /// Goes on from where it stands.
    pub fn start(&mut self) -> Result<(), ProfileError> {
        self.control(PERF_EVENT_IOC_ENABLE)
    }

    /// Keeps its value.
    pub fn stop(&mut self) -> Result<(), ProfileError> {
        let total = self.control(PERF_EVENT_IOC_DISABLE).and_then(|()| self.total())?;
        let name = EVENTS.get(self.event as usize).map_or(Text::NONE, |event| crate::journal::text(event.name));
        trace::count(Origin::NOWHERE, name, total.saturating_sub(core::mem::replace(&mut self.traced, total)) as i64);
        Ok(())
    }

    /// Sets it to 0, whether it runs or not.
    pub fn reset(&mut self) -> Result<(), ProfileError> {
        self.total().map(|total| self.zero = total)
    }

    /// Its value. If it has had to share a register of the processor with others, that is an estimate.
    pub fn read(&self) -> Result<u64, ProfileError> {
        Ok(self.total()?.saturating_sub(self.zero))
    }
}

impl Drop for Counter {
    fn drop(&mut self) {
        // SAFETY: the descriptor is ours, or -1.
        unsafe { syscall!(CLOSE, self.descriptor) };
    }
}
