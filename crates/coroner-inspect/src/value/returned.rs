//! The value that a function has just returned.

use coroner_core::{Arch, Register};

use super::expression::Term;
use super::{Missing, Storage, Value};
use crate::debuginfo::dwarf::Language;
use crate::{StackFrame, Type, TypeKind};

/// The offset and size of each number in a small value, and whether it is a float.
fn leaves(ty: Type, offset: u64, depth: usize) -> Vec<(u64, u64, bool)> {
    match ty.kind() {
        _ if depth > 8 => Vec::new(),
        TypeKind::Struct | TypeKind::Union => ty
            .fields()
            .iter()
            .take(64)
            .flat_map(|field| leaves(field.ty, offset.wrapping_add(field.offset()), depth + 1))
            .take(64)
            .collect(),
        TypeKind::Array(element, length) => (0..length.unwrap_or(0).min(16))
            .flat_map(|index| {
                leaves(element, offset.wrapping_add(index.wrapping_mul(element.size().unwrap_or(0))), depth + 1)
            })
            .take(64)
            .collect(),
        kind => vec![(offset, ty.size().unwrap_or(0), matches!(kind, TypeKind::Float))],
    }
}

#[doc(hidden)]
impl<'t> StackFrame<'t> {
    /// In the innermost frame, just after the function with code at `address` has returned. `None` for `void`.
    pub fn returned_by(&self, address: u64) -> Option<Term<'t>> {
        let (_, info, address) = self.activation.target().debug_info_at(address)?;
        let ty = info.function_at(address)?.return_type();
        let size = ty.size().filter(|&size| size > 0)?;
        let unknown = Storage::Missing(Missing::Unavailable("returned in a way that is not known"));
        Some(Value::new(&self.activation, ty, self.result(ty, size).unwrap_or(unknown)).into())
    }

    fn result(&self, ty: Type, size: u64) -> Option<Storage<'t>> {
        let (arch, word) = (self.activation.arch(), self.activation.arch().word_size());
        let is_aggregate = matches!(ty.kind(), TypeKind::Struct | TypeKind::Union | TypeKind::Array(..));
        let general = |index: u16| {
            let value = self.activation.register(Register(arch.return_value_register().0 + index))?;
            Some(value.to_le_bytes()[..word as usize].to_vec())
        };
        let vector = |index: u16, size: u64| {
            let first = [(Arch::X86_64, 17), (Arch::AArch64, 64), (Arch::RiscV64, 42)]
                .into_iter()
                .find(|known| known.0 == arch)?
                .1;
            self.activation.thread.vector_register(arch, Register(first + index))?.get(..size as usize).map(Vec::from)
        };
        // A class that must run code to be copied goes through memory, and Rust promises nothing.
        let has_destructor = ty
            .entry()
            .is_some_and(|die| die.children().any(|child| child.name().is_some_and(|name| name.starts_with(b"~"))));
        if is_aggregate && ty.language() == Language::Rust {
            return None;
        }
        if has_destructor || (is_aggregate && size > 2 * word && arch == Arch::X86_64) {
            return self.activation.register(Register(0)).filter(|_| arch == Arch::X86_64).map(Storage::Memory);
        }
        let leaves = leaves(ty, 0, 0);
        let floats = leaves.iter().filter(|(.., is_float)| *is_float).count();
        let parts: Option<Vec<_>> = match arch {
            Arch::X86_64 if leaves.iter().any(|&(_, size, is_float)| is_float && size > 8) => None,
            Arch::X86_64 => {
                let is_float = |half| leaves.iter().filter(|leaf| leaf.0 / 8 == half).all(|leaf| leaf.2);
                let index = |half| u16::from(half == 1 && is_float(0) == is_float(1));
                (0..2).map(|half| if is_float(half) { vector(index(half), 8) } else { general(index(half)) }).collect()
            }
            _ if floats == leaves.len() && floats <= if arch == Arch::AArch64 { 4 } else { 2 } => {
                leaves.iter().zip(0..).map(|(leaf, index)| vector(index, leaf.1)).collect()
            }
            _ if size > 2 * word
                || (arch == Arch::Arm && is_aggregate && size > word)
                || (floats > 0 && arch != Arch::AArch64) =>
            {
                None
            }
            _ => (0..2).map(general).collect(),
        };
        Some(Storage::from_bytes(&parts?.concat()))
    }
}
