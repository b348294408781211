//! Generated code, as a program describes it through the GDB JIT interface.

use std::ops::Range;
use std::path::Path;

use coroner_core::Memory;
use rustc_hash::FxHashSet;

use super::module::{Identity, Locator};
use super::{Module, Target};
use crate::bytes::uint_at;
use crate::debuginfo::image::elf;

pub(super) const NAME: &str = "[jit]";
const MAX_FILES: usize = 1 << 20;
const MAX_FILE_SIZE: u64 = 1 << 30;
const HEADER_SIZE: u64 = 64;
const ALLOC_EXECINSTR: u64 = 6;

#[derive(Default)]
pub(super) struct GeneratedCode {
    /// One for each section of code, in order of address.
    pub modules: Vec<Module>,
    pub warnings: Vec<String>,
}

impl GeneratedCode {
    pub fn find(target: &Target) -> Self {
        let (memory, path, mut found) = (&*target.capture.memory, Path::new(NAME), Self::default());
        let mut locator = Locator::new(&target.capture, &target.search, path, Identity::Unknown, false);
        locator.candidates.clear();
        let hosts = target.modules.iter().filter(|module| !module.is_c_library());
        let (mut seen, mut unreadable) = (FxHashSet::default(), 0u32);
        for descriptor in hosts.filter_map(|module| module.symbol_address(b"__jit_debug_descriptor")) {
            let mut next = memory.read_uint(descriptor.wrapping_add(16), 8);
            while let Some(entry) = next.filter(|&entry| entry != 0 && seen.len() < MAX_FILES && seen.insert(entry)) {
                let mut fields = [0; 32];
                let word = memory.read(entry, &mut fields).map(|()| move |index: u64| uint_at(&fields, 8 * index, 8));
                next = word.and_then(|word| word(0));
                let file = word.and_then(|word| Some(word(2)?..word(2)?.checked_add(word(3)?)?));
                let Some(code) = file.as_ref().and_then(|file| code_in(file, memory)) else {
                    unreadable += 1;
                    continue;
                };
                locator.in_memory = file;
                found.modules.extend(code.into_iter().map(|code| Module::generated(path, code, locator.clone())));
            }
        }
        found.modules.sort_by_key(|module| module.range().start);
        found.warnings.extend(
            (unreadable > 0).then(|| format!("{unreadable} of the JIT's descriptions of its code cannot be read")),
        );
        found.warnings.extend(
            (seen.len() == MAX_FILES)
                .then(|| format!("only the JIT's latest {MAX_FILES} descriptions of its code are read")),
        );
        found
    }
}

/// The code that an ELF file in memory describes. The rest of it is read only if a frame leads there.
fn code_in(file: &Range<u64>, memory: &dyn Memory) -> Option<Vec<Range<u64>>> {
    let read = |offset: u64, size: u64| {
        let start = file.start.checked_add(offset).filter(|start| start.saturating_add(size) <= file.end)?;
        let mut bytes = vec![0; size as usize];
        memory.read(start, &mut bytes).map(|()| bytes)
    };
    let header = read(0, HEADER_SIZE)
        .filter(|header| header.starts_with(elf::MAGIC) && file.end - file.start <= MAX_FILE_SIZE)?;
    let table = read(uint_at(&header, 0x28, 8)?, uint_at(&header, 0x3c, 2)? * HEADER_SIZE)?;
    let code = |section: &[u8]| {
        let [flags, address, size] = [8, 16, 32].map(|offset| uint_at(section, offset, 8).unwrap_or(0));
        (flags & ALLOC_EXECINSTR == ALLOC_EXECINSTR && size > 0).then_some(address..address.saturating_add(size))
    };
    Some(table.chunks(HEADER_SIZE as usize).filter_map(code).collect())
}
