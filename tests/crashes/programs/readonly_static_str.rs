//@ kind: write_to_readonly
//@ expression: first
//@ frames: capitalise main

// A string literal is changed through a cast.
use std::hint::black_box;

#[inline(never)]
fn capitalise(first: *mut u8) {
    unsafe { *first = b'H' }; // <- here
}

fn main() {
    let greeting = "hello";
    capitalise(black_box(greeting.as_ptr() as *mut u8));
    println!("{}", greeting);
}
