//! Stands in for some functions of the C library, in the program and in all its libraries.
//!
//! New threads need a signal stack, or an overflow could not be reported. The program's handlers must
//! not displace ours. The symbols are weak, so that a program's own definitions win.

use core::ffi::{c_int, c_void};
use core::mem::transmute;
use core::sync::atomic::Ordering::Relaxed;

use super::alternate_stack;
use super::dispositions::{self, Action, SA_NODEFER, SA_RESETHAND, SA_RESTART};
use super::real::Real;
use crate::backtrace::step_cache;
use crate::journal::threads::Slot;

weak_functions! {
    "coroner_interposers":
    "pthread_create" => create_thread,
    "thrd_create" => create_c11_thread,
    "sigaction" => dispositions::sigaction,
    "signal" => lasting_signal,
    "__sysv_signal" => one_shot_signal,
    "sigaltstack" => alternate_stack::sigaltstack,
    "dlclose" => close_library,
}

const EAGAIN: c_int = 11;
const ENOMEM: c_int = 12;

unsafe extern "C" fn create_thread(thread: *mut c_void, attributes: *const c_void, start: u64, argument: u64) -> c_int {
    type Create = unsafe extern "C" fn(*mut c_void, *const c_void, u64, u64) -> c_int;
    let Some(real) = Real::PthreadCreate.address() else { return EAGAIN };
    // SAFETY: that is the type of `pthread_create`.
    let real = unsafe { transmute::<*const (), Create>(real) };
    // SAFETY: the arguments are the program's.
    let Some(slot) = Slot::reserve() else { return unsafe { real(thread, attributes, start, argument) } };
    slot.start[0].store(start, Relaxed);
    slot.start[1].store(argument, Relaxed);
    // SAFETY: `begin_thread` takes a slot, and goes on to the program's function.
    let error = unsafe { real(thread, attributes, begin_thread as *const () as u64, &raw const *slot as u64) };
    if error != 0 {
        slot.release();
    }
    error
}

/// This leaves no frame behind, which `pthread_exit` would have to unwind.
#[unsafe(naked)]
extern "C" fn begin_thread(_slot: &Slot) {
    jump_to_chosen!(prepare_thread)
}

#[repr(C)]
struct Start {
    argument: u64,
    function: u64,
}

extern "C" fn prepare_thread(slot: &Slot) -> Start {
    slot.adopt();
    alternate_stack::provide(slot);
    dispositions::unblock_faults();
    Start { argument: slot.start[1].load(Relaxed), function: slot.start[0].load(Relaxed) }
}

unsafe extern "C" fn create_c11_thread(thread: *mut c_void, start: u64, argument: u64) -> c_int {
    const THRD_ERROR: c_int = 2;
    const THRD_NOMEM: c_int = 3;
    // SAFETY: a C11 thread is a POSIX thread whose result is an `int`, in the same register.
    match unsafe { create_thread(thread, core::ptr::null(), start, argument) } {
        0 => 0,
        ENOMEM => THRD_NOMEM,
        _ => THRD_ERROR,
    }
}

fn set_handler(number: c_int, handler: u64, flags: c_int) -> u64 {
    const SIG_ERR: u64 = u64::MAX;
    let (action, mut earlier) = (Action { handler, flags, ..Action::DEFAULT }, Action::DEFAULT);
    // SAFETY: both point to actions.
    if unsafe { dispositions::sigaction(number, &action, &mut earlier) } == 0 { earlier.handler } else { SIG_ERR }
}

unsafe extern "C" fn lasting_signal(number: c_int, handler: u64) -> u64 {
    match Real::Signal.address().filter(|_| !dispositions::is_ours(number)) {
        // SAFETY: that is the type of `signal`, and the arguments are the program's.
        Some(real) => unsafe { transmute::<*const (), extern "C" fn(c_int, u64) -> u64>(real)(number, handler) },
        None => set_handler(number, handler, SA_RESTART),
    }
}

/// What glibc's header turns `signal` into under strict ISO C.
unsafe extern "C" fn one_shot_signal(number: c_int, handler: u64) -> u64 {
    set_handler(number, handler, SA_RESETHAND | SA_NODEFER)
}

unsafe extern "C" fn close_library(handle: *mut c_void) -> c_int {
    // SAFETY: that is the type of `dlclose`, and the argument is the program's.
    let close = |real| unsafe { transmute::<*const (), extern "C" fn(*mut c_void) -> c_int>(real)(handle) };
    let result = Real::Dlclose.address().map_or(0, close);
    step_cache::forget();
    result
}
