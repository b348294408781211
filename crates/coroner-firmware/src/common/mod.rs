//! The dump, with no address of any hardware.

pub(crate) mod config;
pub(crate) mod kept;
pub(crate) mod out;

use config::{Config, Thread};
use coroner_core::serial::{BEGIN, END};
use out::Out;

use crate::{arch, board};

/// How many other threads are asked for, should the hook never say that there are no more.
const MAX_THREADS: u32 = 32;
const OTHER_STACK_SIZE: usize = 256;

/// A panic or a failed assertion. A string is an address and a greatest length.
#[repr(C)]
pub(crate) struct Failure {
    pub is_assertion: usize,
    pub message: [usize; 2],
    /// The file, and the line.
    pub place: [usize; 3],
}

impl Failure {
    pub fn panic(message: &str, file: &str, line: u32) -> Self {
        let place = [file.as_ptr() as usize, file.len(), line as usize];
        Self { is_assertion: 0, message: [message.as_ptr() as usize, message.len()], place }
    }
}

fn thread(config: &Config, index: u32) -> Option<Thread> {
    let mut thread = Thread::NONE;
    config.threads?(index, &mut thread).then_some(thread)
}

/// Sends the dump, and then does what the configuration says.
pub(crate) fn dump(fault: &arch::Fault) -> ! {
    let config = config::get();
    let out = &mut Out::new(config.kept);
    out.marker(BEGIN);
    let failure = fault.failure();
    out.print(b"Fault: ", &[]);
    match failure {
        Some(failure) => {
            out.print(
                if failure.is_assertion != 0 { b"Assertion\nMessage: $\n" } else { b"Panic\nMessage: $\n" },
                &failure.message,
            );
            out.print(b"Location: $:%\n", &failure.place);
        }
        None => fault.print_name(out),
    }
    let current = thread(config, 0);
    match &current {
        Some(thread) => out.print(b"Thread: $ (id=%)\n", &thread.title()),
        None => out.print(b"Thread: (none)\n", &[]),
    }
    fault.print_registers(out, failure.is_none());
    if let Some(thread) = &current {
        out.print(b"Stack: base=# size=%\n", &[thread.stack_base, thread.stack_size]);
    }
    fault.print_ending(out);
    print_build_id(out);
    out.print(b"Memory:\n", &[]);
    for start in fault.stacks().into_iter().filter(|&start| start != 0) {
        print_memory(out, start, config.stack_size());
    }
    for thread in (1..MAX_THREADS).map_while(|index| thread(config, index)) {
        out.print(b"Other: $ (id=%)", &thread.title());
        out.print(b" at # # # #\n", &thread.registers);
        print_memory(out, thread.registers[2], OTHER_STACK_SIZE);
    }
    out.marker(END);
    if let Some(after) = config.after {
        after();
    }
    loop {
        (board::get().blink)();
    }
}

fn print_build_id(out: &mut Out) {
    const HEADER_SIZE: usize = 16;
    let note = arch::build_id_note();
    if let Some(size) = board::get().word(note.wrapping_add(4)).filter(|_| note != 0) {
        out.print(b"Build: ", &[]);
        for address in note + HEADER_SIZE..note + HEADER_SIZE + size.min(32) {
            out.hex(board::get().byte(address).into(), 2);
        }
        out.print(b"\n", &[]);
    }
}

/// From `start`, or from where memory begins if the stack has run off it.
fn print_memory(out: &mut Out, start: usize, size: usize) {
    let (board, mut count) = (board::get(), 0);
    for address in (0..size / 4).map(|index| (start & !3).wrapping_add(4 * index)) {
        let Some(word) = board.word(address) else {
            if count == 0 {
                continue;
            }
            break;
        };
        if count % 8 == 0 {
            out.print(if count == 0 { b"  @#:" } else { b"\n  @#:" }, &[address]);
        }
        out.print(b" #", &[word]);
        count += 1;
    }
    if count != 0 {
        out.print(b"\n", &[]);
    }
}
