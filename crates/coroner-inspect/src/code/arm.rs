//! Lifts Thumb and 32-bit Arm instructions.

use capstone::arch::arm::{ArchExtraMode, ArchMode};
use capstone::prelude::*;
use coroner_core::{Arch, Register};

use super::operands::{disassemble, number, split};
use super::{Access, AccessKind, Destination, Effect, Flow, Instruction, Linear, SCRATCH, Width};

const WORD: Width = Width::unsigned(4);
const STACK_POINTER: Register = Register(13);
const CONDITIONS: [&str; 16] =
    ["eq", "ne", "cs", "hs", "cc", "lo", "mi", "pl", "vs", "vc", "hi", "ls", "ge", "lt", "gt", "le"];

thread_local! {
    /// Cortex-M's Thumb, Armv8's, and Arm.
    static ENGINES: [Option<Capstone>; 3] = [(ArchMode::Thumb, Some(ArchExtraMode::MClass)), (ArchMode::Thumb, Some(ArchExtraMode::V8)), (ArchMode::Arm, None)]
        .map(|(mode, extra)| Capstone::new().arm().mode(mode).extra_mode(extra.into_iter()).build().ok());
}

pub(super) fn decode(address: u64, bytes: &[u8], is_thumb: bool) -> Option<Instruction> {
    let size = if is_thumb && u16::from_le_bytes(*bytes.first_chunk()?) >> 11 < 0b11101 { 2 } else { 4 };
    let bytes = bytes.get(..size)?;
    let found = ENGINES.with(|engines| {
        engines[if is_thumb { 0..2 } else { 2..3 }]
            .iter()
            .find_map(|engine| disassemble(engine.as_ref()?, address, bytes))
    });
    let Some((mnemonic, text)) = found else {
        let text = format!(".inst {:#x}", crate::bytes::uint(bytes));
        return Some(Instruction { flow: Flow::Invalid, ..Instruction::new(address, size as u64, text) });
    };
    let mut instruction = Instruction::new(address, size as u64, format!("{mnemonic} {text}").trim_end().into());
    let (mnemonic, operands) = (mnemonic.split('.').next()?, split(&text));
    let lifter = Lifter { pc: if is_thumb { (address + 4) & !3 } else { address + 8 }, operands: &operands };
    if !lifter.lift(mnemonic, &mut instruction) {
        let bare = CONDITIONS.iter().find_map(|condition| mnemonic.strip_suffix(condition));
        if bare.is_some_and(|bare| lifter.lift(bare, &mut instruction)) {
            make_conditional(&mut instruction);
        } else if !["cmp", "cmn", "tst", "teq", "vst", "pl", "mcr"].iter().any(|prefix| mnemonic.starts_with(prefix)) {
            let results =
                if mnemonic.contains("mull") || mnemonic.contains("mlal") || mnemonic == "vmov" { 2 } else { 1 };
            instruction.effects =
                operands.iter().take(results).map_while(|name| register(name)).map(Effect::Clobber).collect();
        }
    }
    Some(instruction)
}

/// The instruction may or may not have run.
fn make_conditional(instruction: &mut Instruction) {
    instruction.effects = instruction.effects.iter().filter_map(Effect::written).map(Effect::Clobber).collect();
    instruction.flow = match instruction.flow {
        Flow::Jump(Destination::Direct(address)) => Flow::Branch(address),
        Flow::Jump(_) | Flow::Return => Flow::Next,
        other => other,
    };
}

/// A function's instructions, without the constants that lie among them.
pub(super) fn decode_all(start: u64, bytes: &[u8], is_thumb: bool) -> Vec<Instruction> {
    let (mut all, mut constants, mut address, mut guarded) = (Vec::new(), std::collections::BTreeSet::new(), start, 0);
    while let Some(mut instruction) =
        bytes.get((address - start) as usize..).and_then(|rest| decode(address, rest, is_thumb))
    {
        if guarded > 0 {
            make_conditional(&mut instruction);
            guarded -= 1;
        } else if instruction.text.starts_with("it") {
            guarded = instruction.text.find(' ').unwrap_or(2) - 1;
        }
        let literals = instruction.accesses.iter().filter(|access| access.address.base.is_none());
        constants.extend(
            literals.flat_map(|access| {
                (0..access.size).step_by(4).map(|offset| access.address.offset.wrapping_add(offset))
            }),
        );
        address = instruction.end();
        while constants.contains(&address) {
            address += 4;
        }
        all.push(instruction);
    }
    all
}

fn register(name: &str) -> Option<Register> {
    let alias =
        ["sb", "sl", "fp", "ip"].iter().position(|&alias| alias == name).map(|index| Register(9 + index as u16));
    alias.or_else(|| Arch::Arm.registers().find(|&(_, known)| known == name).map(|(register, _)| register))
}

struct Lifter<'a> {
    /// What the instruction reads `pc` as.
    pc: u64,
    operands: &'a [&'a str],
}

impl Lifter<'_> {
    /// Returns whether it knows the mnemonic.
    fn lift(&self, mnemonic: &str, instruction: &mut Instruction) -> bool {
        if let Some(flow) = self.flow(mnemonic) {
            instruction.flow = flow;
        } else if let "udiv" | "sdiv" = mnemonic {
            instruction.divisor = self.operands.last().and_then(|name| register(name)).map(|divisor| (divisor, WORD));
            instruction.effects.extend(self.register(0).map(Effect::Clobber));
        } else if let Some(effects) = self.arithmetic(mnemonic).or_else(|| self.arithmetic(mnemonic.strip_suffix('s')?))
        {
            instruction.effects = effects;
        } else {
            return self
                .transfer_list(mnemonic, instruction)
                .or_else(|| self.transfer(mnemonic, instruction))
                .is_some();
        }
        true
    }

    fn register(&self, index: usize) -> Option<Register> {
        register(self.operands.get(index)?)
    }

    fn value(&self, operand: &str) -> Option<Linear> {
        register(operand)
            .map(Linear::register)
            .or_else(|| if operand == "pc" { Some(self.pc) } else { number(operand) }.map(Linear::constant))
    }

    /// `base` plus `sign` times an operand with an optional shift, such as `r1, lsl #2`.
    fn add(&self, base: Linear, sign: i64, operand: &[&str]) -> Option<Linear> {
        let shift = operand.get(1).map_or(Some(0), |shift| number(shift.strip_prefix("lsl ")?))?;
        let (name, sign) = operand.first()?.strip_prefix('-').map_or((operand[0], sign), |name| (name, -sign));
        let scale = sign.checked_shl(shift as u32)?;
        Some(match self.value(name)? {
            Linear { base: Some(index), .. } => Linear { index_width: Width::signed(4), ..base.indexed(index, scale) },
            constant => base.plus(constant.offset.wrapping_mul(scale as u64)),
        })
    }

    fn flow(&self, mnemonic: &str) -> Option<Flow> {
        let direct = || number(self.operands.last()?);
        let destination = || direct().map(Destination::Direct).or(self.register(0).map(Destination::Indirect));
        Some(match mnemonic {
            "bx" if self.operands == ["lr"] => Flow::Return,
            "b" | "bx" => Flow::Jump(destination()?),
            "bl" | "blx" => Flow::Call(destination()?),
            "cbz" | "cbnz" => Flow::Branch(direct()?),
            "tbb" | "tbh" => Flow::Jump(Destination::Indirect(SCRATCH)),
            "udf" | "trap" | "bkpt" => Flow::Trap,
            "svc" => Flow::SystemCall,
            _ => return None,
        })
    }

    fn arithmetic(&self, mnemonic: &str) -> Option<Vec<Effect>> {
        let (to, operands) = (self.register(0)?, self.operands);
        // With two operands, the destination is also the first source.
        let sources = operands.get(usize::from(operands.len() > 2)..)?;
        let mut width = WORD;
        let value = match mnemonic {
            "mov" | "movw" if operands.len() == 2 => self.value(operands[1])?,
            "movt" => Linear::register(to).plus(number(operands.get(1)?)? << 16),
            "adr" => Linear::constant(self.pc).plus(number(operands.get(1)?)?),
            "add" | "addw" => self.add(self.value(sources[0])?, 1, &sources[1..])?,
            "sub" | "subw" => self.add(self.value(sources[0])?, -1, &sources[1..])?,
            "lsl" => {
                Linear::constant(0).indexed(register(sources[0])?, 1i64.checked_shl(number(sources.get(1)?)? as u32)?)
            }
            "uxtb" | "uxth" if operands.len() == 2 => {
                width = Width::unsigned(if mnemonic == "uxtb" { 1 } else { 2 });
                self.value(operands[1])?
            }
            "mul" => {
                return Some(vec![Effect::Multiply {
                    to,
                    left: register(sources[0])?,
                    right: register(sources.get(1)?)?,
                }]);
            }
            "mla" => {
                let product = Effect::Multiply { to: SCRATCH, left: self.register(1)?, right: self.register(2)? };
                return Some(vec![
                    product,
                    Effect::Set { to, value: Linear::register(self.register(3)?).indexed(SCRATCH, 1), width },
                ]);
            }
            _ => return None,
        };
        Some(vec![Effect::Set { to, value, width }])
    }

    /// Moves `names` to or from the places that follow `address`.
    fn move_each(&self, is_load: bool, names: &[&str], address: Linear, width: Width, instruction: &mut Instruction) {
        let (kind, size) = (if is_load { AccessKind::Read } else { AccessKind::Write }, u64::from(width.bytes));
        instruction.accesses.push(Access { kind, address, size: size * names.len() as u64 });
        instruction.effects.push(Effect::set(SCRATCH, address));
        for (name, index) in names.iter().zip(0..) {
            let address = Linear::register(SCRATCH).plus(index * size);
            instruction.effects.extend(match is_load {
                true => register(name).map(|to| Effect::Load { to, address, width }),
                false => Some(Effect::Store { address, size, value: register(name).map(Linear::register) }),
            });
        }
        if is_load && names.contains(&"pc") {
            let is_pop = address.base == Some(STACK_POINTER);
            instruction.flow = if is_pop { Flow::Return } else { Flow::Jump(Destination::Indirect(SCRATCH)) };
        }
    }

    fn transfer_list(&self, mnemonic: &str, instruction: &mut Instruction) -> Option<()> {
        let (is_load, is_downward, base) = match mnemonic.strip_prefix('v').unwrap_or(mnemonic) {
            "push" => (false, true, "sp!"),
            "pop" => (true, false, "sp!"),
            "ldm" | "ldmia" | "stm" | "stmia" => (mnemonic.contains("ld"), false, *self.operands.first()?),
            "ldmdb" | "stmdb" => (mnemonic.contains("ld"), true, *self.operands.first()?),
            _ => return None,
        };
        let names = split(self.operands.last()?.strip_prefix('{')?.strip_suffix('}')?);
        let width = if names.first()?.starts_with('d') { Width::FULL } else { WORD };
        let (to, size) = (register(base.trim_end_matches('!'))?, u64::from(width.bytes) * names.len() as u64);
        let (start, moved) =
            (Linear::register(to), Linear::register(to).plus(if is_downward { size.wrapping_neg() } else { size }));
        self.move_each(is_load, &names, if is_downward { moved } else { start }, width, instruction);
        instruction.effects.extend(base.ends_with('!').then_some(Effect::Set { to, value: moved, width: WORD }));
        Some(())
    }

    fn transfer(&self, mnemonic: &str, instruction: &mut Instruction) -> Option<()> {
        let bare = mnemonic.strip_prefix('v').unwrap_or(mnemonic);
        let suffix = ["ldr", "str", "lda", "stl"].iter().find_map(|prefix| bare.strip_prefix(prefix))?;
        let (is_load, is_exclusive) = (bare.starts_with('l'), suffix.starts_with("ex"));
        let place = self.operands.iter().position(|operand| operand.starts_with('['))?;
        let names = self.operands.get(usize::from(is_exclusive && !is_load)..place)?;
        let width = match suffix.trim_start_matches("ex").trim_end_matches('t') {
            "" if names.first()?.starts_with('d') => Width::FULL,
            "" | "d" => WORD,
            "b" => Width::unsigned(1),
            "h" => Width::unsigned(2),
            "sb" => Width::signed(1),
            "sh" => Width::signed(2),
            _ => return None,
        };
        let parts = split(self.operands[place].trim_start_matches('[').trim_end_matches(['!', ']']));
        let base = self.value(parts.first()?)?;
        let address = if parts.len() > 1 { self.add(base, 1, &parts[1..])? } else { base };
        self.move_each(is_load, names, address, width, instruction);
        instruction.effects.extend(self.register(0).filter(|_| is_exclusive && !is_load).map(Effect::Clobber));
        let after = self.operands.get(place + 1..).and_then(|step| self.add(base, 1, step));
        let moved = after.or(self.operands[place].ends_with('!').then_some(address));
        instruction.effects.extend(base.base.zip(moved).map(|(to, value)| Effect::Set { to, value, width: WORD }));
        Some(())
    }
}
