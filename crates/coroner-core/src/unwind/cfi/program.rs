//! Runs the instructions of an entry up to one address.

use super::entry::Entry;
use crate::unwind::reader::Reader;
use crate::unwind::rule::{Cfa, Recovery, Rule, Span};
use crate::{Register, Registers};

/// How deeply `remember_state` may nest. Compilers use one level.
const MAX_REMEMBERED: usize = 4;

#[derive(Clone, Copy)]
struct Row {
    cfa: Cfa,
    registers: [Recovery; Registers::COUNT],
}

struct Machine<'a> {
    entry: &'a Entry<'a>,
    section_address: u64,
    location: u64,
    row: Row,
    /// The row after the common entry's instructions.
    initial: Row,
    remembered: [Row; MAX_REMEMBERED],
    depth: usize,
    /// Hand-written code goes back from an expression to the last of these by naming only one part.
    last_plain: (Register, i64),
}

pub(super) fn rule<'a>(entry: &Entry, section: &'a [u8], section_address: u64, address: u64) -> Option<Rule<'a>> {
    let row = Row { cfa: Cfa::Offset(Register(0), 0), registers: [Recovery::Unspecified; Registers::COUNT] };
    let (location, remembered) = (entry.code.start, [row; MAX_REMEMBERED]);
    let mut machine = Machine {
        entry,
        section_address,
        location,
        row,
        initial: row,
        remembered,
        depth: 0,
        last_plain: (Register(0), 0),
    };
    for mut code in [entry.initial_instructions, entry.instructions] {
        while !code.is_empty() && machine.location <= address {
            machine.step(&mut code)?;
        }
        machine.initial = machine.row;
    }
    let Row { cfa, registers } = machine.row;
    let specified = registers.iter().rev().fold(0, |bits, &rule| bits << 1 | u32::from(rule != Recovery::Unspecified));
    Some(Rule {
        cfa,
        registers,
        specified,
        return_column: entry.return_column,
        is_signal_frame: entry.is_signal_frame,
        found_by: crate::unwind::FoundBy::Cfi,
        section,
    })
}

fn register(code: &mut Reader) -> Option<Register> {
    code.uleb128()?.try_into().ok().map(Register)
}

fn span(code: &mut Reader) -> Option<Span> {
    let length = code.uleb128()?;
    Some(Span { offset: code.part(length)?.position.try_into().ok()?, length: length.try_into().ok()? })
}

impl Machine<'_> {
    fn factored(&self, code: &mut Reader, is_signed: bool) -> Option<i64> {
        Some(if is_signed { code.sleb128()? } else { code.uleb128()? as i64 }.wrapping_mul(self.entry.data_alignment))
    }

    fn advance(&mut self, steps: u64) {
        self.location = self.location.saturating_add(steps.saturating_mul(self.entry.code_alignment));
    }

    fn step(&mut self, code: &mut Reader) -> Option<()> {
        let operation = code.byte()?;
        if let Cfa::Offset(base, offset) = self.row.cfa {
            self.last_plain = (base, offset);
        }
        let (base, offset) = self.last_plain;
        match operation {
            // advance_loc and its longer forms, set_loc
            0x40..=0x7f => self.advance((operation & 0x3f).into()),
            0x02..=0x04 => self.advance(code.unsigned(1 << (operation - 2))?),
            0x01 => self.location = code.pointer(self.entry.pointer_encoding, self.section_address)?,
            // remember_state, restore_state
            0x0a => {
                *self.remembered.get_mut(self.depth)? = self.row;
                self.depth += 1;
            }
            0x0b => {
                self.depth = self.depth.checked_sub(1)?;
                self.row = *self.remembered.get(self.depth)?;
            }
            // def_cfa, _register, _offset, _expression, _sf, _offset_sf
            0x0c => self.row.cfa = Cfa::Offset(register(code)?, code.uleb128()? as i64),
            0x0d => self.row.cfa = Cfa::Offset(register(code)?, offset),
            0x0e => self.row.cfa = Cfa::Offset(base, code.uleb128()? as i64),
            0x0f => self.row.cfa = Cfa::Expression(span(code)?),
            0x12 => self.row.cfa = Cfa::Offset(register(code)?, self.factored(code, true)?),
            0x13 => self.row.cfa = Cfa::Offset(base, self.factored(code, true)?),
            // nop, and AArch64's marks of signed return addresses, which are stripped in any case
            0x00 | 0x2c | 0x2d => {}
            // GNU_args_size
            0x2e => _ = code.uleb128()?,
            _ => self.set_register(operation, code)?,
        }
        Some(())
    }

    fn set_register(&mut self, operation: u8, code: &mut Reader) -> Option<()> {
        let target = if operation >= 0x80 { Register((operation & 0x3f).into()) } else { register(code)? };
        let near = |make: fn(i32) -> Recovery, offset: i64| offset.try_into().map_or(Recovery::Undefined, make);
        let recovery = match operation {
            // offset, offset_extended, offset_extended_sf, GNU_negative_offset_extended, val_offset, val_offset_sf
            0x80..=0xbf | 0x05 | 0x11 => near(Recovery::At, self.factored(code, operation == 0x11)?),
            0x2f => near(Recovery::At, self.factored(code, false)?.wrapping_neg()),
            0x14 | 0x15 => near(Recovery::Is, self.factored(code, operation == 0x15)?),
            // restore, restore_extended
            0xc0.. | 0x06 => {
                self.initial.registers.get(usize::from(target.0)).copied().unwrap_or(Recovery::Unspecified)
            }
            // undefined, same_value, register, expression, val_expression
            0x07 => Recovery::Undefined,
            0x08 => Recovery::In(target),
            0x09 => Recovery::In(register(code)?),
            0x10 => Recovery::AtExpression(span(code)?),
            0x16 => Recovery::IsExpression(span(code)?),
            _ => return None,
        };
        // Only the general-purpose registers are followed.
        if let Some(slot) = self.row.registers.get_mut(usize::from(target.0)) {
            *slot = recovery;
        }
        Some(())
    }
}
