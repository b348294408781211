//! A thread's registers, decoded from the register sets that ptrace and core files share.

use coroner_core::{Arch, Register, Registers, SignalInfo};

use crate::bytes::uint;

/// A fault that was passed to the program's own signal handler.
#[derive(Clone, Copy, Debug)]
pub(crate) struct HandledFault {
    pub info: SignalInfo,
    pub pc: u64,
    pub stack_pointer: u64,
}

/// A stopped thread.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Thread {
    /// The kernel's id for it.
    pub id: u32,
    /// Its name. A core file records that of the main thread only.
    pub name: Option<String>,
    /// The address of the next instruction.
    pub pc: u64,
    /// The general-purpose registers.
    pub registers: Registers,
    #[doc(hidden)]
    pub flags: Option<(&'static str, u64)>,
    #[doc(hidden)]
    pub thread_pointer: Option<u64>,
    /// The system call that it entered last, where the registers tell.
    #[doc(hidden)]
    pub system_call: Option<u64>,
    /// The floating-point register set, undecoded.
    #[doc(hidden)]
    pub vector_set: Vec<u8>,
    /// Recent faults that a watcher saw, the latest last.
    pub(crate) handled_faults: Vec<HandledFault>,
}

/// Where each register is in `NT_PRSTATUS`.
const X86_64_SLOTS: [usize; 16] = [10, 12, 11, 5, 13, 14, 4, 19, 9, 8, 7, 6, 3, 2, 1, 0];

impl Thread {
    #[doc(hidden)]
    pub fn blank(id: u32, pc: u64) -> Self {
        Self {
            id,
            name: None,
            pc,
            registers: Registers::default(),
            flags: None,
            thread_pointer: None,
            system_call: None,
            vector_set: Vec::new(),
            handled_faults: Vec::new(),
        }
    }

    /// The words of `NT_PRSTATUS`. Those that are not known are 0.
    #[doc(hidden)]
    pub fn general_set(&self, arch: Arch) -> Vec<u64> {
        let (value, flags) =
            (|number| self.registers.get(Register(number)).unwrap_or(0), self.flags.map_or(0, |(_, flags)| flags));
        match arch {
            Arch::X86_64 => {
                let mut words = vec![0; 27];
                X86_64_SLOTS.into_iter().zip(0..).for_each(|(slot, number)| words[slot] = value(number));
                // The two constants are the segments of 64-bit code and of its stack.
                words[15..=18].copy_from_slice(&[self.system_call.unwrap_or(u64::MAX), self.pc, 0x33, flags]);
                words[20..=21].copy_from_slice(&[0x2b, self.thread_pointer.unwrap_or(0)]);
                words
            }
            Arch::AArch64 => (0..32).map(value).chain([self.pc, flags]).collect(),
            _ => [self.pc].into_iter().chain((1..32).map(value)).collect(),
        }
    }

    /// Decodes `NT_PRSTATUS` registers. gdb 13 cuts RISC-V's short, so only the program counter is required.
    pub(super) fn new(id: u32, arch: Arch, general_set: &[u8]) -> Option<Self> {
        let words: Vec<u64> = general_set.chunks_exact(8).map(uint).collect();
        let word = |index: usize| words.get(index).copied();
        let mut thread = Self::blank(id, 0);
        for (register, _) in arch.registers() {
            let number = usize::from(register.0);
            let slot = if arch == Arch::X86_64 { X86_64_SLOTS[number] } else { number };
            thread.registers.set(register, word(slot));
        }
        match arch {
            Arch::X86_64 => {
                (thread.pc, thread.flags) = (word(16)?, arch.flags_name().zip(word(18)));
                (thread.system_call, thread.thread_pointer) = (word(15), word(21));
            }
            Arch::AArch64 => {
                (thread.pc, thread.flags, thread.system_call) = (word(32)?, arch.flags_name().zip(word(33)), word(8))
            }
            Arch::RiscV64 => {
                (thread.pc, thread.thread_pointer, thread.system_call) = (word(0)?, word(4), word(17));
                thread.registers.set(Register(0), Some(0));
            }
            _ => return None,
        }
        Some(thread)
    }

    /// The bytes of a floating-point or vector register.
    pub(crate) fn vector_register(&self, arch: Arch, register: Register) -> Option<&[u8]> {
        self.vector_set.get(Self::place_in_vector_set(arch, register)?)
    }

    #[doc(hidden)]
    pub fn place_in_vector_set(arch: Arch, register: Register) -> Option<std::ops::Range<usize>> {
        let (first_number, offset, size) = match (arch, register.0) {
            (Arch::X86_64, 17..=32) => (17, 160, 16),
            (Arch::X86_64, 33..=40) => (33, 32, 16),
            (Arch::AArch64, 64..=95) => (64, 0, 16),
            (Arch::RiscV64, 32..=63) => (32, 0, 8),
            _ => return None,
        };
        let start = offset + usize::from(register.0 - first_number) * size;
        Some(start..start + size)
    }
}
