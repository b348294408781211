//! The dump, with no address of any hardware.

pub(crate) mod config;
pub(crate) mod kept;
pub(crate) mod out;
pub(crate) mod text;

use core::mem::MaybeUninit;

use config::{Config, Thread};
use out::Out;
use text::texts;

use crate::{arch, board};

/// How many other threads are asked for, should the hook never say that there are no more.
const MAX_THREADS: u32 = 32;
const OTHER_STACK_SIZE: usize = 256;

// The program may have left a line unfinished, so the first text starts with an ending.
texts! {
    BEGIN = "\r=== CRASH DUMP BEGIN ===\rFault: ";
    FAILURE = "Panic\nMessage: &\nLocation: &:%\0Assertion\nMessage: &\nLocation: &:%";
    NO_THREAD = "\nThread: (none)\nRegisters:\n";
    THREAD = "\nThread: $ (id=%)\nRegisters:\n";
    STACK = "~Stack: base=# size=%\n";
    BUILD = "Build: ";
    MEMORY = "Memory:\0\nMemory:";
    ADDRESS = "\n  @#:";
    WORD = " #";
    OTHER_THREAD = "\nOther: $ (id=%)~ at # # # #";
    END = "\n=== CRASH DUMP END ===\r";
}

/// A panic or a failed assertion. A string is an address and a greatest length.
#[repr(C)]
pub(crate) struct Failure {
    pub is_assertion: usize,
    /// The message, the file and the line.
    pub details: [usize; 5],
}

impl Failure {
    pub fn panic(message: &str, file: &str, line: u32) -> Self {
        let details = [message.as_ptr() as usize, message.len(), file.as_ptr() as usize, file.len(), line as usize];
        Self { is_assertion: 0, details }
    }
}

#[inline(never)]
fn describe<'a>(place: &'a mut MaybeUninit<Thread>, index: u32, config: &Config) -> Option<&'a Thread> {
    let thread = place.write(Thread::NONE);
    config.threads?(index, thread).then_some(thread)
}

/// Sends the dump, and then does what the configuration says.
#[inline(always)]
pub(crate) fn dump(fault: &arch::Fault) -> ! {
    let config = config::get();
    let out = &mut Out::new(config.kept);
    out.say(BEGIN);
    let failure = fault.failure();
    match failure {
        Some(failure) => out.choose(FAILURE, (failure.is_assertion != 0).into(), &failure.details),
        None => fault.print_name(out),
    }
    let place = &mut MaybeUninit::uninit();
    let current = describe(place, 0, config);
    match current {
        Some(thread) => out.print(THREAD, thread.words()),
        None => out.say(NO_THREAD),
    }
    fault.print_registers(out, failure.is_none());
    if let Some(thread) = current {
        out.print(STACK, thread.words());
    }
    fault.print_ending(out);
    let has_build_id = print_build_id(out);
    out.choose(MEMORY, has_build_id.into(), &[]);
    let [own, interrupted] = fault.stacks();
    print_memory(out, own, config.stack_size());
    print_memory(out, interrupted, config.stack_size());
    for index in 1..MAX_THREADS {
        let Some(thread) = describe(place, index, config) else { break };
        out.print(OTHER_THREAD, thread.words());
        print_memory(out, thread.registers[2], OTHER_STACK_SIZE);
    }
    out.say(END);
    if let Some(after) = config.after {
        after();
    }
    loop {
        (board::get().blink)();
    }
}

/// Returns whether there is one.
fn print_build_id(out: &mut Out) -> bool {
    const SIZE_OFFSET: usize = 4;
    const HEADER_SIZE: usize = 16;
    let note = arch::build_id_note();
    if note != 0 {
        out.say(BUILD);
        for index in 0..board::get().byte(note + SIZE_OFFSET) {
            out.hex_byte(board::get().byte(note + HEADER_SIZE + index));
        }
    }
    note != 0
}

/// From `start`, or from where memory begins if the stack has run off it. Each line ends the one before.
#[inline(never)]
fn print_memory(out: &mut Out, start: usize, size: usize) {
    let (mut address, mut column) = (start & !3, 0);
    for _ in 0..if start == 0 { 0 } else { size / 4 } {
        if let Some(&[word]) = board::get().words(address) {
            if column % 8 == 0 {
                out.print(ADDRESS, &[address]);
            }
            out.print(WORD, &[word]);
            column += 1;
        } else {
            column = 0;
        }
        address = address.wrapping_add(4);
    }
}
