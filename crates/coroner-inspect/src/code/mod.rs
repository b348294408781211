//! Machine code, reduced to the few effects that matter for following a value.

mod aarch64;
mod arm;
mod emulate;
mod listing;
mod operands;
mod riscv64;
mod x86_64;

use coroner_core::{Arch, Register};
pub(crate) use emulate::{Machine, call_getter, follow_stub};
pub use listing::Disassembled;
pub(crate) use listing::{Listing, call_returning_to, decode_at};

use crate::bytes::sign_extend;

/// Holds a value between two effects of one instruction.
pub(crate) const SCRATCH: Register = Register(100);
/// The base of the thread's local storage, where that is not a general-purpose register.
pub(crate) const THREAD_POINTER: Register = Register(101);

/// How a value narrower than a register is widened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Width {
    pub bytes: u8,
    pub is_signed: bool,
}

impl Width {
    pub const FULL: Self = Self::unsigned(8);

    pub const fn unsigned(bytes: u8) -> Self {
        Self { bytes, is_signed: false }
    }

    pub const fn signed(bytes: u8) -> Self {
        Self { bytes, is_signed: true }
    }

    pub fn apply(self, value: u64) -> u64 {
        let bits = u64::from(self.bytes.clamp(1, 8)) * 8;
        if self.is_signed { sign_extend(value, bits) as u64 } else { value & u64::MAX >> (64 - bits) }
    }
}

/// `base + index * scale + offset`: an address, or the result of simple arithmetic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Linear {
    pub base: Option<Register>,
    pub index: Option<Register>,
    pub index_width: Width,
    pub scale: i64,
    pub offset: u64,
}

impl Linear {
    pub fn constant(offset: u64) -> Self {
        Self { base: None, index: None, index_width: Width::FULL, scale: 1, offset }
    }

    pub fn register(base: Register) -> Self {
        Self { base: Some(base), ..Self::constant(0) }
    }

    pub fn plus(self, offset: u64) -> Self {
        Self { offset: self.offset.wrapping_add(offset), ..self }
    }

    pub fn indexed(self, index: Register, scale: i64) -> Self {
        Self { index: Some(index), scale, ..self }
    }

    pub fn evaluate(&self, value_of: impl Fn(Register) -> Option<u64>) -> Option<u64> {
        let base = self.base.map_or(Some(0), &value_of)?;
        let index = self.index_width.apply(self.index.map_or(Some(0), &value_of)?);
        Some(base.wrapping_add(index.wrapping_mul(self.scale as u64)).wrapping_add(self.offset))
    }
}

/// One step of an instruction. Later steps see the results of earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effect {
    Set {
        to: Register,
        value: Linear,
        width: Width,
    },
    Multiply {
        to: Register,
        left: Register,
        right: Register,
    },
    Load {
        to: Register,
        address: Linear,
        width: Width,
    },
    /// `value` is `None` if it is not in a general-purpose register.
    Store {
        address: Linear,
        size: u64,
        value: Option<Linear>,
    },
    /// `to` is `from` with its lowest bits cleared, as vector code does to a pointer.
    RoundDown {
        to: Register,
        from: Register,
    },
    /// The register changes in a way that is not modelled.
    Clobber(Register),
}

impl Effect {
    pub fn set(to: Register, value: Linear) -> Self {
        Self::Set { to, value, width: Width::FULL }
    }

    pub fn written(&self) -> Option<Register> {
        match *self {
            Self::Set { to, .. }
            | Self::Multiply { to, .. }
            | Self::Load { to, .. }
            | Self::RoundDown { to, .. }
            | Self::Clobber(to) => Some(to),
            Self::Store { .. } => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Destination {
    Direct(u64),
    /// The value of the register after the instruction's effects.
    Indirect(Register),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flow {
    Next,
    Branch(u64),
    Jump(Destination),
    Call(Destination),
    Return,
    /// An instruction that compilers emit to stop the program.
    Trap,
    /// A trap after which the program counter has moved on.
    Breakpoint,
    SystemCall,
    /// Not an instruction that we know.
    Invalid,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AccessKind {
    Read,
    Write,
    /// Reads and then writes.
    Modify,
}

/// A use of memory, in terms of the registers before the instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Access {
    pub kind: AccessKind,
    pub address: Linear,
    pub size: u64,
}

#[derive(Clone, Debug)]
pub(crate) struct Instruction {
    pub address: u64,
    pub size: u64,
    pub text: String,
    pub flow: Flow,
    pub effects: Vec<Effect>,
    pub accesses: Vec<Access>,
    /// For a division that can trap, the divisor after the effects that load it.
    pub divisor: Option<(Register, Width)>,
    pub is_privileged: bool,
}

impl Instruction {
    fn new(address: u64, size: u64, text: String) -> Self {
        Self {
            address,
            size,
            text,
            flow: Flow::Next,
            effects: Vec::new(),
            accesses: Vec::new(),
            divisor: None,
            is_privileged: false,
        }
    }

    /// Decodes the instruction at the start of `bytes`.
    pub fn decode(arch: Arch, address: u64, bytes: &[u8]) -> Option<Self> {
        match arch {
            Arch::X86_64 => x86_64::decode(address, bytes),
            Arch::AArch64 => aarch64::decode(address, bytes),
            Arch::RiscV64 => riscv64::decode(address, bytes),
            Arch::Arm => arm::decode(address, bytes, true),
            _ => None,
        }
    }

    pub fn end(&self) -> u64 {
        self.address.wrapping_add(self.size)
    }
}

#[cfg(test)]
mod tests;
