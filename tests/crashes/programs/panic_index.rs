//@ kind: panic
//@ message: the len is 3 but the index is 3
//@ frames: last_reading main
//@ flags: -Cpanic=abort

// The last element is at one less than the length.
use std::hint::black_box;

#[inline(never)]
fn last_reading(readings: &[i32]) -> i32 {
    readings[readings.len()] // <- here
}

fn main() {
    println!("{}", last_reading(black_box(&[18, 21, 19])));
}
