//! Object files: their segments, sections and symbols, with no knowledge of DWARF.

pub(crate) mod breakpad;
pub(crate) mod dynamic;
pub(crate) mod elf;
mod macho;
mod relocate;
mod section;
mod substitute;
mod symbol_file;
mod symbols;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};

use coroner_core::Arch;
pub(crate) use elf::{Segment, SegmentKind};
pub(crate) use section::Section;
pub(crate) use substitute::{PartialTable, Substitute, TableEntry};
pub(crate) use symbols::{Symbol, SymbolKind, Symbols};

use crate::bytes::{self, Bytes};
use crate::{Error, Result};

/// MiniDebugInfo holds only a symbol table.
const MAX_MINI_DEBUG_INFO: u64 = 1 << 30;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Elf,
    /// An ELF file that has not been linked. Its sections are given addresses one after another.
    Relocatable,
    MachO,
    /// What a saved dump keeps of a binary.
    Substitute,
    /// Lines of `ADDRESS NAME`, or Breakpad's records.
    SymbolFile,
    /// A symbol index that stands in for its binary, or no more than the identity of a binary.
    Index,
}

/// An executable, library, object file or separate debug file.
pub(crate) struct Image {
    pub path: PathBuf,
    data: Bytes,
    pub format: Format,
    pub arch: Option<Arch>,
    pub address_size: u8,
    pub entry: u64,
    pub build_id: Option<Vec<u8>>,
    /// The name and id of its Breakpad file, if they do not follow from its path and build id.
    pub breakpad_name: Option<(String, String)>,
    pub breakpad: Option<Box<breakpad::Tables>>,
    /// The address of its first byte.
    pub base: u64,
    pub segments: Vec<Segment>,
    pub sections: Vec<Section>,
    symbols: OnceLock<Symbols>,
    /// What could not be read, found as the file is used.
    problems: Mutex<Vec<String>>,
}

impl Image {
    pub fn open(path: &Path) -> Result<Self> {
        Self::parse(path.to_owned(), Bytes::open(path)?)
    }

    /// An image with no tables.
    pub fn bare(path: PathBuf, data: Bytes, format: Format) -> Self {
        Self {
            path,
            data,
            format,
            arch: None,
            address_size: 8,
            entry: 0,
            build_id: None,
            breakpad_name: None,
            breakpad: None,
            base: 0,
            segments: Vec::new(),
            sections: Vec::new(),
            symbols: OnceLock::new(),
            problems: Mutex::default(),
        }
    }

    pub fn parse(path: PathBuf, data: Bytes) -> Result<Self> {
        if macho::is_macho(&data) {
            return macho::parse(path, data);
        }
        if !data.starts_with(elf::MAGIC) && !data.is_empty() {
            return breakpad::parse(&path, &data, 0)
                .or_else(|| symbol_file::parse(&path, &data))
                .ok_or_else(|| Error::file(&path, "is not an ELF, Mach-O or symbol file"));
        }
        let headers = elf::Headers::parse(&data).map_err(|cause| Error::file(&path, cause))?;
        if headers.is_core {
            return Err(Error::file(&path, "is a core file, not a program or library"));
        }
        let mut image = Self::bare(path, data, if headers.is_relocatable { Format::Relocatable } else { Format::Elf });
        (image.arch, image.address_size) = (headers.arch, headers.address_size);
        (image.entry, image.segments) = (headers.entry, headers.segments);
        match elf::sections(&image.data) {
            Some(sections) => image.sections = sections,
            None => image.note_problem("its section table is damaged or cut off"),
        }
        if headers.is_relocatable {
            relocate::lay_out(&mut image.sections);
        }
        image.build_id = image.find_build_id();
        image.base = image.loads().map(|load| load.address.wrapping_sub(load.offset)).min().unwrap_or(0);
        Ok(image)
    }

    /// Its identity alone, by which its debug files are found.
    pub fn without_contents(&self) -> Self {
        let bare = Self::bare(self.path.clone(), Bytes::Owned(Vec::new()), Format::Index);
        Self { build_id: self.build_id.clone(), breakpad_name: self.breakpad_name.clone(), base: self.base, ..bare }
    }

    pub fn is_mapped(&self) -> bool {
        matches!(self.data, Bytes::Mapped(_))
    }

    /// For a file without a build id, Breakpad folds the first page of its code into 16 bytes.
    pub fn is_identified_by(&self, id: &[u8]) -> bool {
        let folded = || {
            let mut folded = [0; 16];
            self.section_data(".text")?
                .iter()
                .take(4096)
                .enumerate()
                .for_each(|(index, byte)| folded[index % 16] ^= byte);
            Some(folded)
        };
        self.build_id.as_ref().map_or_else(|| folded().is_some_and(|folded| folded == id), |own| own == id)
    }

    pub fn has_dwarf(&self) -> bool {
        self.section(".debug_info").is_some()
    }

    /// The symbol table that Fedora and others keep compressed in a stripped binary.
    pub fn mini_debug_info(&self) -> Option<Self> {
        let reader = lzma_rust2::XzReader::new_mem_limit(self.section_data(".gnu_debugdata")?, true, 256 << 10);
        let mut data = Vec::new();
        let read = std::io::Read::read_to_end(&mut std::io::Read::take(reader, MAX_MINI_DEBUG_INFO), &mut data);
        let image = read.ok().and_then(|_| Self::parse(self.path.clone(), Bytes::Owned(data)).ok());
        if image.is_none() {
            self.note_problem("section .gnu_debugdata cannot be decompressed");
        }
        image
    }

    fn find_build_id(&self) -> Option<Vec<u8>> {
        let notes = self.segments.iter().filter(|segment| segment.kind == SegmentKind::Note);
        let in_segments = notes.filter_map(|segment| self.segment_data(segment));
        self.section_data(".note.gnu.build-id").into_iter().chain(in_segments).find_map(elf::build_id)
    }

    pub fn data(&self) -> &[u8] {
        &self.data
    }

    pub fn section(&self, name: &str) -> Option<&Section> {
        self.sections.iter().find(|section| section.name == name && section.has_data())
    }

    /// The uncompressed contents of a section, as a linker would leave them.
    pub fn section_data(&self, name: &str) -> Option<&[u8]> {
        let section = self.section(name)?;
        if self.format == Format::Relocatable && name.starts_with(".debug_") {
            return Some(section.linked.get_or_init(|| relocate::link(self, name)));
        }
        self.contents(section)
    }

    /// A section as the file stores it, perhaps compressed.
    pub fn stored_section(&self, name: &str) -> Option<&[u8]> {
        self.section(name)?.stored(&self.data)
    }

    pub fn contents<'a>(&'a self, section: &'a Section) -> Option<&'a [u8]> {
        let problem = |cause| self.note_problem(format!("section {} {cause}", section.name));
        section.contents(&self.data).map_err(problem).ok()
    }

    /// Says that `part` will not be read again soon, so it need not count as resident memory.
    pub fn release(&self, part: &[u8]) {
        self.data.release(part);
    }

    pub fn segment(&self, kind: SegmentKind) -> Option<&Segment> {
        self.segments.iter().find(|segment| segment.kind == kind)
    }

    pub fn segment_data(&self, segment: &Segment) -> Option<&[u8]> {
        bytes::slice(&self.data, segment.offset, segment.file_size)
    }

    pub fn loads(&self) -> impl Iterator<Item = &Segment> {
        self.segments.iter().filter(|segment| segment.kind == SegmentKind::Load)
    }

    /// The file's bytes from `address` to the end of its segment.
    pub fn bytes_from(&self, address: u64) -> Option<&[u8]> {
        let segment = self.loads().find(|segment| address.wrapping_sub(segment.address) < segment.file_size)?;
        self.segment_data(segment)?.get((address - segment.address) as usize..)
    }

    /// Where the file has instructions.
    pub fn code_ranges(&self) -> Vec<Range<u64>> {
        if self.sections.is_empty() {
            return self.loads().filter(|segment| segment.permissions.execute).map(Segment::range).collect();
        }
        self.sections.iter().filter(|section| section.is_code()).map(Section::range).collect()
    }

    pub fn symbols(&self) -> &Symbols {
        self.symbols.get_or_init(|| {
            let all = match self.format {
                Format::MachO => macho::symbols(self),
                _ => elf::symbols(self).or_else(|| dynamic::symbols(self)),
            };
            Symbols::new(all.unwrap_or_default())
        })
    }

    fn string_at(&self, offset: usize) -> &[u8] {
        crate::text::until_nul(self.data.get(offset..).unwrap_or_default())
    }

    pub fn symbol_name(&self, symbol: &Symbol) -> &[u8] {
        let name = self.string_at(symbol.name_offset);
        // A symbol table spells a versioned symbol `name@@VERSION`.
        &name[..memchr::memchr(b'@', name).unwrap_or(name.len())]
    }

    /// The source file that the symbol table names for a local symbol.
    pub fn symbol_source(&self, symbol: &Symbol) -> Option<&[u8]> {
        symbol.source_offset.map(|offset| self.string_at(offset.get())).filter(|name| !name.is_empty())
    }

    pub fn symbol_named(&self, name: &[u8]) -> Option<&Symbol> {
        self.symbols().iter().find(|symbol| {
            self.data.get(symbol.name_offset..).is_some_and(|text| text.starts_with(name))
                && self.symbol_name(symbol) == name
        })
    }

    pub fn note_problem(&self, problem: impl std::fmt::Display) {
        let problem = format!("{}: {problem}", self.path.display());
        if let Ok(mut problems) = self.problems.lock()
            && !problems.contains(&problem)
        {
            problems.push(problem);
        }
    }

    pub fn problems(&self) -> Vec<String> {
        self.problems.lock().map(|problems| problems.clone()).unwrap_or_default()
    }
}
