//! Decodes a target's code: one instruction, or a whole function with its control flow.

use std::ops::Range;

use coroner_core::Arch;

use super::{Destination, Flow, Instruction};
use crate::{FileAddress, Target};

const MAX_INSTRUCTION_SIZE: usize = 15;
/// Of a larger function, only the part around the address of interest is kept.
const MAX_FUNCTION_SIZE: u64 = 1 << 20;

pub(crate) fn decode_at(target: &Target, address: u64) -> Option<Instruction> {
    // The instruction may end just before unreadable memory.
    let bytes = (1..=MAX_INSTRUCTION_SIZE).rev().find_map(|size| target.read_bytes(address, size))?;
    match target.arch() {
        Arch::Arm => super::arm::decode(address, &bytes, !target.is_in_arm_state()),
        arch => Instruction::decode(arch, address, &bytes),
    }
}

/// One instruction, for a debugger.
#[doc(hidden)]
pub struct Disassembled {
    pub address: u64,
    pub size: u64,
    pub text: String,
    /// Where it jumps or calls to, if it says.
    pub destination: Option<u64>,
}

#[doc(hidden)]
impl Target {
    /// The instructions from `address` on, for as long as they can be read.
    pub fn disassemble(&self, address: u64) -> impl Iterator<Item = Disassembled> {
        std::iter::successors(decode_at(self, address), |last| decode_at(self, last.end())).map(|found| Disassembled {
            address: found.address,
            size: found.size,
            destination: match found.flow {
                Flow::Branch(to) | Flow::Jump(Destination::Direct(to)) | Flow::Call(Destination::Direct(to)) => {
                    Some(to)
                }
                _ => None,
            },
            text: found.text,
        })
    }
}

/// The call instruction that ends at `address`.
pub(crate) fn call_returning_to(target: &Target, address: u64) -> Option<Instruction> {
    let is_it = |instruction: &Instruction| instruction.end() == address && matches!(instruction.flow, Flow::Call(_));
    let listing = Listing::around(target, address.checked_sub(1)?);
    // Decoding backwards is ambiguous on x86-64, so that is the last resort.
    let backwards =
        || [5, 4, 2, 3, 6, 7].into_iter().filter_map(|size| decode_at(target, address.checked_sub(size)?)).find(is_it);
    listing.instructions.into_iter().find(is_it).or_else(backwards)
}

/// The instructions of one function.
pub(crate) struct Listing {
    pub arch: Arch,
    /// In order of address.
    pub instructions: Vec<Instruction>,
    /// The index of the first instruction to run.
    pub entry: Option<usize>,
    predecessors: Vec<Vec<usize>>,
}

impl Listing {
    /// The function around `address`. If its bounds are unknown, the listing is empty.
    pub fn around(target: &Target, address: u64) -> Self {
        let ranges: Vec<Range<u64>> = target.debug_info_at(address).map_or(Vec::new(), |(module, info, address)| {
            let place = |address| module.process_address(FileAddress(address));
            info.code_around(address).into_iter().map(|range| place(range.start)..place(range.end)).collect()
        });
        let mut instructions = Vec::new();
        let mut budget = MAX_FUNCTION_SIZE;
        for range in &ranges {
            let size = range.end.saturating_sub(range.start).min(budget);
            budget -= size;
            let bytes = target.read_bytes(range.start, size as usize).unwrap_or_default();
            if target.arch() == Arch::Arm {
                instructions.extend(super::arm::decode_all(range.start, &bytes, !target.is_in_arm_state()));
                continue;
            }
            let decode =
                |offset: u64| Instruction::decode(target.arch(), range.start + offset, bytes.get(offset as usize..)?);
            instructions.extend(std::iter::successors(decode(0), |last| decode(last.end() - range.start)));
        }
        instructions.sort_by_key(|instruction| instruction.address);
        let mut listing = Self { arch: target.arch(), instructions, entry: None, predecessors: Vec::new() };
        listing.entry = ranges.first().and_then(|range| listing.index_of(range.start));
        listing.link();
        listing
    }

    /// A listing of one instruction with nothing known before it.
    pub fn single(arch: Arch, instruction: Instruction) -> Self {
        Self { arch, instructions: vec![instruction], entry: None, predecessors: vec![Vec::new()] }
    }

    pub fn index_of(&self, address: u64) -> Option<usize> {
        self.instructions.binary_search_by_key(&address, |instruction| instruction.address).ok()
    }

    /// The instructions that can run just before the one at `index`.
    pub fn predecessors(&self, index: usize) -> &[usize] {
        &self.predecessors[index]
    }

    fn link(&mut self) {
        let mut predecessors = vec![Vec::new(); self.instructions.len()];
        let mut table_jumps = Vec::new();
        for (index, instruction) in self.instructions.iter().enumerate() {
            let (next, taken) = match instruction.flow {
                Flow::Next | Flow::Call(_) | Flow::SystemCall | Flow::Breakpoint => (Some(instruction.end()), None),
                Flow::Branch(address) => (Some(instruction.end()), Some(address)),
                Flow::Jump(Destination::Direct(address)) => (None, Some(address)),
                Flow::Jump(Destination::Indirect(_)) => {
                    table_jumps.push(index);
                    continue;
                }
                Flow::Return | Flow::Trap | Flow::Invalid => continue,
            };
            for successor in next.into_iter().chain(taken).filter_map(|address| self.index_of(address)) {
                predecessors[successor].push(index);
            }
        }
        // What nothing leads to is padding, a landing pad, or a case of a jump table.
        const MAX_TABLE_JUMPS: usize = 4;
        if table_jumps.len() <= MAX_TABLE_JUMPS {
            let is_padding =
                |instruction: &Instruction| instruction.text.contains("nop") || instruction.text == "xchg ax, ax";
            let mut is_dead = false;
            for (index, instruction) in self.instructions.iter().enumerate() {
                let list = &mut predecessors[index];
                is_dead = Some(index) != self.entry && list.iter().all(|&before| is_dead && before + 1 == index);
                if is_dead && !is_padding(instruction) {
                    list.clone_from(&table_jumps);
                    is_dead = false;
                }
            }
        }
        self.predecessors = predecessors;
    }
}
