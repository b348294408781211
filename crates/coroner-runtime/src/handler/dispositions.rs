//! What the program wants done with each crash signal. The kernel's handler stays ours, and the
//! program sees and changes this table instead.

use core::ffi::c_int;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicI32, AtomicU32, AtomicU64};

use coroner_core::Signal;

use super::real::Real;
use crate::os;
use crate::os::signal::{CRASH_SIGNALS, Change, bit, change_mask};

pub(super) const SIG_DFL: u64 = 0;
pub(super) const SIG_IGN: u64 = 1;
const SA_SIGINFO: c_int = 4;
const SA_ONSTACK: c_int = 0x0800_0000;
pub(super) const SA_RESTART: c_int = 0x1000_0000;
pub(super) const SA_NODEFER: c_int = 0x4000_0000;
pub(super) const SA_RESETHAND: c_int = i32::MIN;

pub(super) type Handler = extern "C" fn(c_int, u64, u64);

/// `struct sigaction`, which glibc and musl lay out alike.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Action {
    pub handler: u64,
    pub mask: [u64; 16],
    pub flags: c_int,
    pub restorer: u64,
}

impl Action {
    pub const DEFAULT: Self = Self { handler: SIG_DFL, mask: [0; 16], flags: 0, restorer: 0 };
}

/// A reader may mix two writes, which is harmless: every handler is called with all three arguments.
struct Entry {
    handler: AtomicU64,
    mask: AtomicU64,
    flags: AtomicI32,
}

static TABLE: [Entry; CRASH_SIGNALS.len()] =
    [const { Entry { handler: AtomicU64::new(0), mask: AtomicU64::new(0), flags: AtomicI32::new(0) } }; 7];
/// The process that the table belongs to. The child of a `vfork` shares it, and must not change it.
static OWNER: AtomicU32 = AtomicU32::new(0);
static OWN_HANDLER: AtomicU64 = AtomicU64::new(0);

fn entry(signal: Signal) -> Option<&'static Entry> {
    TABLE.get(CRASH_SIGNALS.iter().position(|&other| other == signal)?)
}

pub(super) fn get(signal: Signal) -> Action {
    let mut action = Action::DEFAULT;
    if let Some(entry) = entry(signal) {
        action.handler = entry.handler.load(Acquire);
        (action.mask[0], action.flags) = (entry.mask.load(Relaxed), entry.flags.load(Relaxed));
    }
    action
}

pub(super) fn set(signal: Signal, action: &Action) {
    if let Some(entry) = entry(signal).filter(|_| action.handler != OWN_HANDLER.load(Relaxed)) {
        entry.mask.store(action.mask[0], Relaxed);
        entry.flags.store(action.flags, Relaxed);
        entry.handler.store(action.handler, Release);
    }
}

pub(super) fn adopt() {
    OWNER.store(os::process_id(), Release);
}

pub(super) fn is_ours(number: c_int) -> bool {
    Signal(number).is_crash() && OWNER.load(Acquire) == os::process_id()
}

/// # Safety
/// As for the C function.
unsafe fn real_sigaction(number: c_int, action: *const Action, earlier: *mut Action) -> c_int {
    type Sigaction = unsafe extern "C" fn(c_int, *const Action, *mut Action) -> c_int;
    // SAFETY: that is its type; the rest is the caller's promise.
    Real::Sigaction
        .address()
        .map_or(-1, |real| unsafe { core::mem::transmute::<*const (), Sigaction>(real)(number, action, earlier) })
}

/// # Safety
/// As for the C function.
pub(super) unsafe extern "C" fn sigaction(number: c_int, action: *const Action, earlier: *mut Action) -> c_int {
    // SAFETY: the caller's promise. The two may point to the same place, so `action` is copied first.
    unsafe {
        if !is_ours(number) {
            return real_sigaction(number, action, earlier);
        }
        let action = action.as_ref().copied();
        if !earlier.is_null() {
            earlier.write(get(Signal(number)));
        }
        action.map_or(0, |action| {
            set(Signal(number), &action);
            if action.handler == SIG_DFL {
                super::chain::let_kernel_hold(Signal(number));
            }
            tell_kernel(Signal(number))
        })
    }
}

/// Installs our handler with what the kernel alone can do of the program's wishes: restart system
/// calls or not, and ignore a signal beyond `exec`.
fn tell_kernel(signal: Signal) -> c_int {
    let wanted = get(signal);
    let handler = if wanted.handler == SIG_IGN { SIG_IGN } else { OWN_HANDLER.load(Relaxed) };
    let restart = if wanted.handler == SIG_DFL { SA_RESTART } else { wanted.flags & SA_RESTART };
    // Without `SA_NODEFER`, a fault inside a handler would end the process with no report.
    let ours = Action { handler, flags: SA_SIGINFO | SA_ONSTACK | SA_NODEFER | restart, ..Action::DEFAULT };
    // SAFETY: `ours` is an action.
    unsafe { real_sigaction(signal.0, &ours, core::ptr::null_mut()) }
}

pub(super) fn take_over(handler: Handler) -> Option<()> {
    OWN_HANDLER.store(handler as *const () as u64, Relaxed);
    for signal in CRASH_SIGNALS {
        let mut earlier = Action::DEFAULT;
        // SAFETY: `earlier` is an action.
        unsafe { real_sigaction(signal.0, core::ptr::null(), &mut earlier) };
        set(signal, &earlier);
        (tell_kernel(signal) == 0).then_some(())?;
    }
    adopt();
    Some(())
}

/// Thread pools often start with every signal blocked, and a blocked fault kills without a handler.
pub(super) fn unblock_faults() {
    if OWNER.load(Acquire) != 0 {
        let faults = [Signal::SEGV, Signal::BUS, Signal::FPE, Signal::ILL]
            .into_iter()
            .filter(|&signal| get(signal).handler == SIG_DFL);
        change_mask(Change::Unblock, faults.map(bit).sum());
    }
}
