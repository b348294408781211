//! Reads what symbolizing needs from a 64-bit Mach-O file.

use std::path::PathBuf;

use object::read::macho::{FatArch, MachOFatFile32, MachOFile64};
use object::{Architecture, LittleEndian, Object, ObjectSection, ObjectSymbol, SectionKind};

use super::section::{Role, Storage};
use super::{Format, Image, Section, Symbol, SymbolKind};
use crate::bytes::Bytes;
use crate::{Error, Result};

const MAGIC: &[u8] = &[0xcf, 0xfa, 0xed, 0xfe];
const UNIVERSAL_MAGIC: &[u8] = &[0xca, 0xfe, 0xba, 0xbe];

pub(super) fn is_macho(data: &[u8]) -> bool {
    data.starts_with(MAGIC) || data.starts_with(UNIVERSAL_MAGIC)
}

/// The file, with its offset in `data`. A universal file gives its AArch64 part, or else its first.
fn open(data: &[u8]) -> Option<(MachOFile64<'_, LittleEndian>, u64)> {
    let part = match MachOFatFile32::parse(data) {
        Ok(universal) => universal
            .arches()
            .iter()
            .min_by_key(|part| part.architecture() != Architecture::Aarch64)?
            .data(data)
            .ok()?,
        Err(_) => data,
    };
    Some((MachOFile64::parse(part).ok()?, (part.as_ptr().addr() - data.as_ptr().addr()) as u64))
}

pub(super) fn parse(path: PathBuf, data: Bytes) -> Result<Image> {
    let (file, start) = open(&data).ok_or_else(|| Error::file(&path, "has damaged or cut-off Mach-O headers"))?;
    let read = |section: object::read::macho::MachOSection64<LittleEndian>| {
        // Names are cut to 16 characters.
        let name = match section.name().unwrap_or_default() {
            "__debug_str_offs" => ".debug_str_offsets".into(),
            other => other.replacen("__", ".", 1),
        };
        let role = match section.kind() {
            SectionKind::Text => Role::Code,
            _ if name.starts_with(".debug_") || name.starts_with(".apple_") => Role::Other,
            _ => Role::Data,
        };
        // A dSYM lists the sections of its program without their contents.
        let range = section.file_range().filter(|&(offset, size)| offset > 0 && size > 0);
        let storage = range.map_or(Storage::Absent, |(offset, size)| Storage::Plain { offset: start + offset, size });
        Section::new(name, section.address(), section.size(), role, storage)
    };
    let (sections, build_id) = (file.sections().map(read).collect(), file.mach_uuid().ok().flatten().map(Vec::from));
    Ok(Image { sections, build_id, ..Image::bare(path, data, Format::MachO) })
}

pub(super) fn symbols(image: &Image) -> Option<Vec<Symbol>> {
    let (file, _) = open(image.data())?;
    let read = |symbol: object::read::macho::MachOSymbol64<LittleEndian>| {
        let section = image
            .sections
            .get(symbol.section_index()?.0.checked_sub(1)?)
            .filter(|section| section.range().contains(&symbol.address()))?;
        // C names have an underscore in front; the assembler's own labels do not.
        let name = symbol.name_bytes().ok()?.strip_prefix(b"_").filter(|_| symbol.is_definition())?;
        Some(Symbol {
            address: symbol.address(),
            size: 0,
            section_end: section.range().end,
            name_offset: name.as_ptr().addr() - image.data().as_ptr().addr(),
            source_offset: None,
            kind: if section.is_code() { SymbolKind::Function } else { SymbolKind::Data },
            is_local: symbol.is_local(),
        })
    };
    Some(file.symbols().filter_map(read).collect())
}
