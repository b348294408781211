//! Into the `object` crate's ELF and Mach-O files.

use std::path::Path;

use object::write::{self, Object, SectionId, StandardSegment, SymbolId, SymbolSection};
use object::{
    Architecture, BinaryFormat, RelocationEncoding, RelocationFlags, RelocationKind, SectionFlags, SectionKind,
};
use object::{SymbolFlags, SymbolKind, SymbolScope, elf, macho};
use rustc_hash::FxHashMap;

use crate::error::require;
use crate::write::{Pointers, Style};
use crate::{Address, Arch, Error, Relocation, Result, Section, Unit, Value};

impl Unit {
    /// Adds the sections to an ELF or Mach-O object, which must define the symbols of the functions already.
    /// For Mach-O, do this last.
    pub fn write_object(&self, object: &mut Object) -> Result<()> {
        let pointers = if object.format() == BinaryFormat::MachO { Pointers::Relative64 } else { Pointers::Relative32 };
        self.add_sections(self.write(Style { pointers, ..self.style() })?.sections, object)
    }

    /// The same for ELF with a separate debug file, whose contents it returns. See [`Self::split_sections`].
    pub fn write_split_object(&self, object: &mut Object, path: impl AsRef<Path>) -> Result<Vec<u8>> {
        require!(
            object.format() == BinaryFormat::Elf,
            "a separate debug file needs ELF; for Mach-O, run dsymutil after linking"
        );
        let (sections, file) = self.split_sections(path)?;
        self.add_sections(sections, object).map(|()| file)
    }

    fn add_sections(&self, mut sections: Vec<Section>, object: &mut Object) -> Result<()> {
        let (format, architecture) = (object.format(), object.architecture());
        let is_elf = format == BinaryFormat::Elf;
        require!(is_elf || format == BinaryFormat::MachO, "{format:?} objects are not supported; ELF and Mach-O are");
        require!(is_elf || !self.is_compressed, "only the sections of ELF can be compressed");
        let expected = match self.arch {
            Arch::X86_64 => Architecture::X86_64,
            Arch::AArch64 => Architecture::Aarch64,
            Arch::RiscV64 => Architecture::Riscv64,
        };
        require!(architecture == expected, "the unit is for {expected:?}, but the object is for {architecture:?}");
        let symbols = self.find_symbols(object)?;

        let mut ids = Vec::new();
        for section in &mut sections {
            let id = if is_elf {
                add_elf_section(section, self.is_compressed, object)
            } else {
                add_macho_section(section, object)
            };
            ids.push((section.name, id));
        }
        let layout = if is_elf { FxHashMap::default() } else { macho_layout(object)? };
        let mut linker = Linker {
            object,
            symbols,
            layout,
            sections: ids,
            labels: FxHashMap::default(),
            may_shrink: self.may_shrink,
        };
        for (index, section) in sections.iter().enumerate() {
            let id = linker.sections[index].1;
            for relocation in &section.relocations {
                if is_elf { linker.relocate_elf(id, relocation) } else { linker.relocate_macho(id, relocation) }?;
            }
        }
        Ok(())
    }

    /// By the address of each name in the unit, which is faster to look up than its text.
    fn find_symbols(&self, object: &Object) -> Result<FxHashMap<*const u8, SymbolId>> {
        let mut found = FxHashMap::with_capacity_and_hasher(self.symbols.count(), Default::default());
        for name in (1..self.symbols.count() as u32).map(|index| self.symbols.get(crate::unit::strings::Name(index))) {
            let id = object.symbol_id(name.as_bytes());
            found.insert(
                name.as_ptr(),
                id.ok_or_else(|| Error::new(format_args!("the object has no symbol `{name}`")))?,
            );
        }
        for extent in self.functions.iter().filter_map(|function| function.extent) {
            let name = self.symbols.get(extent.symbol);
            let symbol = object.symbol(found[&name.as_ptr()]);
            require!(symbol.section.id().is_some(), "the object does not define function `{name}`");
            let is_too_long = extent.end.label().is_none() && symbol.size != 0 && u64::from(extent.end.0) > symbol.size;
            require!(
                !is_too_long,
                "function `{name}` is said to have {} bytes, but its symbol has {}",
                extent.end.0,
                symbol.size
            );
        }
        Ok(found)
    }
}

fn add_elf_section(section: &mut Section, may_compress: bool, object: &mut Object) -> SectionId {
    let kind = match section.name {
        ".eh_frame" if object.architecture() == Architecture::X86_64 => SectionKind::Elf(elf::SHT_X86_64_UNWIND),
        ".eh_frame" => SectionKind::ReadOnlyData,
        // Strings are not marked for merging. GNU ld would let them share tails, which LLVM's verifier rejects.
        _ => SectionKind::Debug,
    };
    let id = object.add_section(Vec::new(), section.name.into(), kind);
    let (mut bytes, mut alignment) = (std::mem::take(&mut section.bytes), 1);
    if section.name == ".eh_frame" {
        object.section_mut(id).flags = SectionFlags::Elf { sh_flags: elf::SHF_ALLOC.into() };
        alignment = 4;
    } else if may_compress {
        let mut compressed = [elf::ELFCOMPRESS_ZLIB.into(), bytes.len() as u64, 1].map(u64::to_le_bytes).concat();
        compressed.extend(miniz_oxide::deflate::compress_to_vec_zlib(&bytes, 6));
        if compressed.len() < bytes.len()
            && let SectionFlags::Elf { sh_flags } = object.section_flags_mut(id)
        {
            *sh_flags |= u64::from(elf::SHF_COMPRESSED);
            (bytes, alignment) = (compressed, 8);
        }
    }
    object.set_section_data(id, bytes, alignment);
    id
}

fn add_macho_section(section: &mut Section, object: &mut Object) -> SectionId {
    let mut name = section.name.replacen('.', "__", 1).into_bytes();
    name.truncate(16);
    let is_loaded = section.name == ".eh_frame";
    let segment = object.segment_name(if is_loaded { StandardSegment::Text } else { StandardSegment::Debug });
    let id = object.add_section(
        segment.into(),
        name,
        if is_loaded { SectionKind::ReadOnlyData } else { SectionKind::Debug },
    );
    if is_loaded {
        let flags =
            macho::S_COALESCED | macho::S_ATTR_NO_TOC | macho::S_ATTR_STRIP_STATIC_SYMS | macho::S_ATTR_LIVE_SUPPORT;
        object.section_mut(id).flags = SectionFlags::MachO { flags };
    }
    object.set_section_data(id, std::mem::take(&mut section.bytes), if is_loaded { 8 } else { 1 });
    id
}

/// The address of each symbol. Debuggers read Mach-O objects without relocating them, so it must be in place.
fn macho_layout(object: &Object) -> Result<FxHashMap<Vec<u8>, u64>> {
    use object::{Object, ObjectSymbol};
    let bytes = object.write().map_err(Error::new)?;
    let file = object::File::parse(&*bytes).map_err(Error::new)?;
    Ok(file.symbols().filter_map(|symbol| Some((symbol.name_bytes().ok()?.to_vec(), symbol.address()))).collect())
}

struct Linker<'a, 'b> {
    object: &'a mut Object<'b>,
    symbols: FxHashMap<*const u8, SymbolId>,
    layout: FxHashMap<Vec<u8>, u64>,
    sections: Vec<(&'static str, SectionId)>,
    labels: FxHashMap<(SectionId, u64), SymbolId>,
    may_shrink: bool,
}

fn generic(kind: RelocationKind, size: u8) -> RelocationFlags {
    RelocationFlags::Generic { kind, encoding: RelocationEncoding::Generic, size: 8 * size }
}

impl Linker<'_, '_> {
    /// A local symbol. ELF's tools know to pass over this name, and Mach-O's over any that starts with `l`.
    fn label(&mut self, section: SectionId, value: u64) -> SymbolId {
        *self.labels.entry((section, value)).or_insert_with(|| {
            let is_elf = self.object.format() == BinaryFormat::Elf;
            let (kind, name) =
                if is_elf { (SymbolKind::Label, ".L0 ".into()) } else { (SymbolKind::Data, format!("l_frame{value}")) };
            let (section, scope, flags) =
                (SymbolSection::Section(section), SymbolScope::Compilation, SymbolFlags::None);
            let id = self.object.add_symbol(write::Symbol {
                name: Vec::new(),
                value,
                size: 0,
                kind,
                scope,
                weak: false,
                section,
                flags,
            });
            self.object.symbol_mut(id).name = name.into();
            id
        })
    }

    fn symbol(&self, address: Address) -> SymbolId {
        self.symbols[&address.symbol.as_ptr()]
    }

    /// The section and offset of an address that the object defines.
    fn place(&self, address: Address) -> Option<(SectionId, u64)> {
        let symbol = self.object.symbol(self.symbol(address));
        Some((symbol.section.id()?, symbol.value + u64::from(address.offset)))
    }

    /// A symbol and an addend. The function's own symbol will not do, since another object may override it.
    fn elf_target(&mut self, address: Address) -> (SymbolId, i64) {
        match self.place(address) {
            // When code shrinks, the linker moves symbols, but leaves addends alone.
            Some((section, offset)) if self.may_shrink => (self.label(section, offset), 0),
            Some((section, offset)) => (self.object.section_symbol(section), offset as i64),
            None => (self.symbol(address), address.offset.into()),
        }
    }

    fn add(
        &mut self,
        section: SectionId,
        offset: u32,
        (symbol, addend): (SymbolId, i64),
        flags: RelocationFlags,
    ) -> Result<()> {
        self.object
            .add_relocation(section, write::Relocation { offset: offset.into(), symbol, addend, flags })
            .map_err(Error::new)
    }

    fn relocate_elf(&mut self, section: SectionId, &Relocation { offset, size, value }: &Relocation) -> Result<()> {
        let (target, kind) = match value {
            Value::Absolute(address) => (self.elf_target(address), RelocationKind::Absolute),
            Value::Relative(address) => (self.elf_target(address), RelocationKind::Relative),
            Value::Offset(name, addend) => {
                let target = self.sections.iter().find(|(other, _)| *other == name).map_or(section, |&(_, id)| id);
                ((self.object.section_symbol(target), addend.into()), RelocationKind::Absolute)
            }
            Value::Distance(to, from) => {
                require!(self.may_shrink, "label `{}` is for assembler text; an object needs offsets", to.symbol);
                for (address, first) in [(to, elf::R_RISCV_ADD8), (from, elf::R_RISCV_SUB8)] {
                    let target = self.elf_target(address);
                    self.add(section, offset, target, RelocationFlags::Elf { r_type: first + size.ilog2() })?;
                }
                return Ok(());
            }
        };
        self.add(section, offset, target, generic(kind, size))
    }

    fn relocate_macho(&mut self, section: SectionId, &Relocation { offset, size, value }: &Relocation) -> Result<()> {
        let flags = generic(RelocationKind::Absolute, size);
        match value {
            Value::Absolute(address) => {
                let symbol = self.symbol(address);
                let (symbol, start) = match self.place(address).zip(self.layout.get(&self.object.symbol(symbol).name)) {
                    Some(((section, _), &start)) => (self.object.section_symbol(section), start as i64),
                    None => (symbol, 0),
                };
                self.add(section, offset, (symbol, start + i64::from(address.offset)), flags)
            }
            Value::Relative(address) => {
                // The linker takes the section apart by entries, so the label must be in this one.
                const FROM_ENTRY: u32 = 8;
                let entry = self.label(section, (offset - FROM_ENTRY).into());
                let relocation = write::Relocation {
                    offset: offset.into(),
                    symbol: self.symbol(address),
                    addend: -i64::from(FROM_ENTRY),
                    flags,
                };
                self.object.add_relocation_with_subtractor(section, relocation, Some(entry)).map_err(Error::new)
            }
            // The linker leaves debug sections in the object.
            Value::Offset(..) => Ok(()),
            Value::Distance(to, _) => {
                Err(Error::new(format_args!("label `{}` is for assembler text; an object needs offsets", to.symbol)))
            }
        }
    }
}
