//@ kind: wild_pointer
//@ expression: window
//@ member: height
//@ frames: resize main

// An integer handle is mistaken for an address.
use std::hint::black_box;

#[repr(C)]
struct Window {
    width: u32,
    height: u32,
}

#[inline(never)]
fn resize(window: *mut Window, height: u32) {
    unsafe { (*window).height = height }; // <- here
}

fn main() {
    let handle: usize = black_box(0x3bad_0000_1000);
    resize(handle as *mut Window, black_box(480));
    println!("resized");
}
