//! A server's registers, as its target description lists them.

use std::ops::Range;

use coroner_inspect::engine::{hex, unhex};
use coroner_inspect::{Arch, Register, Thread};
use regex_lite::Regex;

use super::link::Link;
use crate::Result;

const MAX_FILES: usize = 64;
const MAX_REGISTER_SIZE: usize = 4096;
/// Where the unwinder expects a Cortex-M's process stack pointer.
const PROCESS_STACK_POINTER: Register = Register(17);
/// Where a thread has the upper halves of the AVX registers.
const UPPER_HALVES: usize = 576;

#[derive(Clone, PartialEq, Eq)]
enum Role {
    Pc,
    General(Register),
    Flags(&'static str),
    ThreadPointer,
    /// These bytes of the thread's vector registers.
    Vector(Range<usize>),
}

struct Described {
    number: u64,
    /// Its bytes in the answer to `g`.
    place: Range<usize>,
    role: Role,
}

pub(super) struct Layout {
    pub arch: Arch,
    registers: Vec<Described>,
}

fn role(arch: Arch, name: &str) -> Option<Role> {
    let numbered = |prefix, count| name.strip_prefix(prefix)?.parse().ok().filter(|&number: &u16| number < count);
    let vector =
        |first: u16, number: u16| Thread::place_in_vector_set(arch, Register(first + number)).map(Role::Vector);
    let known = arch.registers().find(|&(_, own)| own == name).map(|(register, _)| Role::General(register));
    known.or_else(|| match (arch, name) {
        (_, "pc" | "rip") => Some(Role::Pc),
        (Arch::Arm, "xpsr") => Some(Role::Flags("xpsr")),
        (Arch::Arm, "cpsr") => Some(Role::Flags("cpsr")),
        (Arch::Arm, "psp") => Some(Role::General(PROCESS_STACK_POINTER)),
        (Arch::Arm, _) => {
            numbered("r", 16).map(|number| if number == 15 { Role::Pc } else { Role::General(Register(number)) })
        }
        (_, "eflags" | "cpsr") => arch.flags_name().map(Role::Flags),
        (_, "fs_base" | "tpidr" | "tpidr_el0") => Some(Role::ThreadPointer),
        (Arch::X86_64, _)
            if let Some(number) =
                name.strip_prefix("ymm").and_then(|rest| rest.strip_suffix('h')?.parse::<usize>().ok()) =>
        {
            (number < 16).then(|| Role::Vector(UPPER_HALVES + 16 * number..UPPER_HALVES + 16 * number + 16))
        }
        (Arch::X86_64, _) => vector(17, numbered("xmm", 16)?),
        (Arch::AArch64, _) => vector(64, numbered("v", 32).or_else(|| numbered("z", 32))?),
        (_, "fp") => Some(Role::General(arch.frame_pointer())),
        _ => {
            let names = [("ft", 0..8), ("fs", 0..2), ("fa", 0..8), ("fs", 2..12), ("ft", 8..12)];
            let mut floats =
                names.into_iter().flat_map(|(prefix, numbers)| numbers.map(move |number| format!("{prefix}{number}")));
            let float = || vector(32, numbered("f", 32).or_else(|| Some(floats.position(|own| own == name)? as u16))?);
            numbered("x", 32).map(|number| Role::General(Register(number))).or_else(float)
        }
    })
}

fn word(bytes: &[u8]) -> u64 {
    bytes.iter().take(8).rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// The tags that matter, with those of included files in their places.
fn tags(link: &mut Link, file: &str, budget: &mut usize, found: &mut Vec<String>) -> Result {
    let pattern = Regex::new(r"(?s)<!--.*?-->|<reg\s[^>]*>|<xi:include\s[^>]*>|<architecture>[^<]*")
        .map_err(|error| error.to_string())?;
    *budget = budget.checked_sub(1).ok_or("the server's description of its registers has no end")?;
    let text = link.object("features", file)?.unwrap_or_default();
    for tag in pattern.find_iter(&String::from_utf8_lossy(&text)).map(|tag| tag.as_str()) {
        match attribute(tag, "href").filter(|name| tag.starts_with("<xi") && !name.contains(['$', '#'])) {
            Some(included) => tags(link, included, budget, found)?,
            None => found.push(tag.into()),
        }
    }
    Ok(())
}

fn attribute<'a>(tag: &'a str, name: &str) -> Option<&'a str> {
    tag.split_whitespace().find_map(|word| word.strip_prefix(name)?.strip_prefix('='))?.split(['"', '\'']).nth(1)
}

impl Layout {
    pub fn fetch(link: &mut Link) -> Result<Self> {
        let mut found = Vec::new();
        tags(link, "target.xml", &mut MAX_FILES.clone(), &mut found)?;
        let name = found.iter().find_map(|tag| tag.strip_prefix("<architecture>")).unwrap_or_default().trim();
        let known = [
            ("i386:x86-64", Arch::X86_64),
            ("aarch64", Arch::AArch64),
            ("riscv:rv64", Arch::RiscV64),
            ("arm", Arch::Arm),
        ];
        let Some((_, arch)) = known.into_iter().find(|(start, _)| name.starts_with(start)) else {
            let name = if name.is_empty() { "that it does not describe" } else { name };
            return Err(format!(
                "{}: has an architecture {name}; x86-64, AArch64, RISC-V 64 and Arm firmware are supported",
                link.name
            )
            .into());
        };
        let (mut all, mut next) = (Vec::new(), 0u64);
        for tag in found.iter().filter(|tag| tag.starts_with("<reg")) {
            let number = attribute(tag, "regnum").and_then(|number| number.parse().ok()).unwrap_or(next);
            let size = attribute(tag, "bitsize").and_then(|bits| bits.parse::<usize>().ok()).unwrap_or(0) / 8;
            all.push((
                number,
                size.min(MAX_REGISTER_SIZE),
                role(arch, &attribute(tag, "name").unwrap_or_default().to_ascii_lowercase()),
            ));
            next = number.saturating_add(1);
        }
        all.sort_by_key(|&(number, ..)| number);
        let placed = all.into_iter().scan(0, |end, (number, size, role)| {
            let place = std::mem::replace(end, *end + size)..*end;
            Some(role.map(|role| Described { number, place, role }))
        });
        Ok(Self { arch, registers: placed.flatten().collect() })
    }

    fn read_one(link: &mut Link, register: &Described) -> Result<Option<Vec<u8>>> {
        Ok(unhex(&link.ask_bytes(&format!("p{:x}", register.number))?)
            .filter(|bytes| bytes.len() == register.place.len()))
    }

    /// Of the selected thread. Vector registers that take a question each are read only if `is_thorough`.
    pub fn read(&self, link: &mut Link, id: u32, is_thorough: bool) -> Result<Thread> {
        let (all, mut thread) = (link.ask_bytes("g")?, Thread::blank(id, 0));
        if all.len() < 8 {
            return Err(format!("{}: does not give the registers of thread {id}", link.name).into());
        }
        for register in &self.registers {
            let bytes = match all.get(2 * register.place.start..2 * register.place.end) {
                Some(digits) => unhex(digits),
                None if is_thorough || !matches!(register.role, Role::Vector(_)) => Self::read_one(link, register)?,
                None => None,
            };
            let Some(bytes) = bytes else { continue };
            match &register.role {
                Role::Pc => thread.pc = word(&bytes),
                Role::General(register) => thread.registers.set(*register, Some(word(&bytes))),
                Role::Flags(name) => thread.flags = Some((name, word(&bytes))),
                Role::ThreadPointer => thread.thread_pointer = Some(word(&bytes)),
                Role::Vector(place) => {
                    thread.vector_set.resize(thread.vector_set.len().max(place.end), 0);
                    thread.vector_set[place.clone()].iter_mut().zip(bytes).for_each(|(own, byte)| *own = byte);
                }
            }
        }
        thread.thread_pointer =
            thread.thread_pointer.or(thread.registers.get(Register(4)).filter(|_| self.arch == Arch::RiscV64));
        Ok(thread)
    }

    /// Writes the registers of the selected thread that differ from `old`.
    pub fn write(&self, link: &mut Link, old: &Thread, new: &Thread) -> Result {
        for register in &self.registers {
            let bytes = |thread: &Thread| match &register.role {
                Role::Pc => Some(thread.pc.to_le_bytes().to_vec()),
                Role::General(register) => Some(thread.registers.get(*register)?.to_le_bytes().to_vec()),
                Role::Flags(_) => Some(thread.flags?.1.to_le_bytes().to_vec()),
                Role::ThreadPointer => None,
                Role::Vector(place) => thread.vector_set.get(place.clone()).map(Vec::from),
            };
            let Some(mut value) = bytes(new).filter(|value| Some(value) != bytes(old).as_ref()) else { continue };
            value.resize(register.place.len(), 0);
            if !link.order(&format!("P{:x}={}", register.number, hex(&value)))? {
                // gdbserver writes only all of them at once.
                let mut all = link.ask("g")?;
                let digits = 2 * register.place.start..2 * register.place.end;
                all.get(digits.clone()).ok_or("the server does not write that register")?;
                all.replace_range(digits, &hex(&value));
                link.order(&format!("G{}", all.replace('x', "0")))?
                    .then_some(())
                    .ok_or("the server does not write that register")?;
            }
        }
        Ok(())
    }
}
