//! The parts of a module that are not loaded, read from its file through small buffers.

use core::ffi::CStr;

use coroner_core::Memory;

use super::memory::{OwnMemory, number_at};
use super::modules::{Module, OWN_EXECUTABLE};
use crate::os::file::File;

const SHT_SYMTAB: u64 = 2;
const SHT_DYNSYM: u64 = 11;
const SYMBOL_SIZE: usize = 24;

pub(super) struct ElfFile {
    file: File,
    header: [u8; 64],
}

pub(super) struct Section {
    name: u64,
    kind: u64,
    pub address: u64,
    offset: u64,
    pub size: u64,
    link: u64,
}

pub(super) struct Function {
    pub address: u64,
    pub size: u64,
    /// Where its name is in the file.
    pub name: u64,
}

impl ElfFile {
    /// `None` if the file is gone, or is no longer the one that was loaded.
    pub fn of(module: &Module, memory: &OwnMemory) -> Option<Self> {
        let own = module.is_executable().then(|| Self::matching(OWN_EXECUTABLE, module, memory)).flatten();
        own.or_else(|| {
            let mut path = [0; 1024];
            module.path(memory, &mut path);
            Self::matching(CStr::from_bytes_until_nul(&path).ok()?, module, memory)
        })
    }

    fn matching(path: &CStr, module: &Module, memory: &OwnMemory) -> Option<Self> {
        let file = File::open(path)?;
        // The first kilobyte holds the program headers and the build id.
        let (mut stored, mut loaded) = ([0; 1024], [0; 1024]);
        let size = module.loaded_at(memory, module.start)?.file_size.min(1024) as usize;
        let stored = file.read_at(0, stored.get_mut(..size)?);
        memory.read(module.start, &mut loaded)?;
        let header = *stored.first_chunk()?;
        loaded.starts_with(stored).then_some(Self { file, header })
    }

    fn section(&self, index: u64) -> Option<Section> {
        let mut buffer = [0; 64];
        let header = self.file.read_at(number_at(&self.header, 40, 8).checked_add(index * 64)?, &mut buffer);
        let field = |offset, size| number_at(header, offset, size);
        (header.len() == 64).then(|| Section {
            name: field(0, 4),
            kind: field(4, 4),
            address: field(16, 8),
            offset: field(24, 8),
            size: field(32, 8),
            link: field(40, 4),
        })
    }

    fn find_section(&self, is_wanted: &dyn Fn(&Section) -> bool) -> Option<Section> {
        (0..number_at(&self.header, 60, 2)).map_while(|index| self.section(index)).find(is_wanted)
    }

    pub fn section_named(&self, name: &[u8]) -> Option<Section> {
        let names = self.section(number_at(&self.header, 62, 2))?.offset;
        self.find_section(&|section| self.string(names.wrapping_add(section.name), &mut [0; 32]) == name)
    }

    pub fn string<'a>(&self, offset: u64, buffer: &'a mut [u8]) -> &'a [u8] {
        self.file.read_at(offset, buffer).split(|&byte| byte == 0).next().unwrap_or_default()
    }

    pub fn for_each_function(&self, visit: &mut dyn FnMut(&Function)) -> Option<()> {
        const STT_FUNC: u64 = 2;
        let of_kind = |kind| self.find_section(&|section| section.kind == kind);
        let table = of_kind(SHT_SYMTAB).or_else(|| of_kind(SHT_DYNSYM))?;
        let names = self.section(table.link)?.offset;
        let (mut buffer, mut done) = ([0; 128 * SYMBOL_SIZE], 0);
        while done < table.size {
            let wanted = (table.size - done).min(buffer.len() as u64) as usize;
            let bytes = self.file.read_at(table.offset.checked_add(done)?, buffer.get_mut(..wanted)?);
            done += (bytes.len() == wanted).then_some(wanted as u64)?;
            for symbol in bytes.as_chunks::<SYMBOL_SIZE>().0 {
                let field = |offset, size| number_at(symbol, offset, size);
                if field(4, 1) & 0xf == STT_FUNC && field(6, 2) != 0 {
                    visit(&Function {
                        address: field(8, 8),
                        size: field(16, 8),
                        name: names.wrapping_add(field(0, 4)),
                    });
                }
            }
        }
        Some(())
    }
}
