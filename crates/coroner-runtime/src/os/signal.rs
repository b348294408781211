//! Signal masks, alternate stacks, and ways to raise a signal.

use coroner_core::Signal;

use super::{CLOCK_MONOTONIC, process_id, thread_id};

pub(crate) const CRASH_SIGNALS: [Signal; 7] =
    [Signal::SEGV, Signal::BUS, Signal::FPE, Signal::ILL, Signal::ABRT, Signal::TRAP, Signal::SYS];
pub(crate) const SS_ONSTACK: i32 = 1;
pub(crate) const SS_DISABLE: i32 = 2;

/// A signal's bit in a mask.
pub(crate) fn bit(signal: Signal) -> u64 {
    1u64.wrapping_shl(signal.0.wrapping_sub(1) as u32)
}

pub(crate) fn crash_mask() -> u64 {
    CRASH_SIGNALS.into_iter().fold(0, |mask, signal| mask | bit(signal))
}

pub(crate) enum Change {
    Block = 0,
    Unblock = 1,
    Set = 2,
}

/// Returns the thread's earlier mask.
pub(crate) fn change_mask(change: Change, mask: u64) -> u64 {
    let mut earlier = 0u64;
    // SAFETY: both pointers are to masks of 8 bytes.
    unsafe { syscall!(RT_SIGPROCMASK, change, &raw const mask, &raw mut earlier, 8) };
    earlier
}

pub(crate) fn restore_default(signal: Signal) {
    let default = [0u64; 4];
    // SAFETY: zeros are the kernel's `sigaction` for the default action.
    unsafe { syscall!(RT_SIGACTION, signal.0, &raw const default, 0, 8) };
}

/// Sends the calling thread a signal with the `siginfo_t` at `info`.
pub(crate) fn queue(signal: Signal, info: u64) {
    let (process, thread) = (process_id(), thread_id());
    // SAFETY: the kernel checks `info`, and only reads it.
    unsafe {
        if syscall!(RT_TGSIGQUEUEINFO, process, thread, signal.0, info) < 0 {
            syscall!(TGKILL, process, thread, signal.0);
        }
    }
}

pub(crate) fn send_in_a_second(signal: Signal) {
    let (mut event, mut timer, time) = ([0i32; 16], 0i32, [0u64, 0, 1, 0]);
    event[2] = signal.0;
    // SAFETY: these are a `sigevent`, a timer id and an `itimerspec`.
    unsafe {
        if syscall!(TIMER_CREATE, CLOCK_MONOTONIC, &raw const event, &raw mut timer) == 0 {
            syscall!(TIMER_SETTIME, timer, 0, &raw const time);
        }
    }
}

/// `stack_t`
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct AlternateStack {
    pub start: u64,
    pub flags: i32,
    pub size: u64,
}

impl AlternateStack {
    pub const NONE: Self = Self { start: 0, flags: SS_DISABLE, size: 0 };

    pub fn current() -> Self {
        let mut stack = Self::NONE;
        // SAFETY: `stack` is a `stack_t`.
        unsafe { syscall!(SIGALTSTACK, 0, &raw mut stack) };
        stack
    }

    /// # Safety
    /// The memory must be free for signal handlers for as long as the thread uses it.
    pub unsafe fn activate(&self) -> i64 {
        // SAFETY: the caller's promise.
        unsafe { syscall!(SIGALTSTACK, &raw const *self) }
    }

    pub fn contains(&self, address: u64) -> bool {
        address.wrapping_sub(self.start) < self.size
    }
}
