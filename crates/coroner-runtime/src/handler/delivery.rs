//! One delivery of a signal: the kernel's `siginfo_t` and `ucontext_t`.

use coroner_core::unwind::Frame;
use coroner_core::{Signal, SignalInfo};

use crate::arch::{ARCH, CONTEXT, DOES_TRAP_RECUR};
use crate::os::signal::AlternateStack;
use crate::process::memory::OwnMemory;

/// The addresses are the arguments of a handler that has not returned.
#[derive(Clone, Copy)]
pub(super) struct Delivery {
    pub signal: Signal,
    pub info: u64,
    pub context: u64,
}

impl Delivery {
    pub fn info_words(self) -> [u64; 3] {
        // SAFETY: `siginfo_t` is larger than this.
        unsafe { *(self.info as *const [u64; 3]) }
    }

    pub fn details(self) -> SignalInfo {
        SignalInfo::parse(self.info_words().map(u64::to_le_bytes).as_flattened())
            .unwrap_or(SignalInfo::new(self.signal))
    }

    pub fn was_sent(self) -> bool {
        self.details().was_sent()
    }

    pub fn is_self_sent(self) -> bool {
        self.details().sender == Some(crate::os::process_id())
    }

    /// Whether returning from the handler runs the instruction again, and so raises the signal again.
    pub fn recurs(self) -> bool {
        const LATE_TAG_MISMATCH: i32 = 8;
        const LATE_MEMORY_ERROR: i32 = 5;
        match (self.signal, self.details().code.unwrap_or(0)) {
            (_, ..=0) | (Signal::SEGV, LATE_TAG_MISMATCH) | (Signal::BUS, LATE_MEMORY_ERROR) => false,
            (Signal::TRAP, code) => DOES_TRAP_RECUR && code == 1,
            (signal, _) => matches!(signal, Signal::SEGV | Signal::BUS | Signal::FPE | Signal::ILL),
        }
    }

    /// `offset` is one of `CONTEXT`.
    pub fn word(self, offset: u64) -> u64 {
        // SAFETY: the word is part of the context.
        unsafe { *((self.context + offset) as *const u64) }
    }

    /// Changes what the thread goes on with when the handler returns.
    pub fn set_word(self, offset: u64, value: u64) {
        // SAFETY: the word is part of the context, which handlers may change.
        unsafe { ((self.context + offset) as *mut u64).write_volatile(value) };
    }

    pub fn frame(self) -> Option<Frame> {
        Frame::from_signal_context(ARCH, self.context, &OwnMemory::default())
    }

    pub fn stack_pointer(self) -> u64 {
        self.word(CONTEXT.stack_pointer)
    }

    pub fn alternate_stack(self) -> AlternateStack {
        AlternateStack { start: self.word(16), flags: 0, size: self.word(32) }
    }

    pub fn vector_registers(self) -> u64 {
        if CONTEXT.has_vector_pointer {
            self.word(CONTEXT.vector_registers)
        } else {
            self.context + CONTEXT.vector_registers
        }
    }
}
