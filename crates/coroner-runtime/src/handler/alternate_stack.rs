//! Keeps a signal stack of a useful size under each thread. The program is told of its own alone,
//! since some free whatever stack they find.

use core::ffi::c_int;
use core::sync::atomic::Ordering::Relaxed;

use crate::journal::threads::{Slot, signal_frame_size};
use crate::os::libc::set_errno;
use crate::os::signal::{AlternateStack, SS_DISABLE, SS_ONSTACK};

/// The program's handler may raise a second signal, and ours must then reach its own stack.
fn is_enough(stack: &AlternateStack) -> bool {
    stack.flags & SS_DISABLE == 0 && stack.size >= 2 * signal_frame_size() + (32 << 10)
}

/// Gives the calling thread the stack of its slot, unless it has a good one.
pub(super) fn provide(slot: &Slot) {
    let current = AlternateStack::current();
    if !is_enough(&current) {
        slot.pretended_stack[0].store(current.start, Relaxed);
        slot.pretended_stack[1].store(current.size, Relaxed);
        // SAFETY: the stack belongs to this thread until it has ended.
        unsafe { slot.signal_stack().activate() };
    }
}

/// # Safety
/// As for the C function.
pub(super) unsafe extern "C" fn sigaltstack(wanted: *const AlternateStack, earlier: *mut AlternateStack) -> c_int {
    let mut current = AlternateStack::current();
    if let Some(slot) = Slot::existing().filter(|slot| slot.signal_stack().start == current.start) {
        current = match [0, 1].map(|index| slot.pretended_stack.get(index).map_or(0, |word| word.load(Relaxed))) {
            [_, 0] => AlternateStack::NONE,
            [start, size] => AlternateStack { start, flags: current.flags & SS_ONSTACK, size },
        };
    }
    // SAFETY: the caller's promise. The kernel judges the request before a small stack is replaced.
    unsafe {
        if let Some(wanted) = wanted.as_ref() {
            let result = wanted.activate();
            if result < 0 {
                set_errno(-result as c_int);
                return -1;
            }
            Slot::existing().or_else(|| super::is_installed().then(Slot::current)?).inspect(|slot| provide(slot));
        }
        if !earlier.is_null() {
            earlier.write(current);
        }
    }
    0
}
