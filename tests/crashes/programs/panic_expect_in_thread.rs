//@ kind: panic
//@ message: port must be a number: ParseIntError
//@ frames: parse_port
//@ flags: -Cpanic=abort

// A worker thread is handed a service name where it expects digits.
use std::hint::black_box;

#[inline(never)]
fn parse_port(text: &str) -> u16 {
    text.parse().expect("port must be a number") // <- here
}

fn main() {
    let worker = std::thread::spawn(|| println!("{}", parse_port(black_box("http"))));
    worker.join().ok();
}
