//! Translates `STACK CFI` records into DWARF, so that one unwinder serves both.

use std::ops::Range;
use std::sync::OnceLock;

use coroner_core::Arch;
use coroner_core::unwind::{CallFrameInfo, Rule};
use gimli::constants as dw;

/// The size of the entry that each translation starts with.
const COMMON_SIZE: usize = 16;

/// The records of one function.
pub(super) struct Rules {
    arch: Arch,
    code: Range<u64>,
    records: Vec<(u64, Box<str>)>,
    debug_frame: OnceLock<Vec<u8>>,
}

fn push_number(out: &mut Vec<u8>, mut value: i64, is_signed: bool) {
    while !if is_signed { -64..64 } else { 0..128 }.contains(&value) && value != -1 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8 & 0x7f);
}

impl Rules {
    pub fn new(arch: Arch, code: Range<u64>, initial: &str) -> Self {
        Self { arch, records: vec![(code.start, initial.into())], code, debug_frame: OnceLock::new() }
    }

    pub fn add(&mut self, address: u64, record: &str) {
        self.records.push((address, record.into()));
    }

    pub fn at(&self, address: u64) -> Option<Rule<'_>> {
        CallFrameInfo::debug_frame(self.debug_frame.get_or_init(|| self.translate())).rule(COMMON_SIZE, address)
    }

    fn return_column(&self) -> u8 {
        self.arch.link_register().map_or(16, |register| register.0 as u8)
    }

    fn register(&self, name: &str) -> Option<u8> {
        let name = name.trim_start_matches('$');
        let known = self.arch.registers().find(|(_, own)| *own == name).map(|(register, _)| register.0 as u8);
        known.or_else(|| name.strip_prefix('x')?.parse().ok().filter(|&number| number < 32))
    }

    fn translate(&self) -> Vec<u8> {
        // Version 1, no augmentation, both alignments 1.
        let mut out = vec![12, 0, 0, 0, 0xff, 0xff, 0xff, 0xff, 1, 0, 1, 1, self.return_column(), 0, 0, 0];
        out.extend([0, self.code.start, self.code.end - self.code.start].map(u64::to_le_bytes).as_flattened());
        let mut position = self.code.start;
        for (address, record) in &self.records {
            let Some(distance) = address.checked_sub(position).and_then(|distance| u32::try_from(distance).ok()) else {
                continue;
            };
            out.push(dw::DW_CFA_advance_loc4.0);
            out.extend(distance.to_le_bytes());
            position = *address;
            let words: Vec<_> = record.split_whitespace().collect();
            words
                .chunk_by(|_, next| !next.ends_with(':'))
                .for_each(|rule| _ = self.translate_rule(rule[0].trim_end_matches(':'), &rule[1..], &mut out));
        }
        let length = (out.len() - COMMON_SIZE - 4) as u32;
        out[COMMON_SIZE..][..4].copy_from_slice(&length.to_le_bytes());
        out
    }

    /// A rule that is not understood is left out.
    fn translate_rule(&self, target: &str, postfix: &[&str], out: &mut Vec<u8>) -> Option<()> {
        let register = if target == ".ra" { Some(self.return_column()) } else { self.register(target) };
        match (target, postfix) {
            (".cfa", [base, offset, "+"]) if let (Some(base), Ok(offset)) = (self.register(base), offset.parse()) => {
                out.extend([dw::DW_CFA_def_cfa_sf.0, base]);
                push_number(out, offset, true);
            }
            (".cfa", _) => {
                out.extend([dw::DW_CFA_def_cfa_expression.0].into_iter().chain(self.expression(postfix, false)?))
            }
            (_, [".undef"]) => out.extend([dw::DW_CFA_undefined.0, register?]),
            (_, [same]) if self.register(same) == register => out.extend([dw::DW_CFA_restore_extended.0, register?]),
            (_, [".cfa", offset, "+", "^"]) if let Ok(offset) = offset.parse() => {
                out.extend([dw::DW_CFA_offset_extended_sf.0, register?]);
                push_number(out, offset, true);
            }
            _ => {
                out.extend([dw::DW_CFA_val_expression.0, register?].into_iter().chain(self.expression(postfix, true)?))
            }
        }
        Some(())
    }

    /// With its length. If `has_cfa`, that is at the bottom of the stack.
    fn expression(&self, postfix: &[&str], has_cfa: bool) -> Option<Vec<u8>> {
        let (mut code, mut depth) = (Vec::new(), 0u8);
        for &word in postfix {
            let binary = [
                ("+", dw::DW_OP_plus),
                ("-", dw::DW_OP_minus),
                ("*", dw::DW_OP_mul),
                ("/", dw::DW_OP_div),
                ("%", dw::DW_OP_mod),
                ("@", dw::DW_OP_and),
            ];
            if let Some((_, operation)) = binary.into_iter().find(|(sign, _)| *sign == word) {
                // `@` rounds down to a power of two.
                code.extend((word == "@").then_some(dw::DW_OP_neg.0).into_iter().chain([operation.0]));
                depth = depth.checked_sub(1)?;
                continue;
            }
            match word {
                "^" => code.push(dw::DW_OP_deref.0),
                ".cfa" if has_cfa => code.extend([dw::DW_OP_pick.0, depth]),
                _ if let Some(register) = self.register(word) => code.extend([dw::DW_OP_breg0.0 + register, 0]),
                _ => {
                    code.push(dw::DW_OP_consts.0);
                    push_number(&mut code, word.parse().ok()?, true);
                }
            }
            depth = depth.checked_add((word != "^").into())?;
        }
        let mut whole = Vec::new();
        push_number(&mut whole, code.len() as i64, false);
        Some([whole, code].concat())
    }
}
