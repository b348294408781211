//! Object files: their segments, sections and symbols, with no knowledge of DWARF.

mod dynamic;
pub(crate) mod elf;
mod section;
mod symbols;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};

use coroner_core::Arch;
pub(crate) use elf::{Segment, SegmentKind};
pub(crate) use section::Section;
pub(crate) use symbols::{Symbol, SymbolKind, Symbols};

use crate::bytes::{self, Bytes};
use crate::{Error, Result};

/// An executable, library or separate debug file.
pub(crate) struct Image {
    pub path: PathBuf,
    data: Bytes,
    pub arch: Option<Arch>,
    pub entry: u64,
    pub build_id: Option<Vec<u8>>,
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

    pub fn parse(path: PathBuf, data: Bytes) -> Result<Self> {
        let headers = elf::Headers::parse(&data).map_err(|cause| Error::file(&path, cause))?;
        if headers.is_core {
            return Err(Error::file(&path, "is a core file, not a program or library"));
        }
        let mut image = Self {
            path,
            arch: headers.arch,
            entry: headers.entry,
            build_id: None,
            segments: headers.segments,
            sections: Vec::new(),
            symbols: OnceLock::new(),
            problems: Mutex::default(),
            data,
        };
        match elf::sections(&image.data) {
            Some(sections) => image.sections = sections,
            None => image.note_problem("its section table is damaged or cut off"),
        }
        image.build_id = image.find_build_id();
        Ok(image)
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

    /// The uncompressed contents of a section.
    pub fn section_data(&self, name: &str) -> Option<&[u8]> {
        self.contents(self.section(name)?)
    }

    pub fn contents<'a>(&'a self, section: &'a Section) -> Option<&'a [u8]> {
        let problem = |cause| self.note_problem(format!("section {} {cause}", section.name));
        section.contents(&self.data).map_err(problem).ok()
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
        self.sections.iter().filter(|section| section.is_code).map(Section::range).collect()
    }

    pub fn symbols(&self) -> &Symbols {
        self.symbols
            .get_or_init(|| Symbols::new(elf::symbols(self).or_else(|| dynamic::symbols(self)).unwrap_or_default()))
    }

    pub fn symbol_name(&self, symbol: &Symbol) -> &[u8] {
        let name = crate::text::until_nul(self.data.get(symbol.name_offset..).unwrap_or_default());
        // A symbol table spells a versioned symbol `name@@VERSION`.
        &name[..memchr::memchr(b'@', name).unwrap_or(name.len())]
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
