//@ kind: null_dereference
//@ expression: header
//@ member: length
//@ frames: payload_length main
//@ flags: -Cdebug-assertions=off

// A foreign function's null result is read without a check.
use std::hint::black_box;

#[repr(C)]
struct Header {
    magic: u32,
    length: u32,
}

#[inline(never)]
unsafe fn payload_length(header: *const Header) -> u32 {
    unsafe { (*header).length } // <- here
}

fn main() {
    let length = unsafe { payload_length(black_box(std::ptr::null())) };
    println!("{}", length);
}
