//! Assembler text and sections, as C sees them.

use std::ffi::{CString, c_char};
use std::ptr::null;

use rustc_hash::FxHashMap;

use super::{CUnit, Text};
use crate::{Address, Error, Relocation, Section, Value};

#[repr(C)]
struct CRelocation {
    offset: u32,
    size: u8,
    kind: u8,
    symbol: *const c_char,
    from_symbol: *const c_char,
    addend: u32,
    from_addend: u32,
}

#[repr(C)]
struct CSection {
    name: *const c_char,
    bytes: *const u8,
    size: usize,
    relocations: *const CRelocation,
    relocation_count: usize,
}

/// The table, and what it points into.
#[derive(Default)]
struct Sections {
    table: Vec<CSection>,
    strings: FxHashMap<Vec<u8>, CString>,
    contents: Vec<(Vec<u8>, Vec<CRelocation>)>,
}

impl Sections {
    fn string(&mut self, text: &[u8]) -> *const c_char {
        self.strings.entry(text.into()).or_insert_with(|| CString::new(text).unwrap_or_default()).as_ptr()
    }

    fn relocation(&mut self, &Relocation { offset, size, value }: &Relocation) -> CRelocation {
        let (kind, to, from) = match value {
            Value::Absolute(to) => (0, to, None),
            Value::Relative(to) => (1, to, None),
            Value::Distance(to, from) => (2, to, Some(from)),
            Value::Offset(symbol, offset) => (3, Address { symbol, offset }, None),
        };
        let (from_symbol, from_addend) =
            from.map_or((null(), 0), |from| (self.string(from.symbol.as_bytes()), from.offset));
        CRelocation {
            offset,
            size,
            kind,
            symbol: self.string(to.symbol.as_bytes()),
            from_symbol,
            addend: to.offset,
            from_addend,
        }
    }

    fn add(&mut self, name: &[u8], bytes: Vec<u8>, relocations: &[Relocation]) {
        let (name, relocations) =
            (self.string(name), Vec::from_iter(relocations.iter().map(|relocation| self.relocation(relocation))));
        self.table.push(CSection {
            name,
            bytes: bytes.as_ptr(),
            size: bytes.len(),
            relocations: relocations.as_ptr(),
            relocation_count: relocations.len(),
        });
        self.contents.push((bytes, relocations));
    }
}

#[unsafe(no_mangle)]
extern "C" fn coroner_emit_assembly(unit: Option<&mut CUnit>) -> *const c_char {
    let Some(CUnit { unit, output, .. }) = unit else { return null() };
    unit.attempt(null(), |unit| {
        let text = CString::new(unit.assembly()?).map_err(Error::new)?;
        let start = text.as_ptr();
        *output = Box::new(text);
        Ok(start)
    })
}

#[unsafe(no_mangle)]
extern "C" fn coroner_emit_sections(unit: Option<&mut CUnit>, separate_path: Text) -> *const CSection {
    let Some(CUnit { unit, output, .. }) = unit else { return null() };
    unit.attempt(null(), |unit| {
        let (sections, file) = match separate_path.bytes() {
            [] => (unit.sections()?, None),
            _ => unit.split_sections(separate_path.path()).map(|(sections, file)| (sections, Some(file)))?,
        };
        let mut all = Sections::default();
        sections
            .into_iter()
            .for_each(|Section { name, bytes, relocations }| all.add(name.as_bytes(), bytes, &relocations));
        file.into_iter().for_each(|file| all.add(separate_path.bytes(), file, &[]));
        all.table.push(CSection { name: null(), bytes: null(), size: 0, relocations: null(), relocation_count: 0 });
        let start = all.table.as_ptr();
        *output = Box::new(all);
        Ok(start)
    })
}
