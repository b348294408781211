//! The stack unwinder.
//!
//! [`Frame::caller`] finds the caller of a frame by the most trustworthy method that works, and
//! records which one that was: call frame information, a signal frame, the link register, a checked
//! frame pointer, and last a scan of the stack.

mod cfi;
mod chain;
mod exception_frame;
mod exidx;
mod expression;
mod fallback;
mod reader;
mod rule;
mod signal_frame;
mod step;

pub use cfi::CallFrameInfo;
#[doc(hidden)]
pub use chain::{FrameChain, Link};
pub use rule::Rule;
#[doc(hidden)]
pub use step::Step;

use crate::{Arch, Memory, Registers};

/// What the unwinder needs to know about a process.
pub trait AddressSpace: Memory {
    /// The architecture.
    fn arch(&self) -> Arch;

    /// Whether `address` lies in executable memory.
    fn is_code(&self, address: u64) -> bool;

    /// The unwind rule for the instruction that covers `address`.
    fn rule(&self, address: u64) -> Option<Rule<'_>>;
}

/// Where a frame is executing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ProgramCounter {
    /// The next instruction to run, in a frame that was interrupted.
    Exact(u64),
    /// The address after a call. It may belong to another line, or after a call that never
    /// returns, to another function.
    Return(u64),
}

impl ProgramCounter {
    /// The address as the processor holds it.
    pub fn address(self) -> u64 {
        let (Self::Exact(address) | Self::Return(address)) = self;
        address
    }

    /// An address inside the instruction that the frame is executing, for looking up debug info.
    pub fn lookup_address(self) -> u64 {
        match self {
            Self::Exact(address) => address,
            Self::Return(address) => address.wrapping_sub(1),
        }
    }
}

/// How a frame was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FoundBy {
    /// From the thread's registers.
    Context,
    /// From `.eh_frame` or `.debug_frame`.
    Cfi,
    /// From `.ARM.exidx`.
    Exidx,
    /// From the registers saved when a signal or exception was taken.
    ExceptionFrame,
    /// From where the call left its return address, which the callee had not yet moved.
    LinkRegister,
    /// From the chain of frame pointers.
    FramePointer,
    /// From the compiler's record of tail calls; the frame itself is no longer on the stack.
    TailCall,
    /// By searching the stack for something that looks like a return address: a guess.
    Scan,
}

impl FoundBy {
    /// The name used in reports, such as `frame_pointer`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Context => "context",
            Self::Cfi => "cfi",
            Self::Exidx => "exidx",
            Self::ExceptionFrame => "exception_frame",
            Self::LinkRegister => "link_register",
            Self::FramePointer => "frame_pointer",
            Self::TailCall => "tail_call",
            Self::Scan => "scan",
        }
    }
}

/// One call on a stack.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Frame {
    /// Where it is executing.
    pub pc: ProgramCounter,
    /// The registers that could be recovered for it.
    pub registers: Registers,
    /// How it was found.
    pub found_by: FoundBy,
}

/// Why a frame has no caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum End {
    /// The frame is the first of its thread.
    Outermost,
    /// The frame's saved return address holds this value, which is not code.
    BadReturnAddress(u64),
    /// No method found a caller.
    Lost,
}

impl Frame {
    /// The innermost frame of a stopped thread.
    pub fn new(pc: u64, registers: Registers) -> Self {
        Self { pc: ProgramCounter::Exact(pc), registers, found_by: FoundBy::Context }
    }

    /// Unwinds one step.
    ///
    /// Apart from signal frames, which may switch stacks, callers lie ever higher on the stack. A
    /// forged signal frame can form a loop, so bound the number of steps.
    pub fn caller(&self, space: &impl AddressSpace) -> Result<Self, End> {
        match self.certain_caller(space) {
            Err(End::Outermost) => Err(End::Outermost),
            Err(end) => fallback::by_link_register(self, space, end)
                .or_else(|| fallback::by_frame_pointer(self, space))
                .or_else(|| fallback::by_scan(self, space))
                .ok_or(end),
            found => found,
        }
    }

    /// Unwinds one step by call frame information or a signal frame alone, without guessing.
    pub fn certain_caller(&self, space: &impl AddressSpace) -> Result<Self, End> {
        if exception_frame::is_return(self.pc.address(), space.arch()) {
            return exception_frame::interrupted(self, space).ok_or(End::Lost);
        }
        let rule = space.rule(self.pc.lookup_address());
        // The unwind rules of the AArch64 vDSO's trampoline restore only two registers, and an
        // emulator's trampoline has none.
        let is_ordinary = rule.as_ref().is_some_and(|rule| !rule.is_signal_frame());
        let is_complete = rule.is_some() && space.arch() == Arch::X86_64;
        if !is_ordinary && !is_complete && self.is_signal_trampoline(space) {
            return signal_frame::interrupted(self, space).ok_or(End::Lost);
        }
        rule.ok_or(End::Lost)?.apply(self, space)
    }

    /// The canonical frame address: the stack pointer just before this frame was called.
    pub fn cfa(&self, space: &impl AddressSpace) -> Option<u64> {
        space.rule(self.pc.lookup_address())?.cfa(&self.registers, space)
    }

    /// Whether this is the code to which a signal handler returns, or a Cortex-M's `EXC_RETURN`.
    pub fn is_signal_trampoline(&self, space: &impl AddressSpace) -> bool {
        signal_frame::is_trampoline(self.pc.address(), space)
            || exception_frame::is_return(self.pc.address(), space.arch())
    }

    /// In a signal trampoline, the address of the kernel's `siginfo_t`. The kernel fills it in only
    /// for handlers installed with `SA_SIGINFO`.
    pub fn siginfo_address(&self, arch: Arch) -> Option<u64> {
        self.stack_pointer(arch)?.checked_add(arch.layout().signal_frame.siginfo)
    }

    /// The stack pointer, if it is known.
    pub fn stack_pointer(&self, arch: Arch) -> Option<u64> {
        self.registers.get(arch.stack_pointer())
    }
}
