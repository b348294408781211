//! Reads the tables of an ELF file.

use std::ops::Range;

use coroner_core::Arch;
use object::LittleEndian as LE;
use object::elf::{self, FileHeader32, FileHeader64};
use object::read::elf::{CompressionHeader, FileHeader, NoteIterator, ProgramHeader, SectionHeader, Sym};

use super::section::{Role, Section, Storage};
use super::symbols::{Symbol, SymbolKind};
use super::{Format, Image};
use crate::bytes;
use crate::text::lossy;

pub(crate) const MAGIC: &[u8] = b"\x7fELF";

/// What a range of memory allows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Permissions {
    pub read: bool,
    pub write: bool,
    pub execute: bool,
}

impl Permissions {
    /// As in a program header.
    pub fn from_flags(flags: u64) -> Self {
        Self { read: flags & 4 != 0, write: flags & 2 != 0, execute: flags & 1 != 0 }
    }

    pub fn flags(self) -> u64 {
        u64::from(self.read) << 2 | u64::from(self.write) << 1 | u64::from(self.execute)
    }

    /// Such as `r-x`.
    pub fn letters(self) -> String {
        [(self.read, 'r'), (self.write, 'w'), (self.execute, 'x')]
            .into_iter()
            .map(|(is_set, letter)| if is_set { letter } else { '-' })
            .collect()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SegmentKind {
    Load,
    Dynamic,
    Interpreter,
    Note,
    ProgramHeaders,
    ThreadLocal,
    EhFrameHeader,
    Other,
}

#[derive(Clone, Debug)]
pub(crate) struct Segment {
    pub kind: SegmentKind,
    pub address: u64,
    pub size: u64,
    pub offset: u64,
    pub file_size: u64,
    pub alignment: u64,
    pub permissions: Permissions,
}

impl Segment {
    pub fn range(&self) -> Range<u64> {
        self.address..self.address.saturating_add(self.size)
    }
}

/// The file header and program headers.
pub(crate) struct Headers {
    pub arch: Option<Arch>,
    pub address_size: u8,
    pub is_core: bool,
    pub is_relocatable: bool,
    pub entry: u64,
    pub program_headers_offset: u64,
    pub segments: Vec<Segment>,
}

fn is_64_bit(data: &[u8]) -> bool {
    data.get(4) == Some(&2)
}

impl Headers {
    pub fn parse(data: &[u8]) -> Result<Self, &'static str> {
        if !data.starts_with(MAGIC) {
            return Err(if data.is_empty() { "is empty" } else { "is not an ELF file" });
        }
        if data.get(5) == Some(&2) {
            return Err("is big-endian, and only little-endian files are supported");
        }
        let headers =
            if is_64_bit(data) { Self::read::<FileHeader64<LE>>(data) } else { Self::read::<FileHeader32<LE>>(data) };
        headers.ok_or("has damaged or cut-off ELF headers")
    }

    fn read<Elf: FileHeader<Endian = LE>>(data: &[u8]) -> Option<Self> {
        let header = Elf::parse(data).ok()?;
        let arch = match header.e_machine(LE) {
            elf::EM_X86_64 => Some(Arch::X86_64),
            elf::EM_AARCH64 => Some(Arch::AArch64),
            elf::EM_RISCV => Some(Arch::RiscV64),
            elf::EM_ARM => Some(Arch::Arm),
            _ => None,
        };
        // The count of over 65,534 is at the very end of a core, which may be missing. Its notes follow the headers.
        let uncounted = || {
            let rest = data
                .get(usize::try_from(header.e_phoff(LE).into()).ok()?..)
                .filter(|_| header.e_phnum(LE) == elf::PN_XNUM)?;
            let end: u64 = object::pod::from_bytes::<Elf::ProgramHeader>(rest).ok()?.0.p_offset(LE).into();
            let count = end.checked_sub(header.e_phoff(LE).into())? / size_of::<Elf::ProgramHeader>() as u64;
            Some(object::pod::slice_from_bytes(rest, count.try_into().ok()?).ok()?.0)
        };
        Some(Self {
            arch: arch.filter(|arch| header.is_type_64() == (arch.word_size() == 8)),
            address_size: if header.is_type_64() { 8 } else { 4 },
            is_relocatable: header.e_type(LE) == elf::ET_REL,
            is_core: header.e_type(LE) == elf::ET_CORE,
            entry: header.e_entry(LE).into(),
            program_headers_offset: header.e_phoff(LE).into(),
            segments: header.program_headers(LE, data).ok().or_else(uncounted)?.iter().map(segment).collect(),
        })
    }
}

fn segment(header: &impl ProgramHeader<Endian = LE>) -> Segment {
    let flags = header.p_flags(LE);
    Segment {
        kind: match header.p_type(LE) {
            elf::PT_LOAD => SegmentKind::Load,
            elf::PT_DYNAMIC => SegmentKind::Dynamic,
            elf::PT_INTERP => SegmentKind::Interpreter,
            elf::PT_NOTE => SegmentKind::Note,
            elf::PT_PHDR => SegmentKind::ProgramHeaders,
            elf::PT_TLS => SegmentKind::ThreadLocal,
            elf::PT_GNU_EH_FRAME => SegmentKind::EhFrameHeader,
            _ => SegmentKind::Other,
        },
        address: header.p_vaddr(LE).into(),
        size: header.p_memsz(LE).into(),
        offset: header.p_offset(LE).into(),
        file_size: header.p_filesz(LE).into(),
        alignment: header.p_align(LE).into(),
        permissions: Permissions {
            read: flags.contains(elf::PF_R),
            write: flags.contains(elf::PF_W),
            execute: flags.contains(elf::PF_X),
        },
    }
}

pub(crate) struct Note<'a> {
    pub owner: &'a [u8],
    pub kind: u32,
    pub data: &'a [u8],
}

/// The notes in `data`, up to the first damaged one.
pub(crate) fn notes(data: &[u8]) -> impl Iterator<Item = Note<'_>> {
    let notes = NoteIterator::<FileHeader64<LE>>::new(LE, 4, data).into_iter().flatten().map_while(Result::ok);
    notes.map(|note| Note { owner: note.name(), kind: note.n_type(LE).0, data: note.desc() })
}

pub(crate) fn build_id(note_data: &[u8]) -> Option<Vec<u8>> {
    let is_build_id =
        |note: &Note| note.owner == b"GNU" && note.kind == elf::NT_GNU_BUILD_ID.0 && !note.data.is_empty();
    notes(note_data).find(is_build_id).map(|note| note.data.to_vec())
}

pub(super) fn sections(data: &[u8]) -> Option<Vec<Section>> {
    if is_64_bit(data) { read_sections::<FileHeader64<LE>>(data) } else { read_sections::<FileHeader32<LE>>(data) }
}

fn read_sections<Elf: FileHeader<Endian = LE>>(data: &[u8]) -> Option<Vec<Section>> {
    let table = Elf::parse(data).ok()?.sections(LE, data).ok()?;
    let read = |header: &Elf::SectionHeader| {
        let mut name = lossy(table.section_name(LE, header).unwrap_or_default());
        let (offset, size) = (header.sh_offset(LE).into(), header.sh_size(LE).into());
        let storage = if header.sh_type(LE) == elf::SHT_NOBITS || size == 0 {
            Storage::Absent
        } else if let Ok(Some((compression, offset, size))) = header.compression(LE, data) {
            let full_size = compression.ch_size(LE).into();
            match compression.ch_type(LE) {
                elf::ELFCOMPRESS_ZSTD => Storage::Zstd { offset, size, full_size },
                _ => Storage::Zlib { offset, size, full_size },
            }
        } else if let Some(rest) = name.strip_prefix(".zdebug_")
            && let Some([b'Z', b'L', b'I', b'B', full_size @ ..]) = bytes::slice(data, offset, 12)
        {
            name = format!(".debug_{rest}");
            let full_size = bytes::uint(full_size).swap_bytes();
            Storage::Zlib { offset: offset + 12, size: size.saturating_sub(12), full_size }
        } else {
            Storage::Plain { offset, size }
        };
        let flags = header.sh_flags(LE);
        let role = match header.sh_type(LE) {
            _ if flags.contains(elf::SHF_EXECINSTR) => Role::Code,
            _ if flags.contains(elf::SHF_ALLOC) => Role::Data,
            kind @ (elf::SHT_REL | elf::SHT_RELA) => {
                Role::Relocations { target: header.sh_info(LE) as usize, has_addends: kind == elf::SHT_RELA }
            }
            _ => Role::Other,
        };
        Section::new(name, header.sh_addr(LE).into(), size, role, storage)
    };
    Some(table.iter().map(read).collect())
}

/// The full symbol table, or else the dynamic one.
pub(super) fn symbols(image: &Image) -> Option<Vec<Symbol>> {
    [(".symtab", ".strtab"), (".dynsym", ".dynstr")].into_iter().find_map(|(table, strings)| {
        Some(read_symbols(image, image.section_data(table)?, image.section(strings)?.plain_offset()?))
    })
}

pub(super) fn read_symbols(image: &Image, table: &[u8], strings_offset: u64) -> Vec<Symbol> {
    if is_64_bit(image.data()) {
        read_symbols_as::<elf::Sym64<LE>>(image, table, strings_offset)
    } else {
        read_symbols_as::<elf::Sym32<LE>>(image, table, strings_offset)
    }
}

/// An entry of a symbol table, with its address after the layout of an object file.
pub(super) struct RawSymbol<'a, S> {
    pub entry: &'a S,
    pub section: Option<&'a Section>,
    pub address: u64,
}

pub(super) fn raw_symbol<'a, S: Sym<Endian = LE>>(
    image: &'a Image,
    table: &'a [u8],
    index: usize,
) -> Option<RawSymbol<'a, S>> {
    let (entry, _) = object::pod::from_bytes::<S>(table.get(index.checked_mul(size_of::<S>())?..)?).ok()?;
    let section_index = match entry.st_shndx(LE) {
        elf::SHN_XINDEX => {
            bytes::uint_at(image.section_data(".symtab_shndx")?, index as u64 * 4, 4).map(|index| index as usize)
        }
        other => Some(usize::from(other.0)).filter(|index| (1..0xff00).contains(index)),
    };
    let section = section_index.and_then(|index| image.sections.get(index));
    let base = section.filter(|_| image.format == Format::Relocatable).map_or(0, |section| section.address);
    Some(RawSymbol { entry, section, address: base.wrapping_add(entry.st_value(LE).into()) })
}

/// The value of a symbol of a 32-bit file, even of one that a linker script has set outside any section.
pub(crate) fn value_of_symbol(image: &Image, name: &str) -> Option<u64> {
    let (table, names) = (image.section_data(".symtab")?, image.section_data(".strtab")?);
    let is_it = |entry: &&[u8]| {
        names
            .get(bytes::uint(&entry[..4]) as usize..)
            .is_some_and(|rest| crate::text::until_nul(rest) == name.as_bytes())
    };
    table.chunks_exact(size_of::<elf::Sym32<LE>>()).find(is_it).map(|entry| bytes::uint(&entry[4..8]))
}

pub(super) fn machine(image: &Image) -> elf::Machine {
    elf::Machine(bytes::uint_at(image.data(), 18, 2).unwrap_or(0) as u16)
}

fn read_symbols_as<S: Sym<Endian = LE>>(image: &Image, table: &[u8], strings_offset: u64) -> Vec<Symbol> {
    // The lowest bit of an Arm function's address only says that it is Thumb code.
    let code_mask = if machine(image) == elf::EM_ARM { !1 } else { u64::MAX };
    let mut source_offset = None;
    let read = |index| {
        let RawSymbol { entry, section, address } = raw_symbol::<S>(image, table, index)?;
        let name_offset = usize::try_from(strings_offset.checked_add(entry.st_name(LE).into())?).ok()?;
        if entry.st_type() == elf::STT_FILE {
            source_offset = std::num::NonZero::new(name_offset);
        }
        if matches!(entry.st_shndx(LE), elf::SHN_UNDEF | elf::SHN_ABS) || entry.st_name(LE) == 0 {
            return None;
        }
        // Hand-written assembly leaves its functions untyped. `$x` and `.L1` only mark places.
        let is_label =
            || section.is_some_and(Section::is_code) && !matches!(image.data().get(name_offset), Some(b'$' | b'.'));
        let (kind, address) = match entry.st_type() {
            elf::STT_FUNC | elf::STT_GNU_IFUNC => (SymbolKind::Function, address & code_mask),
            elf::STT_OBJECT => (SymbolKind::Data, address),
            elf::STT_TLS => (SymbolKind::ThreadLocal, address),
            elf::STT_NOTYPE if is_label() => (SymbolKind::Label, address),
            _ => return None,
        };
        let is_local = entry.st_bind() == elf::STB_LOCAL;
        Some(Symbol {
            address,
            size: entry.st_size(LE).into(),
            section_end: section.map_or(0, |section| section.range().end),
            name_offset,
            source_offset: source_offset.filter(|_| is_local),
            kind,
            is_local,
        })
    };
    (0..table.len() / size_of::<S>()).filter_map(read).collect()
}
