//@ kind: stack_overflow
//@ frames: resolve resolve main

// Two aliases name each other. The standard library's handler turns the fault into an abort.
use std::hint::black_box;

#[inline(never)]
fn resolve(aliases: &[usize], name: usize) -> usize {
    if aliases[name] == name {
        return name;
    }
    black_box(resolve(aliases, aliases[name]))
}

fn main() {
    println!("{}", resolve(black_box(&[1, 0, 2]), 0));
}
