use core::ffi::{c_int, c_uint};

use crate::arch::Caller;
use crate::backtrace::{self, walk};

/// # Safety
/// `frames` must be null or have room for `max` addresses.
unsafe fn as_slice<'a>(frames: *mut usize, max: c_int) -> &'a mut [usize] {
    // SAFETY: the caller's promise.
    if frames.is_null() { &mut [] } else { unsafe { core::slice::from_raw_parts_mut(frames, max.max(0) as usize) } }
}

#[unsafe(no_mangle)]
#[unsafe(naked)]
unsafe extern "C" fn coroner_backtrace(_frames: *mut usize, _max: c_int, _skip: c_int) -> c_int {
    pass_caller!(capture)
}

unsafe extern "C" fn capture(frames: *mut usize, max: c_int, skip: c_int, caller: &Caller) -> c_int {
    // SAFETY: the header asks this of the caller.
    walk::capture(caller, unsafe { as_slice(frames, max) }, skip.max(0) as usize) as c_int
}

#[unsafe(no_mangle)]
unsafe extern "C" fn coroner_backtrace_from(registers: Option<&[u64; 4]>, frames: *mut usize, max: c_int) -> c_int {
    // SAFETY: the header asks this of the caller.
    registers.map_or(0, |&registers| walk::capture_interrupted(registers, unsafe { as_slice(frames, max) }) as c_int)
}

#[unsafe(no_mangle)]
#[unsafe(naked)]
extern "C" fn coroner_return_address(_level: c_uint) -> usize {
    pass_caller!(backtrace::return_address_of)
}

#[unsafe(no_mangle)]
#[unsafe(naked)]
extern "C" fn coroner_frame_address(_level: c_uint) -> usize {
    pass_caller!(backtrace::frame_address_of)
}

#[unsafe(no_mangle)]
#[unsafe(naked)]
extern "C" fn coroner_print_backtrace() {
    pass_caller!(backtrace::print_to_sink)
}

#[unsafe(no_mangle)]
extern "C" fn coroner_set_sink(sink: Option<unsafe extern "C" fn(*const u8, usize)>) {
    backtrace::set_c_sink(sink);
}

#[cfg(not(feature = "linux"))]
#[unsafe(no_mangle)]
extern "C" fn coroner_set_stack_bounds(start: u64, end: u64) {
    for (bound, value) in walk::STACK_BOUNDS.iter().zip([start, end]) {
        bound.store(value, core::sync::atomic::Ordering::Relaxed);
    }
}
