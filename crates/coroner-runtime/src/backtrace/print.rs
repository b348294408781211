//! Prints a backtrace to a sink that the program can replace.

use core::ffi::c_void;
use core::hint::black_box;
use core::sync::atomic::AtomicPtr;
use core::sync::atomic::Ordering::{Acquire, Release};

use super::walk;
use crate::arch::Caller;
use crate::out::Out;

const MAX_FRAMES: usize = 128;

type CSink = unsafe extern "C" fn(*const u8, usize);
type Sink<'a> = &'a mut dyn FnMut(&[u8]);

/// A `CSink`, or null for the default.
static SINK: AtomicPtr<c_void> = AtomicPtr::new(core::ptr::null_mut());
/// The `fn(&[u8])` that `call_rust_sink` passes the text to.
static RUST_SINK: AtomicPtr<c_void> = AtomicPtr::new(core::ptr::null_mut());

/// Makes [`print_backtrace`] give its lines to `sink` instead of standard error.
pub fn set_sink(sink: fn(&[u8])) {
    unsafe extern "C" fn call_rust_sink(text: *const u8, size: usize) {
        // SAFETY: `RUST_SINK` was set before this became the sink, and the arguments are a slice.
        unsafe {
            core::mem::transmute::<*mut c_void, fn(&[u8])>(RUST_SINK.load(Acquire))(core::slice::from_raw_parts(
                text, size,
            ));
        }
    }
    RUST_SINK.store(sink as *mut c_void, Release);
    set_c_sink(Some(call_rust_sink));
}

pub(crate) fn set_c_sink(sink: Option<CSink>) {
    SINK.store(sink.map_or(core::ptr::null_mut(), |sink| sink as *mut c_void), Release);
}

fn to_sink(text: &[u8]) {
    // SAFETY: `SINK` holds a `CSink` or null, and a sink takes any text.
    unsafe {
        match core::mem::transmute::<*mut c_void, Option<CSink>>(SINK.load(Acquire)) {
            Some(sink) => sink(text.as_ptr(), text.len()),
            None => walk::default_sink(text),
        }
    }
}

extern "C" fn write(sink: &mut Sink, _: usize, _: usize, caller: &Caller) {
    let (mut frames, mut out) = ([0; MAX_FRAMES + 1], Out::new(*sink));
    let count = walk::capture(caller, &mut frames, 0);
    walk::show(frames.get(..count.min(MAX_FRAMES)).unwrap_or_default(), &mut out);
    put!(&mut out, (count > MAX_FRAMES).then_some("     … and more\n"));
}

#[cfg(feature = "c-api")]
pub(crate) extern "C" fn print_to_sink(_: usize, _: usize, _: usize, caller: &Caller) {
    write(&mut (&mut to_sink as Sink), 0, 0, caller);
}

#[unsafe(naked)]
extern "C" fn write_here(_sink: &mut Sink) {
    pass_caller!(write)
}

/// Gives the innermost 128 frames to `sink`, a line at a time, as `#1 0x55d01139 main+0x14  /bin/app+0x1139`.
/// `coroner symbolize` adds the source lines.
#[inline(always)]
pub fn write_backtrace(mut sink: impl FnMut(&[u8])) {
    write_here(black_box(&mut (&mut sink as Sink)));
}

/// Writes a backtrace to standard error, or to what [`set_sink`] has given.
#[inline(always)]
pub fn print_backtrace() {
    write_backtrace(to_sink);
}
