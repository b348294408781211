//@ kind: abort
//@ frames: verify main

// The program stops itself without a panic.
use std::hint::black_box;

#[inline(never)]
fn verify(block: &[u8], expected: u8) {
    if block.iter().fold(0, |sum, byte| sum ^ byte) != expected {
        std::process::abort(); // <- here
    }
}

fn main() {
    verify(black_box(b"block"), black_box(0));
    println!("verified");
}
