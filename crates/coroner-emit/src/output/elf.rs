//! The least of an ELF file that holds sections: for a separate debug file, and for generated code.

use crate::{Arch, Section};

pub(crate) const RELOCATABLE: u16 = 1;
pub(crate) const EXCLUDE: u64 = 1 << 31;
const PROGBITS: u32 = 1;
pub(crate) const STRTAB: u32 = 3;
const HEADER_SIZE: u8 = 64;

#[derive(Clone, Copy, Default)]
pub(crate) struct Header {
    pub kind: u32,
    pub flags: u64,
    pub address: u64,
    /// For a section without contents.
    pub size: Option<u64>,
    pub link: u32,
    pub info: u32,
    pub entry_size: u64,
}

impl Header {
    pub fn data(flags: u64) -> Self {
        Self { kind: PROGBITS, flags, ..Self::default() }
    }
}

pub(crate) struct File {
    arch: Arch,
    kind: u16,
    contents: Vec<u8>,
    headers: Section<'static>,
    names: Vec<u8>,
}

impl File {
    pub fn new(arch: Arch, kind: u16) -> Self {
        let mut headers = Section::new("");
        headers.bytes.resize(HEADER_SIZE.into(), 0);
        Self { arch, kind, contents: vec![0; HEADER_SIZE.into()], headers, names: b"\0.shstrtab\0".into() }
    }

    /// The index of the next section.
    pub fn count(&self) -> u16 {
        (self.headers.bytes.len() / usize::from(HEADER_SIZE)) as u16
    }

    /// Returns the offset of its contents, which is aligned to 8.
    pub fn add(&mut self, name: &str, header: Header, bytes: &[u8]) -> usize {
        let name_offset = self.names.len();
        self.names.extend(name.bytes().chain([0]));
        self.add_named(name_offset, header, bytes)
    }

    fn add_named(&mut self, name: usize, header: Header, bytes: &[u8]) -> usize {
        let offset = self.contents.len();
        self.contents.extend_from_slice(bytes);
        self.contents.resize(self.contents.len().next_multiple_of(8), 0);
        let size = header.size.unwrap_or(bytes.len() as u64);
        let fields = [
            (name as u64, 4),
            (header.kind.into(), 4),
            (header.flags, 8),
            (header.address, 8),
            (offset as u64, 8),
            (size, 8),
            (header.link.into(), 4),
            (header.info.into(), 4),
            (1, 8),
            (header.entry_size, 8),
        ];
        fields.into_iter().for_each(|(value, size)| self.headers.fixed(value, size));
        offset
    }

    pub fn finish(mut self) -> Vec<u8> {
        /// Compressed instructions, and the usual convention for floats.
        const RISCV_FLAGS: u64 = 5;
        let (names_index, names) = (self.count(), std::mem::take(&mut self.names));
        self.add_named(1, Header { kind: STRTAB, ..Header::default() }, &names);
        let (flags, size) = (if self.arch == Arch::RiscV64 { RISCV_FLAGS } else { 0 }, HEADER_SIZE.into());
        let fields = [
            (self.kind.into(), 2),
            (self.arch.traits().elf_machine.into(), 2),
            (1, 4),
            (0, 8),
            (0, 8),
            (self.contents.len() as u64, 8),
            (flags, 4),
            (size, 2),
            (0, 4),
            (size, 2),
            (self.count().into(), 2),
            (names_index.into(), 2),
        ];
        let mut header = Section::new("");
        header.bytes.extend(b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0");
        fields.into_iter().for_each(|(value, size)| header.fixed(value, size));
        self.contents[..HEADER_SIZE.into()].copy_from_slice(&header.bytes);
        self.contents.extend(self.headers.bytes);
        self.contents
    }
}
