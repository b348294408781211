//! Reads off an instruction and the registers what went wrong, or would go wrong.

use coroner_core::unwind::AddressSpace;
use coroner_core::{Arch, Signal};

use crate::code::{Access, AccessKind, Flow, Instruction, Machine, decode_at};
use crate::stack::Activation;
use crate::text::count;

/// One access of an instruction, with its address worked out.
#[derive(Clone, Copy)]
pub(super) struct Attempt {
    pub access: Access,
    pub address: u64,
}

impl Attempt {
    pub fn all(activation: &Activation, instruction: &Instruction) -> Vec<Self> {
        let resolve = |&access: &Access| {
            Some(Self { access, address: access.address.evaluate(|register| activation.register(register))? })
        };
        instruction.accesses.iter().filter_map(resolve).collect()
    }

    pub fn covers(&self, address: u64) -> bool {
        untagged(address).wrapping_sub(untagged(self.address)) < self.access.size
    }

    pub fn is_write(&self) -> bool {
        self.access.kind != AccessKind::Read
    }

    /// Whether the memory map forbids it.
    pub fn is_forbidden(&self, activation: &Activation) -> bool {
        let first = if activation.arch() == Arch::AArch64 { untagged(self.address) } else { self.address };
        [first, first.wrapping_add(self.access.size - 1)].into_iter().any(|address| {
            let permissions = activation.target().map().permissions_at(address);
            !if self.is_write() { permissions.write } else { permissions.read }
        })
    }

    /// The alignment that it lacks, if it has none to its own size.
    pub fn lacking_alignment(&self) -> Option<u64> {
        Some(self.access.size.min(64)).filter(|&size| size.is_power_of_two() && !self.address.is_multiple_of(size))
    }

    pub fn describe(&self, instruction: &Instruction) -> String {
        let verb = if self.is_write() { "write" } else { "read" };
        format!("{verb} of {} at {:#x} by `{}`", count(self.access.size, "byte"), self.address, instruction.text)
    }
}

/// AArch64 ignores the top byte of an address, and the kernel clears it in what it reports.
pub(super) fn untagged(address: u64) -> u64 {
    address & u64::MAX >> 8
}

/// The signal that resuming the frame would raise at once, as far as the memory map tells.
pub(super) fn predict(activation: &Activation) -> Option<Signal> {
    let (target, pc) = (activation.target(), activation.frame.pc.address());
    if !activation.space.is_code(pc) {
        return Some(Signal::SEGV);
    }
    let instruction = decode_at(target, pc)?;
    let mut machine = Machine::new(target, activation.frame.registers);
    let divisor =
        instruction.divisor.and_then(|(register, width)| Some(width.apply(machine.operand(&instruction, register)?)));
    let attempts = Attempt::all(activation, &instruction);
    match instruction.flow {
        Flow::Trap if activation.arch() != Arch::X86_64 => Some(Signal::TRAP),
        Flow::Trap | Flow::Invalid => Some(Signal::ILL),
        _ if divisor == Some(0) => Some(Signal::FPE),
        _ => attempts.iter().any(|attempt| attempt.is_forbidden(activation)).then_some(Signal::SEGV),
    }
}

pub(super) fn follows_system_call(activation: &Activation) -> bool {
    let size = if activation.arch() == Arch::X86_64 { 2 } else { 4 };
    let pc = activation.frame.pc.address();
    // A call that will be restarted is wound back to its instruction.
    [pc.wrapping_sub(size), pc]
        .into_iter()
        .any(|address| decode_at(activation.target(), address).is_some_and(|found| found.flow == Flow::SystemCall))
}
