//@ kind: panic
//@ message: level 140 is too high for channel left
//@ frames: set_level main
//@ flags: -Cpanic=abort

// The level is out of range.
use std::hint::black_box;

#[inline(never)]
fn set_level(channel: &str, level: u32) -> u32 {
    if level > 100 {
        panic!("level {} is too high for channel {}", level, channel); // <- here
    }
    level * 2
}

fn main() {
    println!("{}", set_level(black_box("left"), black_box(140)));
}
