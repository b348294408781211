use core::ffi::{CStr, c_char, c_int};
use core::hint::black_box;

use crate::{Counter, ProfileError, heap, profile};

fn status(result: Result<(), ProfileError>) -> c_int {
    result.map_or_else(|error| error as c_int, |()| 0)
}

fn truth(result: Result<bool, ProfileError>) -> c_int {
    result.map_or_else(|error| error as c_int, c_int::from)
}

fn amount(result: Result<u64, ProfileError>) -> i64 {
    result.map_or_else(|error| error as i64, |value| value as i64)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn coroner_counter_create(counter: *mut Counter, kind: c_int) -> c_int {
    // SAFETY: the header asks for room for a counter.
    unsafe {
        counter.write(Counter::CLOSED);
        status(Counter::open(kind as u32).map(|opened| counter.write(opened)))
    }
}

#[unsafe(no_mangle)]
extern "C" fn coroner_counter_start(counter: &mut Counter) -> c_int {
    status(counter.start())
}

#[unsafe(no_mangle)]
extern "C" fn coroner_counter_stop(counter: &mut Counter) -> c_int {
    status(counter.stop())
}

#[unsafe(no_mangle)]
extern "C" fn coroner_counter_reset(counter: &mut Counter) -> c_int {
    status(counter.reset())
}

#[unsafe(no_mangle)]
extern "C" fn coroner_counter_read(counter: &Counter) -> i64 {
    amount(counter.read())
}

#[unsafe(no_mangle)]
extern "C" fn coroner_counter_destroy(counter: &mut Counter) {
    *counter = Counter::CLOSED;
}

#[unsafe(no_mangle)]
extern "C" fn coroner_profile_start() -> c_int {
    status(profile::start())
}

#[unsafe(no_mangle)]
extern "C" fn coroner_profile_stop() -> c_int {
    status(profile::stop())
}

/// # Safety
/// Each must be null or a valid string.
unsafe fn destination<'a>(path: *const c_char, format: *const c_char) -> (Option<&'a CStr>, &'a str) {
    // SAFETY: the caller's promise.
    let [path, format] = [path, format].map(|text| (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }));
    (path, format.map_or("text", |format| format.to_str().unwrap_or_default()))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn coroner_profile_report(path: *const c_char, format: *const c_char) -> c_int {
    // SAFETY: the header asks this of the caller.
    let (path, format) = unsafe { destination(path, format) };
    status(profile::report(path, format))
}

// The search for leaks starts above these two frames, so they must not leave by a tail call.

#[unsafe(no_mangle)]
unsafe extern "C" fn coroner_heap_report(path: *const c_char, format: *const c_char) -> c_int {
    // SAFETY: the header asks this of the caller.
    let (path, format) = unsafe { destination(path, format) };
    black_box(status(heap::report(path, format)))
}

#[unsafe(no_mangle)]
extern "C" fn coroner_heap_leaked_bytes() -> i64 {
    black_box(amount(heap::leaked_bytes()))
}

#[unsafe(no_mangle)]
extern "C" fn coroner_heap_set_tracking(is_on: c_int) -> c_int {
    truth(heap::set_tracking(is_on != 0))
}

#[unsafe(no_mangle)]
extern "C" fn coroner_heap_contains(start: *const u8, size: usize) -> c_int {
    truth(heap::contains(start, size))
}
