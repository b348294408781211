//! The assembly, with one module for each architecture.

#![cfg_attr(not(feature = "linux"), allow(dead_code, unused_macros))]

#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
#[cfg_attr(target_arch = "riscv64", path = "riscv64.rs")]
#[macro_use]
mod native;

/// Defines weak symbols that jump to functions, which stable Rust has no attribute for. Referring to
/// the hidden symbol `$anchor` brings them into a link.
macro_rules! weak_functions {
    ($anchor:literal: $($name:literal => $function:path),+ $(,)?) => {
        core::arch::global_asm!(
            concat!(".pushsection .text.", $anchor, ", \"ax\", %progbits"),
            concat!(".weak ", $anchor, "; .hidden ", $anchor, "; .balign 4; ", $anchor, ":"),
            $(concat!(
                ".weak ", $name, "; .type ", $name, ", %function; ", $name, ": .cfi_startproc; ",
                jump_instruction!(), " {}; .cfi_endproc; .size ", $name, ", . - ", $name,
            ),)+
            ".popsection",
            $(sym $function,)+
        );
    };
}

use coroner_core::unwind::Frame;
use coroner_core::{Register, Registers};
pub(crate) use native::*;

/// The registers of a function at a call, as `pass_caller!` saves them.
#[repr(C)]
pub(crate) struct Caller {
    return_address: u64,
    pub stack_pointer: u64,
    pub frame_pointer: u64,
    others: [u64; OTHER_CALLEE_SAVED.len()],
}

impl Caller {
    pub fn return_address(&self) -> u64 {
        self.return_address & CODE_ADDRESS_MASK
    }

    pub fn frame(&self) -> Frame {
        let mut registers = Registers::default();
        registers.set(ARCH.stack_pointer(), Some(self.stack_pointer));
        registers.set(ARCH.frame_pointer(), Some(self.frame_pointer));
        for (number, value) in OTHER_CALLEE_SAVED.into_iter().zip(self.others) {
            registers.set(Register(number), Some(value));
        }
        Frame::calling(self.return_address(), registers)
    }
}

/// Where the kernel puts things in `ucontext_t`.
pub(crate) struct ContextLayout {
    pub signal_mask: u64,
    pub stack_pointer: u64,
    /// The general-purpose registers, the program counter and the flags.
    pub registers: core::ops::Range<u64>,
    pub flags: Option<u64>,
    pub system_call_result: u64,
    pub vector_registers: u64,
    /// Whether `vector_registers` holds only their address.
    pub has_vector_pointer: bool,
}
