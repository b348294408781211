//! Splits capstone's text into a mnemonic and operands. Its text is uniform where its structured
//! details differ from one instruction to the next.

use capstone::Capstone;

/// The instruction at the start of `bytes`, as its mnemonic and operand text.
pub(super) fn disassemble(engine: &Capstone, address: u64, bytes: &[u8]) -> Option<(String, String)> {
    let decoded = engine.disasm_count(bytes, address, 1).ok()?;
    let instruction = decoded.first()?;
    Some((instruction.mnemonic()?.to_owned(), instruction.op_str()?.to_owned()))
}

/// Splits at the commas outside brackets.
pub(super) fn split(operands: &str) -> Vec<&str> {
    let mut depth = 0;
    let at_top_level_comma = |character| {
        depth += i32::from(matches!(character, '[' | '{')) - i32::from(matches!(character, ']' | '}'));
        character == ',' && depth == 0
    };
    operands.split(at_top_level_comma).map(str::trim).filter(|operand| !operand.is_empty()).collect()
}

/// A number such as `#-0x10` or `8`, in two's complement.
pub(super) fn number(text: &str) -> Option<u64> {
    let text = text.strip_prefix('#').unwrap_or(text);
    let digits = text.strip_prefix('-').unwrap_or(text);
    let value = digits.strip_prefix("0x").map_or_else(|| digits.parse(), |hex| u64::from_str_radix(hex, 16)).ok()?;
    Some(if text.starts_with('-') { value.wrapping_neg() } else { value })
}
