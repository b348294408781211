//! Lifts AArch64 instructions.

use capstone::prelude::*;
use coroner_core::Register;

use super::operands::{disassemble, number, split};
use super::{Access, AccessKind, Destination, Effect, Flow, Instruction, Linear, SCRATCH, THREAD_POINTER, Width};

thread_local! {
    static ENGINE: Option<Capstone> = Capstone::new().arm64().mode(arch::arm64::ArchMode::Arm).build().ok();
}

pub(super) fn decode(address: u64, bytes: &[u8]) -> Option<Instruction> {
    let word = u32::from_le_bytes(*bytes.first_chunk()?);
    let Some((mnemonic, text)) = ENGINE.with(|engine| disassemble(engine.as_ref()?, address, bytes)) else {
        return Some(Instruction {
            flow: Flow::Invalid,
            ..Instruction::new(address, 4, format!(".inst {word:#010x}"))
        });
    };
    let mut instruction = Instruction::new(address, 4, format!("{mnemonic} {text}").trim_end().into());
    let operands = split(&text);
    instruction.flow = flow(&mnemonic, &operands).unwrap_or(Flow::Next);
    if instruction.flow == Flow::Next && transfer(&mnemonic, &operands, &mut instruction).is_none() {
        let only_reads = ["cmp", "cmn", "tst", "ccm", "st", "prf"].iter().any(|prefix| mnemonic.starts_with(prefix));
        if let Some(to) = operands.first().and_then(|first| register(first)).filter(|_| !only_reads) {
            instruction.effects = arithmetic(&mnemonic, to, &operands).unwrap_or_else(|| vec![Effect::Clobber(to)]);
        }
    }
    Some(instruction)
}

fn register(name: &str) -> Option<Register> {
    match name {
        "sp" | "wsp" => Some(Register(31)),
        "fp" => Some(Register(29)),
        "lr" => Some(Register(30)),
        _ => name.strip_prefix(['x', 'w'])?.parse().ok().map(Register),
    }
}

/// The size of a register of any bank.
fn register_size(name: &str) -> u64 {
    match name.bytes().next() {
        Some(b'b') => 1,
        Some(b'h') => 2,
        Some(b'w' | b's') if name != "sp" => 4,
        Some(b'q' | b'{' | b'z') => 16,
        _ => 8,
    }
}

/// A register, the zero register or an immediate.
fn value(operand: &str) -> Option<Linear> {
    match operand {
        "xzr" | "wzr" => Some(Linear::constant(0)),
        _ => register(operand).map(Linear::register).or_else(|| number(operand).map(Linear::constant)),
    }
}

/// `base` plus `sign` times an operand with an optional modifier, such as `w1, sxtw #2`.
fn add(base: Linear, sign: i64, operand: &[&str]) -> Option<Linear> {
    let modifier = operand.get(1).copied().unwrap_or("lsl");
    let (kind, amount) = modifier.split_once(' ').unwrap_or((modifier, "0"));
    let scale = sign.checked_shl(number(amount)? as u32)?;
    let index_width = match kind {
        "lsl" | "sxtx" | "uxtx" => Width::FULL,
        "sxtw" => Width::signed(4),
        "uxtw" => Width::unsigned(4),
        "uxth" => Width::unsigned(2),
        "uxtb" => Width::unsigned(1),
        _ => return None,
    };
    Some(match value(operand.first()?)? {
        Linear { base: Some(index), .. } => Linear { index_width, ..base.indexed(index, scale) },
        constant => base.plus(constant.offset.wrapping_mul(scale as u64)),
    })
}

fn flow(mnemonic: &str, operands: &[&str]) -> Option<Flow> {
    let direct = || number(operands.last()?);
    let indirect = || Some(Destination::Indirect(register(operands.first()?)?));
    Some(match mnemonic {
        "b" => Flow::Jump(Destination::Direct(direct()?)),
        "bl" => Flow::Call(Destination::Direct(direct()?)),
        "br" | "braa" | "brab" | "braaz" | "brabz" => Flow::Jump(indirect()?),
        "blr" | "blraa" | "blrab" | "blraaz" | "blrabz" => Flow::Call(indirect()?),
        "ret" | "retaa" | "retab" => Flow::Return,
        "cbz" | "cbnz" | "tbz" | "tbnz" => Flow::Branch(direct()?),
        "brk" => Flow::Trap,
        "udf" => Flow::Invalid,
        "svc" => Flow::SystemCall,
        _ => Flow::Branch(direct().filter(|_| mnemonic.starts_with("b."))?),
    })
}

fn arithmetic(mnemonic: &str, to: Register, operands: &[&str]) -> Option<Vec<Effect>> {
    let source = |index: usize| register(operands.get(index)?);
    let mut width = Width::unsigned(register_size(operands[0]) as u8);
    let value = match mnemonic {
        "mov" | "adr" | "adrp" if operands.len() == 2 => value(operands[1])?,
        "add" | "adds" => add(value(operands.get(1)?)?, 1, operands.get(2..)?)?,
        "sub" | "subs" => add(value(operands.get(1)?)?, -1, operands.get(2..)?)?,
        "lsl" | "sbfiz" | "ubfiz" => {
            Linear::constant(0).indexed(source(1)?, 1i64.checked_shl(number(operands.get(2)?)? as u32)?)
        }
        "sxtw" => {
            width = Width::signed(4);
            Linear::register(source(1)?)
        }
        "and" if !number(operands.get(2)?)? < 4096 => return Some(vec![Effect::RoundDown { to, from: source(1)? }]),
        "mrs" if operands.get(1)?.eq_ignore_ascii_case("tpidr_el0") => Linear::register(THREAD_POINTER),
        "mul" | "smull" | "umull" => {
            return Some(vec![Effect::Multiply { to, left: source(1)?, right: source(2)? }]);
        }
        "madd" | "smaddl" | "umaddl" => {
            let product = Effect::Multiply { to: SCRATCH, left: source(1)?, right: source(2)? };
            return Some(vec![
                product,
                Effect::Set { to, value: Linear::register(source(3)?).indexed(SCRATCH, 1), width },
            ]);
        }
        _ => return None,
    };
    Some(vec![Effect::Set { to, value, width }])
}

/// Lifts a load, store or atomic operation. `None` if it is none of them.
fn transfer(mnemonic: &str, operands: &[&str], instruction: &mut Instruction) -> Option<()> {
    if let ("dc", ["zva", base]) = (mnemonic, operands) {
        instruction.accesses.push(Access { kind: AccessKind::Write, address: value(base)?, size: 64 });
        return Some(());
    }
    let is_atomic =
        ["ldadd", "ldclr", "ldeor", "ldset", "ldsm", "ldum", "stadd", "stclr", "steor", "stset", "swp", "cas"]
            .iter()
            .any(|prefix| mnemonic.starts_with(prefix));
    let kind = match mnemonic.get(..2)? {
        _ if is_atomic => AccessKind::Modify,
        "ld" => AccessKind::Read,
        "st" => AccessKind::Write,
        _ => return None,
    };
    let place = operands.iter().position(|operand| operand.starts_with('[')).unwrap_or(operands.len().checked_sub(1)?);
    let parts = split(operands[place].trim_start_matches('[').trim_end_matches(['!', ']']));
    let base = value(parts.first()?)?;
    let address = if parts.len() > 1 { add(base, 1, &parts[1..])? } else { base };

    let is_exclusive_store = mnemonic.starts_with("stx") || mnemonic.starts_with("stlx");
    let data = operands.get(usize::from(is_exclusive_store)..place)?;
    let size = match mnemonic.as_bytes() {
        [b'l', b'd', b'r', b'a', _] => 8,
        [.., b's', b'w'] => 4,
        [.., b'b'] => 1,
        [.., b'h'] => 2,
        _ => register_size(data.first()?),
    };
    instruction.accesses.push(Access { kind, address, size: if is_atomic { size } else { size * data.len() as u64 } });

    // A pair may overwrite its own base with the first of its two loads.
    let effects = &mut instruction.effects;
    effects.push(Effect::set(SCRATCH, address));
    let width = Width { bytes: size as u8, is_signed: matches!(mnemonic.as_bytes(), [.., b's', b'b' | b'h' | b'w']) };
    for (operand, index) in data.iter().zip(0..) {
        let address = Linear::register(SCRATCH).plus(index * size);
        effects.extend(match kind {
            AccessKind::Read => register(operand).map(|to| Effect::Load { to, address, width }),
            AccessKind::Write => Some(Effect::Store { address, size, value: value(operand) }),
            AccessKind::Modify => register(operand).map(Effect::Clobber),
        });
    }
    effects.extend(register(operands[0]).filter(|_| is_exclusive_store).map(Effect::Clobber));
    if let Some(to) = base.base {
        let after = operands.get(place + 1..).filter(|step| !step.is_empty()).and_then(|step| add(base, 1, step));
        effects.extend(after.or(operands[place].ends_with('!').then_some(address)).map(|value| Effect::set(to, value)));
    }
    Some(())
}
