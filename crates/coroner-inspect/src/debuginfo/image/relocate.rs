//! Does for an object file's debug sections what the linker would.

use object::LittleEndian as LE;
use object::elf::{self, Machine};
use rustc_hash::FxHashMap;

use super::elf::{machine, raw_symbol};
use super::section::Role;
use super::{Image, Section};
use crate::bytes::uint;

/// Gives each loaded section an address, and each other one its offset among those of its name.
pub(super) fn lay_out(sections: &mut [Section]) {
    let mut ends = FxHashMap::<String, u64>::default();
    // A JIT writes the addresses of its sections into the object that it has loaded.
    let is_placed = sections.iter().any(|section| section.is_code() && section.address != 0);
    for section in sections.iter_mut().filter(|section| !(is_placed && section.is_loaded())) {
        let end = ends.entry(if section.is_loaded() { String::new() } else { section.name.clone() }).or_default();
        // A gap keeps the end of one section's code from being the start of the next.
        (section.address, *end) =
            (*end, end.saturating_add(section.full_size()).saturating_add(if section.is_loaded() { 16 } else { 0 }));
    }
}

/// What a relocation does to the bytes at its place.
#[derive(Clone, Copy)]
enum Action {
    Set(usize),
    Add(usize),
    Subtract(usize),
    /// RISC-V gives a difference of two labels as one relocation that sets and one that subtracts.
    SetLeb,
    SubtractLeb,
}

/// The relocations that compilers use in debug sections.
fn action(machine: Machine, kind: u32) -> Option<Action> {
    Some(match (machine, kind) {
        (elf::EM_X86_64, 1 | 17) | (elf::EM_AARCH64, 257) | (elf::EM_RISCV, 2) => Action::Set(8),
        (elf::EM_X86_64, 10 | 11 | 21)
        | (elf::EM_AARCH64, 258)
        | (elf::EM_RISCV, 1 | 56)
        | (elf::EM_386, 1)
        | (elf::EM_ARM, 2) => Action::Set(4),
        (elf::EM_RISCV, 33..=36) => Action::Add(1 << (kind - 33)),
        (elf::EM_RISCV, 37..=40) => Action::Subtract(1 << (kind - 37)),
        (elf::EM_RISCV, 54 | 55) => Action::Set(1 << (kind - 54)),
        (elf::EM_RISCV, 60) => Action::SetLeb,
        (elf::EM_RISCV, 61) => Action::SubtractLeb,
        _ => return None,
    })
}

/// The sections called `name`, joined and relocated.
pub(super) fn link(image: &Image, name: &str) -> Vec<u8> {
    let parts = image.sections.iter().filter(|section| section.name == name);
    let mut linked = parts.map_while(|section| image.contents(section)).collect::<Vec<_>>().concat();
    let word = usize::from(image.address_size);
    let symbols = image.section_data(".symtab").unwrap_or_default();
    let symbol = |index| match word {
        8 => raw_symbol::<elf::Sym64<LE>>(image, symbols, index).map(|symbol| symbol.address),
        _ => raw_symbol::<elf::Sym32<LE>>(image, symbols, index).map(|symbol| symbol.address),
    };
    for table in &image.sections {
        let Role::Relocations { target, has_addends } = table.role else { continue };
        let Some(target) = image.sections.get(target).filter(|target| target.name == name) else { continue };
        for entry in image.contents(table).unwrap_or_default().chunks_exact(word * (2 + usize::from(has_addends))) {
            let [offset, info, addend] = [0, 1, 2].map(|index| entry.chunks(word).nth(index).map_or(0, uint));
            let (index, kind) = if word == 8 { (info >> 32, info as u32) } else { (info >> 8, info as u32 & 0xff) };
            let place =
                usize::try_from(target.address.wrapping_add(offset)).ok().and_then(|offset| linked.get_mut(offset..));
            if let (Some(place), Some(action), Some(value)) =
                (place, action(machine(image), kind), symbol(index as usize))
            {
                apply(place, action, value.wrapping_add(addend), has_addends);
            }
        }
    }
    linked
}

fn apply(place: &mut [u8], action: Action, value: u64, has_addend: bool) -> Option<()> {
    let (size, value) = match action {
        Action::Set(size) if has_addend => (size, value),
        // Without an addend in the relocation, the place holds it.
        Action::Set(size) | Action::Add(size) => (size, uint(place.get(..size)?).wrapping_add(value)),
        Action::Subtract(size) => (size, uint(place.get(..size)?).wrapping_sub(value)),
        Action::SetLeb | Action::SubtractLeb => {
            let length = place.iter().take(9).position(|byte| byte & 0x80 == 0)? + 1;
            let old = place[..length].iter().rev().fold(0u64, |old, byte| old << 7 | u64::from(byte & 0x7f));
            let value = if matches!(action, Action::SetLeb) { value } else { old.wrapping_sub(value) };
            place[..length]
                .iter_mut()
                .zip(0..)
                .for_each(|(byte, index)| *byte = *byte & 0x80 | (value >> (7 * index)) as u8 & 0x7f);
            return Some(());
        }
    };
    place.get_mut(..size)?.copy_from_slice(&value.to_le_bytes()[..size]);
    Some(())
}
