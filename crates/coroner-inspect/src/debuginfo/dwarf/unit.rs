//! One compilation or type unit, with the tables that are built from it on demand.

use std::ops::Range;
use std::sync::OnceLock;

use gimli::{DebugAddrIndex, DebugInfoOffset, UnitOffset, constants as dw};

use super::file::DwarfFile;
use super::lines::{FileTable, LineTable};
use super::outline::Outline;
use super::scopes::Scopes;
use super::statements::Statements;
use super::walker::{Shapes, Walker};
use super::{AttributeValue, Die, Dwarf, Slice};
use crate::debuginfo::SourceFile;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Language {
    C,
    Cpp,
    Rust,
    Go,
    Assembly,
    Other,
}

pub(super) struct Unit {
    pub raw: gimli::Unit<Slice>,
    /// For a skeleton, the file and index of the real unit.
    pub split: OnceLock<Option<Box<(DwarfFile, usize)>>>,
    language: OnceLock<Option<Language>>,
    /// dwz's partial units name no language, and take that of the first unit that refers to them.
    inherited_language: OnceLock<Language>,
    shapes: OnceLock<Shapes>,
    files: OnceLock<FileTable>,
    lines: OnceLock<LineTable>,
    statements: OnceLock<Statements>,
    scopes: OnceLock<Scopes>,
    outline: OnceLock<Outline>,
}

impl Unit {
    pub fn new(raw: gimli::Unit<Slice>) -> Self {
        Self {
            raw,
            split: OnceLock::new(),
            language: OnceLock::new(),
            inherited_language: OnceLock::new(),
            shapes: OnceLock::new(),
            files: OnceLock::new(),
            lines: OnceLock::new(),
            statements: OnceLock::new(),
            scopes: OnceLock::new(),
            outline: OnceLock::new(),
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct UnitRef<'a> {
    pub(super) dwarf: &'a Dwarf,
    pub(super) file: &'a DwarfFile,
    pub(super) unit: &'a Unit,
}

impl<'a> UnitRef<'a> {
    pub(super) fn raw(self) -> &'a gimli::Unit<Slice> {
        &self.unit.raw
    }

    pub fn encoding(self) -> gimli::Encoding {
        self.raw().encoding()
    }

    pub fn is_x86(self) -> bool {
        self.dwarf.image().arch == Some(coroner_core::Arch::X86_64)
    }

    /// The whole, whose other units may define what this one only declares.
    pub fn program(self) -> &'a Dwarf {
        self.dwarf
    }

    pub fn die(self, offset: UnitOffset) -> Option<Die<'a>> {
        Die::read(self, offset)
    }

    pub fn die_in_file(self, offset: DebugInfoOffset) -> Option<Die<'a>> {
        self.die_in(self.file, offset)
    }

    pub(super) fn die_in(self, file: &'a DwarfFile, offset: DebugInfoOffset) -> Option<Die<'a>> {
        let other = self.dwarf.unit_in(file, file.index_containing(offset)?)?;
        other.unit.inherited_language.get_or_init(|| self.language());
        other.die(offset.to_unit_offset(&other.raw().header)?)
    }

    pub(super) fn type_with_signature(self, signature: gimli::DebugTypeSignature) -> Option<Die<'a>> {
        let find = |file: &'a DwarfFile| {
            file.type_with_signature(signature).and_then(|(unit, offset)| Self { file, unit, ..self }.die(offset))
        };
        find(self.file).or_else(|| find(self.dwarf.packaged_type(signature)?))
    }

    pub fn root(self) -> Option<Die<'a>> {
        self.die(self.raw().header.root_offset())
    }

    pub(super) fn walk(self, from: UnitOffset) -> Walker<'a> {
        Walker::new(self.raw(), self.unit.shapes.get_or_init(|| Shapes::new(self.raw())), from)
    }

    pub fn language(self) -> Language {
        let own = self.unit.language.get_or_init(|| {
            let AttributeValue::Language(language) = self.root()?.attribute(dw::DW_AT_language)? else { return None };
            Some(match language.static_string().and_then(|name| name.strip_prefix("DW_LANG_")).unwrap_or_default() {
                "C" | "C89" | "C99" | "C11" | "C17" | "C23" => Language::C,
                "Rust" => Language::Rust,
                "Go" => Language::Go,
                "Mips_Assembler" | "Assembly" => Language::Assembly,
                name if name.starts_with("C_plus_plus") => Language::Cpp,
                _ => Language::Other,
            })
        });
        own.or_else(|| self.unit.inherited_language.get().copied()).unwrap_or(Language::Other)
    }

    pub(super) fn string(self, value: AttributeValue) -> Option<&'a [u8]> {
        self.file.sections.attr_string(self.raw(), value).ok().map(|text| text.slice())
    }

    pub(super) fn address(self, value: AttributeValue) -> Option<u64> {
        self.file.sections.attr_address(self.raw(), value).ok()?
    }

    pub fn indexed_address(self, index: DebugAddrIndex) -> Option<u64> {
        self.file.sections.address(self.raw(), index).ok()
    }

    pub fn source_file(self, index: u64) -> Option<&'a SourceFile> {
        self.files().get(self, index)
    }

    pub(super) fn files(self) -> &'a FileTable {
        self.unit.files.get_or_init(|| FileTable::new(self))
    }

    pub(super) fn lines(self) -> &'a LineTable {
        self.unit.lines.get_or_init(|| LineTable::new(self))
    }

    pub(super) fn statements(self) -> &'a Statements {
        self.unit.statements.get_or_init(|| Statements::new(self))
    }

    pub(super) fn scopes(self) -> &'a Scopes {
        self.unit.scopes.get_or_init(|| Scopes::new(self))
    }

    pub(super) fn outline(self) -> &'a Outline {
        self.unit.outline.get_or_init(|| Outline::new(self))
    }

    /// The addresses at which the line or the scope changes.
    pub fn boundaries(self) -> Vec<u64> {
        self.lines().boundaries().chain(self.scopes().boundaries()).collect()
    }

    /// The code that the unit describes. Some assemblers say that only in the line table.
    pub(super) fn code_ranges(self) -> Vec<Range<u64>> {
        let Some(root) = self.root() else { return Vec::new() };
        if root.has(dw::DW_AT_ranges) || root.has(dw::DW_AT_high_pc) {
            return root.ranges();
        }
        self.lines().code_ranges()
    }
}

/// The attributes that give an entry's code, gathered in any order.
#[derive(Default)]
pub(super) struct CodeAttributes {
    pub low: Option<AttributeValue>,
    pub high: Option<AttributeValue>,
    pub list: Option<AttributeValue>,
}

impl CodeAttributes {
    /// Visits the ranges that the linker kept.
    pub fn for_each_range(self, unit: UnitRef, mut visit: impl FnMut(Range<u64>)) -> Option<()> {
        let mut visit_live = |range| _ = unit.dwarf.is_live(&range).then(|| visit(range));
        if let Some(list) = self.list {
            let ranges = unit.file.sections.attr_ranges(unit.raw(), list).ok()??;
            ranges.map_while(Result::ok).for_each(|range| visit_live(range.begin..range.end));
        } else {
            let (start, high) = (unit.address(self.low?)?, self.high?);
            visit_live(start..unit.address(high).or_else(|| start.checked_add(high.udata_value()?))?);
        }
        Some(())
    }
}
