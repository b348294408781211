//! Shows numbers, characters and enumerations.

use crate::bytes::{holds, uint, wide};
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
    let (value, enumerators) = (wide(bytes), ty.wide_enumerators());
    if let Some((name, _)) = enumerators.iter().find(|&&(_, known)| holds(bytes, known)) {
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
    let name = ty.entry().and_then(|die| die.name()).unwrap_or_default();
    let is_x87 = || ty.entry().is_some_and(|die| die.unit.is_x86()) && !name.ends_with(b"128");
    match bytes.len() {
        2 if name == b"__bf16" => format!("{:?}", f32::from_bits((uint(bytes) as u32) << 16)),
        2 => format!("{:?}", joined(split(wide(bytes), 5, 10, false)) as f32),
        4 => format!("{:?}", f32::from_bits(uint(bytes) as u32)),
        8 => format!("{:?}", f64::from_bits(uint(bytes))),
        16 if is_x87() => long(split(wide(&bytes[..10]), 15, 64, true)),
        16 => long(split(wide(bytes), 15, 112, false)),
        _ => raw(bytes),
    }
}

/// A binary floating-point number as a factor and a power of two.
fn split(bits: u128, exponent_bits: u32, fraction_bits: u32, has_explicit_one: bool) -> (f64, i32) {
    let max_exponent = (1 << exponent_bits) - 1;
    let exponent = (bits >> fraction_bits) as i32 & max_exponent;
    let point = fraction_bits - u32::from(has_explicit_one);
    let fraction = (bits & ((1 << point) - 1)) as f64 / 2f64.powi(point as i32);
    let (factor, power) = match exponent {
        0 if fraction == 0.0 => (0.0, 0),
        0 => (fraction, 1 - max_exponent / 2),
        _ if exponent < max_exponent => (1.0 + fraction, exponent - max_exponent / 2),
        _ if fraction == 0.0 => (f64::INFINITY, 0),
        _ => (f64::NAN, 0),
    };
    (if bits >> (fraction_bits + exponent_bits) & 1 == 1 { -factor } else { factor }, power)
}

fn joined((factor, power): (f64, i32)) -> f64 {
    factor * 2f64.powi(power)
}

/// As the nearest `f64`, or beyond the range of those, to ten digits.
fn long((factor, power): (f64, i32)) -> String {
    if power.abs() < f64::MAX_EXP - 1 {
        return format!("{:?}", joined((factor, power)));
    }
    let tens = f64::from(power) * std::f64::consts::LOG10_2;
    let digits = format!("{:.9e}", factor * 10f64.powf(tens - tens.floor()));
    let (digits, more) = digits.split_once('e').unwrap_or_default();
    format!(
        "{}e{}",
        digits.trim_end_matches('0').trim_end_matches('.'),
        tens.floor() as i32 + more.parse().unwrap_or(0)
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn other_float_formats_are_converted() {
        assert_eq!(joined(split(0xc100, 5, 10, false)), -2.5);
        assert_eq!(joined(split(0x4000_a000_0000_0000_0000, 15, 64, true)), 2.5);
        assert_eq!(joined(split(0x4000_4000 << 96, 15, 112, false)), 2.5);
        assert_eq!(joined(split(0x7fff << 112, 15, 112, false)), f64::INFINITY);
    }
}
