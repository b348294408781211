//! A process's memory, and the breakpoints and detours that have been written into it.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use coroner_inspect::Memory;
use coroner_inspect::engine::Tid;
use rustc_hash::FxHashMap;

use super::detour::{self, Detour, Passage};

pub(super) const IS_X86: bool = cfg!(target_arch = "x86_64");
/// `int3`, `brk #0` or `c.ebreak`.
const BREAKPOINT: &[u8] = match (IS_X86, cfg!(target_arch = "aarch64")) {
    (true, _) => &[0xcc],
    (_, true) => &[0, 0, 0x20, 0xd4],
    _ => &[0x02, 0x90],
};
const MAX_INSTRUCTION_SIZE: u64 = 15;

struct Patch {
    original: Vec<u8>,
    spare: Range<u64>,
    passage: Option<Passage>,
}

struct Built {
    /// Of the instruction.
    address: u64,
    detour: Detour,
    original: Vec<u8>,
}

pub(super) struct Code {
    memory: File,
    patches: BTreeMap<u64, Patch>,
    /// By where each is.
    detours: BTreeMap<u64, Built>,
    /// For each place in a detour, the address that it stands for, and whether that instruction has yet to run.
    pub landings: FxHashMap<u64, (u64, bool)>,
}

pub(super) fn open_memory(process: Tid) -> io::Result<File> {
    File::options().read(true).write(true).open(format!("/proc/{process}/mem"))
}

/// The library may have been unloaded, and something else be there now.
fn restore(memory: &File, address: u64, ours: &[u8], original: &[u8]) {
    let mut found = vec![0; ours.len()];
    if memory.read_exact_at(&mut found, address).is_ok() && found == ours {
        _ = memory.write_all_at(original, address);
    }
}

impl Code {
    pub fn new(process: Tid) -> io::Result<Self> {
        Ok(Self {
            memory: open_memory(process)?,
            patches: BTreeMap::new(),
            detours: BTreeMap::new(),
            landings: FxHashMap::default(),
        })
    }

    fn overlapping(address: u64, size: usize) -> Range<u64> {
        address.saturating_sub(BREAKPOINT.len() as u64 - 1)..address.saturating_add(size as u64)
    }

    pub fn read_start(&self, range: &Range<u64>) -> Vec<u8> {
        let (mut bytes, mut size) = (vec![0; range.end.saturating_sub(range.start) as usize], 0);
        while let Ok(more @ 1..) = self.memory.read_at(&mut bytes[size..], range.start + size as u64) {
            size += more;
            if size == bytes.len() {
                break;
            }
        }
        bytes.truncate(size);
        for (&address, patch) in self.patches.range(Self::overlapping(range.start, size)) {
            for (place, &byte) in (address..).zip(&patch.original) {
                bytes.get_mut(place.wrapping_sub(range.start) as usize).into_iter().for_each(|found| *found = byte);
            }
        }
        bytes
    }

    pub fn write(&mut self, address: u64, bytes: &[u8]) -> io::Result<()> {
        let affected = address.saturating_sub(MAX_INSTRUCTION_SIZE)..address.saturating_add(bytes.len() as u64);
        let lifted: Vec<_> = self.patches.range(affected).map(|(&at, patch)| (at, patch.spare.clone())).collect();
        lifted.iter().for_each(|&(at, _)| self.remove(at));
        let written = self.memory.write_all_at(bytes, address);
        lifted.into_iter().try_for_each(|(at, spare)| self.insert(at, spare)).and(written)
    }

    pub fn has(&self, address: u64) -> bool {
        self.patches.contains_key(&address)
    }

    pub fn insert(&mut self, address: u64, spare: Range<u64>) -> io::Result<()> {
        if !self.has(address) {
            let mut original = vec![0; BREAKPOINT.len()];
            self.memory
                .read_exact_at(&mut original, address)
                .and_then(|()| self.memory.write_all_at(BREAKPOINT, address))?;
            self.patches.insert(address, Patch { original, spare, passage: None });
        }
        Ok(())
    }

    pub fn remove(&mut self, address: u64) {
        self.patches
            .remove(&address)
            .into_iter()
            .for_each(|patch| restore(&self.memory, address, BREAKPOINT, &patch.original));
    }

    /// Takes the breakpoints in `range` out for a while, or puts them back.
    pub fn set_armed(&self, range: Range<u64>, is_armed: bool) {
        for (&address, patch) in self.patches.range(range) {
            _ = self.memory.write_all_at(if is_armed { BREAKPOINT } else { &patch.original }, address);
        }
    }

    /// Takes all that was written out of `copy`, the memory of a child, or else out of the process itself.
    pub fn clean(&self, copy: Option<&File>) {
        let memory = copy.unwrap_or(&self.memory);
        self.patches.iter().for_each(|(&address, patch)| restore(memory, address, BREAKPOINT, &patch.original));
        self.detours.iter().for_each(|(&address, built)| restore(memory, address, &built.detour.code, &built.original));
    }

    fn instruction(&self, address: u64) -> Vec<u8> {
        self.read_start(&(address..address.saturating_add(MAX_INSTRUCTION_SIZE)))
    }

    pub fn is_system_call(&self, address: u64) -> bool {
        let bytes = self.instruction(address);
        if IS_X86 { detour::is_system_call(&bytes) } else { bytes.starts_with(&[1, 0, 0, 0xd4]) }
    }

    pub fn passage(&mut self, address: u64) -> Passage {
        let known = self.patches.get(&address).and_then(|patch| patch.passage);
        let passage = known.or_else(|| self.build(address)).unwrap_or(Passage::InPlace);
        self.patches.get_mut(&address).into_iter().for_each(|patch| patch.passage = Some(passage));
        passage
    }

    fn build(&mut self, address: u64) -> Option<Passage> {
        let spare = self
            .patches
            .get(&address)
            .map(|patch| patch.spare.clone())
            .filter(|spare| IS_X86 && spare.start <= spare.end)?;
        let (bytes, mut neighbours) = (self.instruction(address), self.detours.range(spare.clone()));
        let free = neighbours.clone().next_back().map_or(spare.start, |(at, last)| at + last.original.len() as u64);
        let is_same = |&(&at, built): &(&u64, &Built)| {
            built.address == address && built.detour == detour::plan(&bytes, address, at).1
        };
        let room = neighbours.find(is_same).map_or(free, |(&at, _)| at);
        let (passage, detour) = detour::plan(&bytes, address, room);
        if !detour.code.is_empty() {
            let end = room.checked_add(detour.code.len() as u64).filter(|&end| end <= spare.end)?;
            let original = self.read_start(&(room..end));
            self.memory.write_all_at(&detour.code, room).ok()?;
            self.landings
                .extend(detour.landings.iter().map(|&(at, real)| (at, (real, false))).chain([(room, (address, true))]));
            self.detours.entry(room).or_insert(Built { address, detour, original });
        }
        Some(passage)
    }
}

impl Memory for Code {
    fn read(&self, address: u64, buffer: &mut [u8]) -> Option<()> {
        let bytes = self.read_start(&(address..address.checked_add(buffer.len() as u64)?));
        (bytes.len() == buffer.len()).then(|| buffer.copy_from_slice(&bytes))
    }
}
