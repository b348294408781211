//! Shows numbers, characters and enumerations.

use crate::bytes::{sign_extend, uint};
use crate::text::quoted;
use crate::{Type, TypeKind};

pub(super) fn format(ty: Type, bytes: &[u8]) -> String {
    match ty.kind() {
        TypeKind::Bool if uint(bytes) <= 1 => (uint(bytes) == 1).to_string(),
        TypeKind::Bool | TypeKind::Signed | TypeKind::Unsigned if bytes.len() <= 16 && !bytes.is_empty() => {
            integer(ty, bytes)
        }
        TypeKind::Character => character(ty, bytes),
        TypeKind::Enum => enumeration(ty, bytes),
        TypeKind::Float => float(ty, bytes),
        _ if bytes.is_empty() => "()".into(),
        _ if ty.encoding() == Some(gimli::DW_ATE_complex_float) => {
            let (real, imaginary) = bytes.split_at(bytes.len() / 2);
            format!("{} + {}i", float(ty, real), float(ty, imaginary))
        }
        _ => raw(bytes),
    }
}

fn raw(bytes: &[u8]) -> String {
    format!("0x{}", bytes.iter().take(32).rev().map(|byte| format!("{byte:02x}")).collect::<String>())
}

fn wide(bytes: &[u8]) -> u128 {
    bytes.iter().take(16).rev().fold(0, |value, &byte| value << 8 | u128::from(byte))
}

fn integer(ty: Type, bytes: &[u8]) -> String {
    let unused = 128 - bytes.len().clamp(1, 16) * 8;
    if ty.is_signed() { ((wide(bytes) << unused) as i128 >> unused).to_string() } else { wide(bytes).to_string() }
}

fn character(ty: Type, bytes: &[u8]) -> String {
    let character = char::from_u32(uint(bytes) as u32)
        .filter(|character| !character.is_control() && (bytes.len() > 1 || character.is_ascii()));
    match character {
        Some(character) => {
            format!("{} {}", integer(ty, bytes), quoted(character.to_string().as_bytes(), '\''))
        }
        None => integer(ty, bytes),
    }
}

fn enumeration(ty: Type, bytes: &[u8]) -> String {
    let (value, bits) = (uint(bytes), bytes.len() as u64 * 8);
    let enumerators = ty.enumerators();
    if let Some((name, _)) =
        enumerators.iter().find(|&&(_, known)| sign_extend(known, bits) == sign_extend(value, bits))
    {
        return name.clone();
    }
    // 0, 1, 2 is more likely a count than a set of flags, so flags must go further than that.
    let are_flags =
        enumerators.iter().all(|(_, known)| known.count_ones() <= 1) && enumerators.iter().any(|&(_, known)| known > 2);
    let set: Vec<_> = enumerators.iter().filter(|(_, known)| value & known != 0).collect();
    if are_flags && value != 0 && set.iter().fold(0, |all, (_, known)| all | known) == value {
        return set.iter().map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(" | ");
    }
    integer(ty, bytes)
}

fn float(ty: Type, bytes: &[u8]) -> String {
    let is_x87 =
        || ty.entry().is_some_and(|die| die.unit.is_x86() && die.name().is_some_and(|name| !name.ends_with(b"128")));
    match bytes.len() {
        2 => format!("{:?}", widen(wide(bytes), 5, 10, false) as f32),
        4 => format!("{:?}", f32::from_bits(uint(bytes) as u32)),
        8 => format!("{:?}", f64::from_bits(uint(bytes))),
        16 if is_x87() => format!("{:?}", widen(wide(&bytes[..10]), 15, 64, true)),
        16 => format!("{:?}", widen(wide(bytes), 15, 112, false)),
        _ => raw(bytes),
    }
}

/// The nearest `f64` to a binary floating-point number of another size.
fn widen(bits: u128, exponent_bits: u32, fraction_bits: u32, has_explicit_one: bool) -> f64 {
    let max_exponent = (1 << exponent_bits) - 1;
    let exponent = (bits >> fraction_bits) as i32 & max_exponent;
    let point = fraction_bits - u32::from(has_explicit_one);
    let fraction = (bits & ((1 << point) - 1)) as f64 / 2f64.powi(point as i32);
    let magnitude = match exponent {
        0 => fraction * 2f64.powi(1 - max_exponent / 2),
        _ if exponent < max_exponent => (1.0 + fraction) * 2f64.powi(exponent - max_exponent / 2),
        _ if fraction == 0.0 => f64::INFINITY,
        _ => f64::NAN,
    };
    if bits >> (fraction_bits + exponent_bits) & 1 == 1 { -magnitude } else { magnitude }
}

#[cfg(test)]
mod tests {
    use super::widen;

    #[test]
    fn other_float_formats_are_converted() {
        assert_eq!(widen(0xc100, 5, 10, false), -2.5);
        assert_eq!(widen(0x4000_a000_0000_0000_0000, 15, 64, true), 2.5);
        assert_eq!(widen(0x4000_4000 << 96, 15, 112, false), 2.5);
        assert_eq!(widen(0x7fff << 112, 15, 112, false), f64::INFINITY);
    }
}
