//@ kind: panic
//@ message: called `Option::unwrap()` on a `None` value
//@ frames: extension main
//@ flags: -Cpanic=abort

// The file name has no dot.
use std::hint::black_box;

#[inline(never)]
fn extension(name: &str) -> &str {
    let dot = name.rfind('.').unwrap(); // <- here
    &name[dot + 1..]
}

fn main() {
    println!("{}", extension(black_box("Makefile")));
}
