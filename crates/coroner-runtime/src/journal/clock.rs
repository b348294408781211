//! Relates the processor's counter, which is cheap to read, to nanoseconds.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use super::JOURNAL;
use crate::{arch, os};

const FIRST_SPAN_NANOSECONDS: u64 = 40_000;

static START: AtomicU64 = AtomicU64::new(0);
/// The rate is measured again once this many ticks have passed.
static NEXT_SPAN: AtomicU64 = AtomicU64::new(u64::MAX);

/// The counter and the time at one moment: the best of a few tries, as any may be interrupted.
fn sample() -> (u64, u64) {
    let tries = [(); 3].map(|()| (arch::ticks(), os::nanoseconds(), arch::ticks()));
    let best = tries.into_iter().min_by_key(|&(before, _, after)| after.wrapping_sub(before));
    best.map_or((0, 0), |(before, time, after)| (before.midpoint(after), time))
}

/// The first time, returns the nanoseconds from which the journal counts.
pub(super) fn start() -> Option<u64> {
    let (ticks, time) = sample();
    START.compare_exchange(0, time, Relaxed, Relaxed).ok()?;
    JOURNAL.first_tick.store(ticks, Relaxed);
    // The count bounds the wait where the clock is forbidden.
    _ = (0..10_000).find(|_| os::nanoseconds().wrapping_sub(time) >= FIRST_SPAN_NANOSECONDS);
    measure();
    Some(time)
}

#[cold]
fn measure() {
    let (ticks, time) = sample();
    let span = ticks.wrapping_sub(JOURNAL.first_tick.load(Relaxed));
    let elapsed = time.wrapping_sub(START.load(Relaxed));
    // Both are scaled down until the shift below cannot overflow.
    let excess = 32u32.saturating_sub(elapsed.leading_zeros());
    JOURNAL.nanoseconds_per_tick.store((elapsed >> excess << 32).checked_div(span >> excess).unwrap_or(0), Relaxed);
    NEXT_SPAN.store(span.saturating_mul(4), Relaxed);
}

/// Reads the counter. A core gives no chance to measure its rate, so that is refined along the way.
#[inline(always)]
pub(super) fn now() -> u64 {
    let ticks = arch::ticks();
    if ticks.saturating_sub(JOURNAL.first_tick.load(Relaxed)) > NEXT_SPAN.load(Relaxed) {
        measure();
    }
    ticks
}
