//! The process as the unwinder sees it.

use core::cell::Cell;
use core::ops::Range;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Acquire, Release};

use coroner_core::unwind::{AddressSpace, CallFrameInfo, Rule};
use coroner_core::{Arch, Memory};

use super::elf_file::ElfFile;
use super::maps::{self, EXECUTE};
use super::memory::OwnMemory;
use super::modules::{Module, PT_GNU_EH_FRAME};
use crate::arch::ARCH;

#[derive(Default)]
pub(crate) struct OwnSpace {
    pub memory: OwnMemory,
    module: Cell<Option<Module>>,
    code: Cell<(u64, u64)>,
    /// A deep stack repeats few addresses.
    rules: [Cell<Option<(u64, Rule<'static>)>>; 4],
    next_rule: Cell<usize>,
}

/// Where `.eh_frame` starts in an executable that has no `.eh_frame_hdr`, as gcc's static ones have not.
static BARE_TABLE: AtomicU64 = AtomicU64::new(0);

impl OwnSpace {
    pub fn module_at(&self, address: u64) -> Option<Module> {
        let found = self.module.get().filter(|last| last.contains(address));
        found.or_else(|| Module::at(&self.memory, address)).inspect(|&module| self.module.set(Some(module)))
    }

    /// From `address` to the end of its segment.
    fn bytes_from(&self, module: &Module, address: u64) -> Option<&'static [u8]> {
        let end = module.loaded_at(&self.memory, address)?.range.end;
        let is_mapped = self.memory.is_readable(address) && self.memory.is_readable(end - 1);
        // SAFETY: both ends of the segment are readable, and a module with a frame on the stack stays loaded.
        is_mapped.then(|| unsafe { core::slice::from_raw_parts(address as *const u8, (end - address) as usize) })
    }

    /// The table and the offset of the entry that may cover `address`.
    fn entry(&self, address: u64) -> Option<(CallFrameInfo<'static>, usize)> {
        let module = self.module_at(address)?;
        let table = match module.segment(&self.memory, PT_GNU_EH_FRAME).map(|header| header.range.start) {
            Some(header) => CallFrameInfo::from_header(header, self.bytes_from(&module, header)?, |start| {
                self.bytes_from(&module, start)
            })?,
            None => {
                let start = self.bare_table(&module)?;
                CallFrameInfo::eh_frame(start, self.bytes_from(&module, start)?)
            }
        };
        if table.has_search_table() {
            return Some((table, table.search(address)?));
        }
        let mut found = None;
        table.for_each_entry(|range, offset| found = found.or(range.contains(&address).then_some(offset)));
        Some((table, found?))
    }

    fn bare_table(&self, module: &Module) -> Option<u64> {
        if module.is_executable() && BARE_TABLE.load(Acquire) == 0 {
            let section =
                ElfFile::of(module, &self.memory)?.section_named(b".eh_frame").filter(|found| found.size > 0)?;
            BARE_TABLE.store(section.address.wrapping_add(module.bias), Release);
        }
        module.is_executable().then(|| BARE_TABLE.load(Acquire))
    }

    /// The code of the function at `address`, as its unwind rules give it.
    pub fn function_range(&self, address: u64) -> Option<Range<u64>> {
        let (table, offset) = self.entry(address)?;
        table.code_range(offset).filter(|range| range.contains(&address))
    }

    fn code_at(&self, address: u64) -> Option<Range<u64>> {
        if let Some(module) = self.module_at(address) {
            let segment = module.loaded_at(&self.memory, address)?;
            return (segment.permissions & EXECUTE != 0).then_some(segment.range);
        }
        self.memory.is_readable(address).then_some(())?;
        let mapped =
            maps::first_from(address, EXECUTE).map(|(range, _)| range).filter(|range| range.contains(&address));
        mapped.or_else(|| crate::journal::symbols::find(&self.memory, address).map(|_| address..address + 1))
    }
}

impl Memory for OwnSpace {
    fn read(&self, address: u64, buffer: &mut [u8]) -> Option<()> {
        self.memory.read(address, buffer)
    }
}

impl AddressSpace for OwnSpace {
    fn arch(&self) -> Arch {
        ARCH
    }

    #[inline(never)]
    fn is_code(&self, address: u64) -> bool {
        let (start, end) = self.code.get();
        (start..end).contains(&address)
            || self.code_at(address).map(|code| self.code.set((code.start, code.end))).is_some()
    }

    #[inline(never)]
    fn rule(&self, address: u64) -> Option<Rule<'_>> {
        if let Some((_, rule)) = self.rules.iter().filter_map(Cell::get).find(|&(known, _)| known == address) {
            return Some(rule);
        }
        let (table, offset) = self.entry(address)?;
        let rule = table.rule(offset, address)?;
        self.next_rule.set((self.next_rule.get() + 1) % self.rules.len());
        self.rules.get(self.next_rule.get())?.set(Some((address, rule)));
        Some(rule)
    }
}
