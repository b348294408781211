//! Lifts RISC-V instructions.

use capstone::prelude::*;
use coroner_core::{Arch, Register};

use super::operands::{disassemble, number, split};
use super::{Access, AccessKind, Destination, Effect, Flow, Instruction, Linear, SCRATCH, Width};
use crate::bytes::{sign_extend, uint};

const ZERO: Register = Register(0);
const RA: Register = Register(1);

thread_local! {
    static ENGINE: Option<Capstone> = Capstone::new()
        .riscv()
        .mode(arch::riscv::ArchMode::RiscV64)
        .extra_mode([arch::riscv::ArchExtraMode::RiscVC].into_iter())
        .build()
        .ok();
}

pub(super) fn decode(address: u64, bytes: &[u8]) -> Option<Instruction> {
    let bytes = bytes.get(..if bytes.first()? & 3 == 3 { 4 } else { 2 })?;
    let size = bytes.len() as u64;
    let Some((mnemonic, text)) = ENGINE.with(|engine| disassemble(engine.as_ref()?, address, bytes)) else {
        // It may belong to an extension that capstone lacks, so code can go on after it.
        let mut unknown = Instruction::new(address, size, format!(".insn {:#x}", uint(bytes)));
        unknown.effects.push(Effect::Clobber(Register((uint(bytes) >> 7 & 31) as u16)));
        return Some(unknown);
    };
    let mut instruction = Instruction::new(address, size, format!("{mnemonic} {text}").trim_end().into());
    let mut operands = split(&text);
    let mnemonic = match mnemonic.strip_prefix("c.") {
        Some("addi16sp") => "addi",
        Some("addi4spn") => "addi",
        Some(short) => short.strip_suffix("sp").unwrap_or(short),
        None => &mnemonic,
    };
    // A compressed operation names its destination once.
    if operands.len() == 2 && matches!(mnemonic, "add" | "addi" | "addiw" | "addw" | "andi" | "sub" | "subw" | "slli") {
        operands.insert(0, operands[0]);
    }
    instruction.flow = flow(mnemonic, &operands, &mut instruction).unwrap_or(Flow::Next);
    if instruction.flow == Flow::Next
        && transfer(mnemonic, &operands, &mut instruction).is_none()
        && let Some(to) = operands.first().and_then(|first| register(first))
    {
        instruction.effects.push(arithmetic(mnemonic, to, &operands, address).unwrap_or(Effect::Clobber(to)));
    }
    Some(instruction)
}

fn register(name: &str) -> Option<Register> {
    Arch::RiscV64.registers().find(|&(_, known)| known == name).map(|(register, _)| register)
}

fn value(operand: &str) -> Option<Linear> {
    match register(operand) {
        Some(ZERO) => Some(Linear::constant(0)),
        Some(register) => Some(Linear::register(register)),
        None => number(operand).map(Linear::constant),
    }
}

/// An operand such as `-24(s0)` or `(a0)`.
fn address(operand: &str) -> Option<Linear> {
    let (offset, base) = operand.strip_suffix(')')?.split_once('(')?;
    Some(value(base)?.plus(if offset.is_empty() { 0 } else { number(offset)? }))
}

fn flow(mnemonic: &str, operands: &[&str], instruction: &mut Instruction) -> Option<Flow> {
    let here = instruction.address;
    let direct = || Some(here.wrapping_add(number(operands.last()?)?));
    let by_link = |link, destination| {
        if link == ZERO { Flow::Jump(destination) } else { Flow::Call(destination) }
    };
    Some(match (mnemonic, operands) {
        ("ret", _) | ("jr", ["ra"]) => Flow::Return,
        ("j", _) => Flow::Jump(Destination::Direct(direct()?)),
        ("jal", [link, _]) => by_link(register(link)?, Destination::Direct(direct()?)),
        ("jal", _) => Flow::Call(Destination::Direct(direct()?)),
        ("jr" | "jalr", _) => {
            let (link, target) = match operands {
                [target] => (if mnemonic == "jr" { ZERO } else { RA }, address(target).or_else(|| value(target))?),
                [link, target] => (register(link)?, address(target).or_else(|| value(target))?),
                [link, base, offset] => (register(link)?, value(base)?.plus(number(offset)?)),
                _ => return None,
            };
            instruction.effects.push(Effect::set(SCRATCH, target));
            // A stub links through a temporary, and is a jump to its caller.
            by_link(if link == RA { RA } else { ZERO }, Destination::Indirect(SCRATCH))
        }
        ("ebreak", _) => Flow::Trap,
        ("unimp", _) => Flow::Invalid,
        ("ecall", _) => Flow::SystemCall,
        _ => Flow::Branch(direct().filter(|_| mnemonic.starts_with('b'))?),
    })
}

fn arithmetic(mnemonic: &str, to: Register, operands: &[&str], here: u64) -> Option<Effect> {
    let source = |index: usize| value(operands.get(index)?);
    let upper = || Some(sign_extend(number(operands.get(1)?)? << 12, 32) as u64);
    let sum = |sign: i64| {
        Some(match source(2)? {
            Linear { base: Some(index), .. } => source(1)?.indexed(index, sign),
            constant => source(1)?.plus(constant.offset.wrapping_mul(sign as u64)),
        })
    };
    let value = match mnemonic {
        "mv" | "li" | "sext.w" => source(1)?,
        "lui" => Linear::constant(upper()?),
        "auipc" => Linear::constant(here.wrapping_add(upper()?)),
        "add" | "addi" | "addw" | "addiw" => sum(1)?,
        "sub" | "subw" => sum(-1)?,
        "slli" | "slliw" => {
            Linear::constant(0).indexed(source(1)?.base?, 1i64.checked_shl(number(operands.get(2)?)? as u32)?)
        }
        "andi" if !source(2)?.offset < 4096 => return Some(Effect::RoundDown { to, from: source(1)?.base? }),
        "mul" => {
            return Some(Effect::Multiply { to, left: source(1)?.base?, right: source(2)?.base? });
        }
        _ => return None,
    };
    Some(Effect::Set { to, value, width: if mnemonic.ends_with('w') { Width::signed(4) } else { Width::FULL } })
}

/// Lifts a load, store or atomic operation. `None` if it is none of them.
fn transfer(mnemonic: &str, operands: &[&str], instruction: &mut Instruction) -> Option<()> {
    let address = address(operands.last()?)?;
    let (kind, size_letter) = match mnemonic.strip_prefix('f').unwrap_or(mnemonic).as_bytes() {
        [b'l', b'r', b'.', size, ..] => (AccessKind::Read, *size),
        [b's', b'c', b'.', size, ..] => (AccessKind::Modify, *size),
        [b'a', b'm', b'o', ..] => (AccessKind::Modify, mnemonic.split('.').nth(1)?.bytes().next()?),
        [b'l', size, ..] => (AccessKind::Read, *size),
        [b's', size] => (AccessKind::Write, *size),
        _ => return None,
    };
    let size = 1u8 << b"bhwd".iter().position(|&letter| letter == size_letter)?;
    instruction.accesses.push(Access { kind, address, size: size.into() });
    let width = Width { bytes: size, is_signed: !mnemonic.ends_with('u') };
    instruction.effects.extend(match kind {
        AccessKind::Read => register(operands[0]).map(|to| Effect::Load { to, address, width }),
        AccessKind::Write => Some(Effect::Store { address, size: size.into(), value: value(operands[0]) }),
        AccessKind::Modify => register(operands[0]).map(Effect::Clobber),
    });
    Some(())
}
