//! What differs between architectures, as data. Each has one module with one [`Layout`].

mod aarch64;
mod arm;
mod riscv64;
mod x86_64;

pub use arm::PROCESS_STACK_POINTER;

/// A register, by its DWARF number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Register(pub u16);

/// A processor architecture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Arch {
    /// x86-64.
    X86_64,
    /// 64-bit Arm.
    AArch64,
    /// 64-bit RISC-V.
    RiscV64,
    /// 32-bit Arm with no operating system: Cortex-M and Cortex-A.
    Arm,
}

pub(crate) struct Layout {
    name: &'static str,
    word_size: u8,
    pc_name: &'static str,
    flags_name: Option<&'static str>,
    /// In order of DWARF number. One string, since a table of them would need a relocation for each.
    register_names: &'static str,
    stack_pointer: Register,
    frame_pointer: Register,
    link_register: Option<Register>,
    arguments: &'static [Register],
    return_value: Register,
    /// One bit per register that a call preserves.
    pub callee_saved: u32,
    /// The bits of a saved return address that hold the address rather than a signature.
    pub code_address_mask: u64,
    pub frame_record: FrameRecord,
    pub signal_frame: SignalFrame,
    /// Recognises a call instruction at the end of these bytes.
    pub call_before: fn(&[u8; 8]) -> Option<Call>,
}

/// Where a function that keeps a frame pointer saves things, relative to that pointer.
pub(crate) struct FrameRecord {
    pub caller_frame_pointer: i64,
    pub return_address: i64,
    /// The caller's stack pointer. On AArch64 this is only a lower bound.
    pub caller_stack_pointer: i64,
    /// Where a leaf function that saves no return address puts the caller's frame pointer.
    pub leaf_caller_frame_pointer: Option<i64>,
}

/// What the kernel pushes to run a signal handler, relative to the stack pointer in the trampoline.
pub(crate) struct SignalFrame {
    /// The instructions that call `rt_sigreturn`.
    pub trampoline: &'static [u8],
    pub siginfo: u64,
    pub context: u64,
    pub pc: u64,
    pub register: fn(Register) -> Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Call {
    /// To this distance from the return address.
    Direct(i64),
    Indirect,
}

impl Arch {
    #[inline]
    pub(crate) const fn layout(self) -> &'static Layout {
        match self {
            Self::X86_64 => &x86_64::LAYOUT,
            Self::AArch64 => &aarch64::LAYOUT,
            Self::RiscV64 => &riscv64::LAYOUT,
            Self::Arm => &arm::LAYOUT,
        }
    }

    /// The name used in reports: `x86_64`, `aarch64`, `riscv64` or `arm`.
    pub fn name(self) -> &'static str {
        self.layout().name
    }

    /// The size of an address, in bytes.
    #[inline]
    pub fn word_size(self) -> u64 {
        self.layout().word_size.into()
    }

    /// The assembler's name for the program counter.
    pub fn pc_name(self) -> &'static str {
        self.layout().pc_name
    }

    /// The name of the flags register, if there is one.
    pub fn flags_name(self) -> Option<&'static str> {
        self.layout().flags_name
    }

    /// The general-purpose registers with their assembler names.
    pub fn registers(self) -> impl Iterator<Item = (Register, &'static str)> {
        (0..).map(Register).zip(self.layout().register_names.split_ascii_whitespace())
    }

    /// The stack pointer.
    pub fn stack_pointer(self) -> Register {
        self.layout().stack_pointer
    }

    /// The register that functions use as a frame pointer, if they keep one.
    pub fn frame_pointer(self) -> Register {
        self.layout().frame_pointer
    }

    /// The register in which a call leaves its return address, unless it goes on the stack.
    pub fn link_register(self) -> Option<Register> {
        self.layout().link_register
    }

    /// The registers that carry integer and pointer arguments, in order.
    pub fn argument_registers(self) -> &'static [Register] {
        self.layout().arguments
    }

    /// The register that carries an integer or pointer result.
    pub fn return_value_register(self) -> Register {
        self.layout().return_value
    }

    /// Whether a called function must preserve `register`.
    pub fn is_callee_saved(self, register: Register) -> bool {
        self.layout().callee_saved.checked_shr(register.0.into()).is_some_and(|bits| bits & 1 == 1)
    }
}
