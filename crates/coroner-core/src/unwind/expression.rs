//! The DWARF expressions in call frame information: untyped arithmetic on registers and memory.

use super::reader::Reader;
use crate::{Memory, Register, Registers};

const MAX_OPERATIONS: u32 = 1000;

#[derive(Default)]
struct Stack {
    values: [u64; 16],
    depth: usize,
}

impl Stack {
    fn push(&mut self, value: u64) -> Option<()> {
        *self.values.get_mut(self.depth)? = value;
        self.depth += 1;
        Some(())
    }

    fn peek(&self, index: u8) -> Option<u64> {
        self.values.get(self.depth.checked_sub(usize::from(index) + 1)?).copied()
    }

    fn pop(&mut self) -> Option<u64> {
        self.peek(0).inspect(|_| self.depth -= 1)
    }
}

pub(super) fn evaluate(bytes: &[u8], cfa: Option<u64>, registers: &Registers, memory: &dyn Memory) -> Option<u64> {
    let (mut code, mut stack) = (Reader { bytes, position: 0 }, Stack::default());
    let register = |number: u64| registers.get(Register(number.try_into().ok()?));
    cfa.and_then(|cfa| stack.push(cfa));
    for _ in 0..MAX_OPERATIONS {
        let Some(operation) = code.byte() else { return stack.pop() };
        let result = match operation {
            // addr, deref, and the constants
            0x03 => code.unsigned(8)?,
            0x06 => memory.read_u64(stack.pop()?)?,
            0x08..=0x0f if operation % 2 == 0 => code.unsigned(1 << ((operation - 8) / 2))?,
            0x08..=0x0f => code.signed(1 << ((operation - 8) / 2))? as u64,
            0x10 => code.uleb128()?,
            0x11 => code.sleb128()? as u64,
            // dup, drop, over, pick
            0x12 => stack.peek(0)?,
            0x13 => {
                stack.pop()?;
                continue;
            }
            0x14 => stack.peek(1)?,
            0x15 => stack.peek(code.byte()?)?,
            // swap, rot
            0x16 | 0x17 => {
                let moved =
                    stack.values.get_mut(stack.depth.checked_sub(usize::from(operation - 0x14))?..stack.depth)?;
                let top = *moved.last()?;
                moved.iter_mut().fold(top, |below, slot| core::mem::replace(slot, below));
                continue;
            }
            // abs, neg, not, plus_uconst
            0x19 => (stack.pop()? as i64).unsigned_abs(),
            0x1f => stack.pop()?.wrapping_neg(),
            0x20 => !stack.pop()?,
            0x23 => stack.pop()?.wrapping_add(code.uleb128()?),
            // bra, skip
            0x28 | 0x2f => {
                let distance = code.signed(2)? as isize;
                if operation == 0x2f || stack.pop()? != 0 {
                    code.position = code.position.checked_add_signed(distance).filter(|&to| to <= bytes.len())?;
                }
                continue;
            }
            0x1a..=0x2e => binary(operation, stack.pop()?, stack.pop()?)?,
            // lit, reg, breg, regx, bregx, deref_size
            0x30..=0x4f => (operation - 0x30).into(),
            0x50..=0x6f => register((operation - 0x50).into())?,
            0x70..=0x8f => register((operation - 0x70).into())?.wrapping_add_signed(code.sleb128()?),
            0x90 => register(code.uleb128()?)?,
            0x92 => register(code.uleb128()?)?.wrapping_add_signed(code.sleb128()?),
            0x94 => memory.read_uint(stack.pop()?, code.byte()?.into())?,
            // nop, stack_value
            0x96 | 0x9f => continue,
            _ => return None,
        };
        stack.push(result)?;
    }
    None
}

fn binary(operation: u8, right: u64, left: u64) -> Option<u64> {
    let (order, shift) = ((left as i64).cmp(&(right as i64)), right.min(64) as u32);
    Some(match operation {
        0x1a => left & right,
        0x1b => (left as i64).checked_div(right as i64)? as u64,
        0x1c => left.wrapping_sub(right),
        0x1d => left.checked_rem(right)?,
        0x1e => left.wrapping_mul(right),
        0x21 => left | right,
        0x22 => left.wrapping_add(right),
        0x24 => left.checked_shl(shift).unwrap_or(0),
        0x25 => left.checked_shr(shift).unwrap_or(0),
        0x26 => (left as i64 >> shift.min(63)) as u64,
        0x27 => left ^ right,
        0x29 => order.is_eq().into(),
        0x2a => order.is_ge().into(),
        0x2b => order.is_gt().into(),
        0x2c => order.is_le().into(),
        0x2d => order.is_lt().into(),
        0x2e => order.is_ne().into(),
        _ => return None,
    })
}
