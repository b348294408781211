//! Backtraces on demand. All of it is safe in a signal handler.

#[cfg(not(feature = "linux"))]
pub(crate) mod bare;
#[cfg(feature = "linux")]
mod cached;
#[cfg(feature = "linux")]
pub(crate) mod hosted;
mod print;
#[cfg(feature = "linux")]
mod stack_window;
#[cfg(feature = "linux")]
pub(crate) mod step_cache;
#[cfg(feature = "heap-hooks")]
pub(crate) mod trail;

use core::ffi::c_void;
use core::hint::black_box;

#[cfg(not(feature = "linux"))]
pub(crate) use bare as walk;
#[cfg(feature = "linux")]
pub(crate) use hosted as walk;
pub use print::{print_backtrace, set_sink, write_backtrace};
#[cfg(feature = "c-api")]
pub(crate) use print::{print_to_sink, set_c_sink};

use crate::arch::Caller;

#[unsafe(naked)]
unsafe extern "C" fn capture_here(_frames: *mut usize, _capacity: usize, _skip: usize) -> usize {
    pass_caller!(capture)
}

/// # Safety
/// `frames` must have room for `capacity` addresses.
unsafe extern "C" fn capture(frames: *mut usize, capacity: usize, skip: usize, caller: &Caller) -> usize {
    // SAFETY: the caller's promise.
    walk::capture(caller, unsafe { core::slice::from_raw_parts_mut(frames, capacity) }, skip)
}

#[unsafe(naked)]
extern "C" fn return_address_here(_level: u32) -> *const c_void {
    pass_caller!(return_address_of)
}

pub(crate) extern "C" fn return_address_of(level: u32, _: usize, _: usize, caller: &Caller) -> usize {
    let mut frames = [0];
    walk::capture(caller, &mut frames, level as usize + 1);
    frames[0]
}

#[unsafe(naked)]
extern "C" fn frame_address_here(_level: u32) -> *const c_void {
    pass_caller!(frame_address_of)
}

pub(crate) extern "C" fn frame_address_of(level: u32, _: usize, _: usize, caller: &Caller) -> u64 {
    walk::frame_address(caller, level).unwrap_or(0)
}

// These are inlined so that the first frame is the user's, and `black_box` keeps it from leaving by a tail call.

/// Fills `frames` with return addresses and returns how many. The first is in the calling function,
/// unless `skip` leaves that many out.
#[inline(always)]
pub fn backtrace(frames: &mut [usize], skip: usize) -> usize {
    // SAFETY: the pointer and the length are those of one slice.
    black_box(unsafe { capture_here(frames.as_mut_ptr(), frames.len(), skip) })
}

/// Where the calling function returns to (level 0), or its caller (level 1), and so on. Null beyond
/// the last frame. Inlined calls do not count.
#[inline(always)]
pub fn return_address(level: u32) -> *const c_void {
    black_box(return_address_here(level))
}

/// The frame pointer of the calling function (level 0), or of its caller (level 1), and so on; for a
/// function that keeps none, where it would point. Null beyond the last frame.
#[inline(always)]
pub fn frame_address(level: u32) -> *const c_void {
    black_box(frame_address_here(level))
}
