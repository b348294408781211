//@ kind: panic
//@ message: unknown event code 77
//@ frames: on_event main

// The panic cannot unwind out of a C callback, so the process aborts.
use std::hint::black_box;

#[inline(never)]
extern "C" fn on_event(code: i32) -> i32 {
    if code > 3 {
        panic!("unknown event code {}", code);
    }
    code + 1
}

fn main() {
    let callback: extern "C" fn(i32) -> i32 = black_box(on_event);
    println!("{}", callback(77));
}
