//! What differs between the architectures.

/// A little-endian, 64-bit processor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Arch {
    /// x86-64.
    X86_64,
    /// AArch64.
    AArch64,
    /// RISC-V 64.
    RiscV64,
}

/// A register, from [`Unit::register`](crate::Unit::register).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Register(pub(crate) u16);

impl Register {
    /// For a back end that already has the number that the ABI gives it in DWARF.
    pub const fn numbered(number: u16) -> Self {
        Self(number)
    }
}

pub(crate) struct Traits {
    pub name: &'static str,
    pub elf_machine: u16,
    pub instruction_alignment: u32,
    pub stack_pointer: Register,
    pub return_address: Register,
    /// What the call instruction itself puts on the stack.
    pub call_pushes: i64,
    pub register_count: u16,
    /// Names, from a first number.
    names: &'static [(u16, &'static str)],
    /// A prefix, its first index, the number of that, and how many follow.
    families: &'static [(&'static str, u16, u16, u16)],
}

const X86_64: Traits = Traits {
    name: "x86-64",
    elf_machine: 62,
    instruction_alignment: 1,
    stack_pointer: Register(7),
    return_address: Register(16),
    call_pushes: 8,
    register_count: 146,
    names: &[(0, "rax rdx rcx rbx rsi rdi rbp rsp"), (0, "eax edx ecx ebx esi edi ebp esp")],
    families: &[("r", 8, 8, 8), ("xmm", 0, 17, 16), ("xmm", 16, 67, 16), ("st", 0, 33, 8)],
};

const AARCH64: Traits = Traits {
    name: "AArch64",
    elf_machine: 183,
    instruction_alignment: 4,
    stack_pointer: Register(31),
    return_address: Register(30),
    call_pushes: 0,
    register_count: 128,
    names: &[(29, "fp lr sp")],
    families: &[
        ("x", 0, 0, 31),
        ("w", 0, 0, 31),
        ("v", 0, 64, 32),
        ("q", 0, 64, 32),
        ("d", 0, 64, 32),
        ("s", 0, 64, 32),
    ],
};

const RISCV64: Traits = Traits {
    name: "RISC-V 64",
    elf_machine: 243,
    instruction_alignment: 2,
    stack_pointer: Register(2),
    return_address: Register(1),
    call_pushes: 0,
    register_count: 128,
    names: &[(0, "zero ra sp gp tp"), (8, "fp")],
    families: &[
        ("x", 0, 0, 32),
        ("t", 0, 5, 3),
        ("s", 0, 8, 2),
        ("a", 0, 10, 8),
        ("s", 2, 18, 10),
        ("t", 3, 28, 4),
        ("f", 0, 32, 32),
        ("ft", 0, 32, 8),
        ("fs", 0, 40, 2),
        ("fa", 0, 42, 8),
        ("fs", 2, 50, 10),
        ("ft", 8, 60, 4),
        ("v", 0, 96, 32),
    ],
};

impl Arch {
    /// The one that this program runs on, if it is among them.
    pub const HOST: Option<Self> = if cfg!(target_arch = "x86_64") {
        Some(Self::X86_64)
    } else if cfg!(target_arch = "aarch64") {
        Some(Self::AArch64)
    } else if cfg!(target_arch = "riscv64") {
        Some(Self::RiscV64)
    } else {
        None
    };

    pub(crate) fn traits(self) -> &'static Traits {
        match self {
            Self::X86_64 => &X86_64,
            Self::AArch64 => &AARCH64,
            Self::RiscV64 => &RISCV64,
        }
    }

    pub(crate) fn register(self, name: &str) -> Option<Register> {
        let (traits, name) = (self.traits(), name.trim_start_matches('%').to_ascii_lowercase());
        let named = traits.names.iter().find_map(|&(first, names)| {
            names.split(' ').zip(first..).find_map(|(known, number)| (known == name).then_some(number))
        });
        let in_family = |&(prefix, first_index, first, count): &(&str, u16, u16, u16)| {
            let index = name.strip_prefix(prefix)?.parse::<u16>().ok()?.checked_sub(first_index)?;
            (index < count).then(|| first + index)
        };
        named.or_else(|| traits.families.iter().find_map(in_family)).map(Register)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn registers_have_the_numbers_that_gimli_gives_them() {
        type Lookup = fn(gimli::Register) -> Option<&'static str>;
        let judges: [(Arch, Lookup, _); 3] = [
            (Arch::X86_64, gimli::X86_64::register_name, [0..16, 17..41]),
            (Arch::AArch64, gimli::AArch64::register_name, [0..32, 64..96]),
            (Arch::RiscV64, gimli::RiscV::register_name, [0..32, 32..64]),
        ];
        for (arch, name_of, numbers) in judges {
            for number in numbers.into_iter().flatten() {
                assert_eq!(arch.register(name_of(gimli::Register(number)).unwrap()), Some(Register(number)));
            }
        }
        assert_eq!(
            ["s11", "ft11", "s12"].map(|name| Arch::RiscV64.register(name)),
            [Some(Register(27)), Some(Register(63)), None]
        );
    }
}
