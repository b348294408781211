//@ kind: panic
//@ message: scheduler has no runnable task
//@ frames: next_task main
//@ flags: -Cpanic=abort

// Every task is blocked.
use std::hint::black_box;

#[inline(never)]
fn next_task(runnable: u32) -> u32 {
    if runnable == 0 {
        panic!("scheduler has no runnable task"); // <- here
    }
    runnable.trailing_zeros()
}

fn main() {
    println!("{}", next_task(black_box(0)));
}
