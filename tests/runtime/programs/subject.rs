//! A Rust program of many scenarios, of which the first argument picks one.

use std::hint::black_box;

use coroner_runtime as coroner;

struct Node {
    key: u64,
    next: *const Node,
}

#[inline(never)]
fn follow(node: &Node) -> u64 {
    unsafe { std::ptr::read_volatile(&raw const (*node.next.wrapping_byte_add(8)).key) } // null
}

#[inline(never)]
fn recurse(depth: u64) -> u64 {
    let room = black_box([depth; 32]);
    if black_box(true) { recurse(depth + 1) + black_box(room)[0] } else { 0 }
}

#[inline(never)]
fn lower(items: &[u8], index: usize) -> u8 {
    let _note = coroner::note!("while lowering `{}`", "f");
    items[index] // panic
}

#[inline(never)]
fn look() -> usize {
    let mut frames = [0; 32];
    assert!(coroner::backtrace(&mut frames, 0) > 3);
    assert_eq!(frames[1], coroner::return_address(0) as usize);
    assert!(coroner::frame_address(0) < coroner::frame_address(1));
    coroner::set_sink(|text| print!("{}", String::from_utf8_lossy(text)));
    coroner::print_backtrace();
    black_box(frames[0])
}

extern "C" fn cannot_unwind() {
    lower(&[1], black_box(4));
}

fn main() {
    let scenario = std::env::args().nth(1).unwrap();
    match &*scenario {
        "options" => coroner::Builder::new().without_helper().format(coroner::Format::Json).report_file("own.json").install(),
        "quiet" => coroner::Builder::new().panics(false).install(),
        _ => coroner::install(),
    }
    .unwrap();
    let items = black_box([1u8, 2, 3]);
    match &*scenario {
        "null" | "options" => _ = black_box(follow(black_box(&Node { key: 1, next: std::ptr::null() }))),
        "overflow" => _ = recurse(0),
        "thread_overflow" => _ = std::thread::spawn(|| recurse(0)).join(),
        "panic" | "quiet" => _ = black_box(lower(&items, black_box(7))),
        "cannot_unwind" => cannot_unwind(),
        "caught" => {
            _ = std::panic::catch_unwind(|| lower(&items, black_box(7)));
            std::process::abort();
        }
        "sent" => _ = std::process::Command::new("sh").args(["-c", "kill -SEGV $PPID; sleep 1"]).status(),
        "fail" => coroner::fail!("no rule for {}", items[0]), // fail
        "check" => coroner::check!(items[0] > 1, "it is {}", items[0]), // check
        "bounds" => coroner::check_bounds!(items, black_box(3)), // bounds
        "not_null" => coroner::check_not_null!(black_box(std::ptr::null::<u8>())), // not_null
        "tag" => coroner::check_tag!("IR node kind", items[2], 0, 2, "verify"), // tag
        "index" => coroner::check_index!("block", 0, black_box(0), "verify"), // index
        "traced" => {
            coroner::trace!();
            let region = coroner::trace_region!("parse");
            drop(coroner::trace_timer!("lex"));
            drop(region);
            coroner::trace_value!("size", usize::MAX);
            coroner::trace_value!("ratio", 0.5);
            coroner::trace_count!("nodes");
            coroner::trace_memory!();
            std::process::abort();
        }
        _ => _ = look(),
    }
}
