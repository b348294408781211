//! Makes a [`Rule`] from Arm's exception index, `.ARM.exidx`. It describes a function after its prologue only.

use super::rule::{Cfa, Recovery};
use super::{FoundBy, Rule};
use crate::{Memory, Register, Registers};

const CANNOT_UNWIND: u32 = 1;
const STACK_POINTER: u8 = 13;
const LINK: Register = Register(14);

/// Where a 31-bit distance that lies at `place` leads.
fn follow(place: u64, word: u32) -> u64 {
    (place as u32).wrapping_add_signed((word << 1) as i32 >> 1).into()
}

impl Rule<'_> {
    /// The rule for `address` in the index that lies at `index_address`. `memory` gives `.ARM.extab`.
    pub fn from_exidx(index_address: u64, index: &[u8], address: u64, memory: &dyn Memory) -> Option<Self> {
        let entries = index.as_chunks::<8>().0;
        let word = |entry: usize, half: usize| {
            let value = u32::from_le_bytes(*entries.get(entry)?.get(half * 4..)?.first_chunk()?);
            Some((index_address.wrapping_add((entry * 8 + half * 4) as u64), value))
        };
        let after = entries.partition_point(|entry| {
            let number = (entry.as_ptr().addr() - index.as_ptr().addr()) / 8;
            word(number, 0).is_some_and(|(place, start)| follow(place, start) & !1 <= address)
        });
        let (mut place, mut first) = word(after.checked_sub(1)?, 1).filter(|&(_, value)| value != CANNOT_UNWIND)?;
        if first >> 31 == 0 {
            place = follow(place, first);
            first = memory.read_u32(place)?;
        }
        // How many bytes of the first word are no instructions, and how many words follow it.
        let (header, more) = match first >> 24 {
            0x80 => (1, 0),
            0x81 | 0x82 => (2, first >> 16 & 0xff),
            0x83.. => return None,
            // The personality routines of gcc and LLVM are followed by the same instructions.
            _ => {
                place += 4;
                first = memory.read_u32(place)?;
                (1, first >> 24)
            }
        };
        let rest = (1..=u64::from(more)).map_while(|number| memory.read_u32(place + 4 * number));
        interpret(&mut core::iter::once(first).chain(rest).flat_map(u32::to_be_bytes).skip(header))
    }
}

fn interpret<'a>(code: &mut dyn Iterator<Item = u8>) -> Option<Rule<'a>> {
    let (mut base, mut offset, mut places) = (STACK_POINTER, 0i32, [None; 16]);
    while let Some(operation) = code.next() {
        let low = i32::from(operation & 7);
        let (popped, step): (u16, i32) = match operation {
            0x00..=0x3f => (0, i32::from(operation) * 4 + 4),
            0x40..=0x7f => (0, -(i32::from(operation & 0x3f) * 4 + 4)),
            0x80..=0x8f => {
                (Some(u16::from_be_bytes([operation & 0xf, code.next()?]) << 4).filter(|&mask| mask != 0)?, 0)
            }
            0x90..=0x9c | 0x9e if places == [None; 16] => {
                (base, offset) = (operation & 0xf, 0);
                continue;
            }
            // An interrupt handler that has aligned its stack has pushed the old pointer.
            0x90..=0x9c | 0x9e if matches!(code.next(), None | Some(0xb0)) => {
                places[usize::from(STACK_POINTER)] = Some(places[usize::from(operation & 0xf)]?);
                break;
            }
            0xa0..=0xaf => (((2 << low) - 1) << 4 | u16::from(operation & 8) << 11, 0),
            0xb0 => break,
            0xb1 => (code.next().filter(|mask| (1..16).contains(mask))?.into(), 0),
            0xb2 => {
                let mut words = 0;
                (0..3).find(|group| {
                    code.next().is_some_and(|byte| {
                        words |= i32::from(byte & 0x7f) << (7 * group);
                        byte < 0x80
                    })
                })?;
                (0, 0x204 + 4 * words)
            }
            // Floating-point registers, with and without a word of padding
            0xb3 => (0, i32::from(code.next()? & 0xf) * 8 + 12),
            0xb8..=0xbf => (0, low * 8 + 12),
            0xc8 | 0xc9 => (0, i32::from(code.next()? & 0xf) * 8 + 8),
            0xd0..=0xd7 => (0, low * 8 + 8),
            // The code that authenticates a return address
            0xb4 => (0, 4),
            0xb5 => continue,
            _ => return None,
        };
        for (_, place) in places.iter_mut().enumerate().filter(|(number, _)| popped >> number & 1 == 1) {
            *place = Some(offset);
            offset = offset.checked_add(4)?;
        }
        offset = offset.checked_add(step)?;
    }
    let (mut registers, mut specified) = ([Recovery::Unspecified; Registers::COUNT], 0);
    for (number, (slot, place)) in registers.iter_mut().zip(places).enumerate() {
        if let Some(place) = place {
            (*slot, specified) = (Recovery::At(place.checked_sub(offset)?), specified | 1 << number);
        }
    }
    Some(Rule {
        cfa: Cfa::Offset(Register(base.into()), offset.into()),
        registers,
        specified,
        return_column: if specified >> 15 & 1 == 1 { Register(15) } else { LINK },
        is_signal_frame: false,
        found_by: FoundBy::Exidx,
        section: &[],
    })
}
