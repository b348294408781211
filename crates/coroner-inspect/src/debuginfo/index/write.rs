//! Builds an index. It records what the ordinary lookup answers at every address where the answer can
//! change, so the two cannot disagree.

use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::{AtomicUsize, Ordering};

use rustc_hash::FxHashMap;

use super::format::{
    self, FILE_SIZE, Fingerprint, Header, ROWS_PER_BLOCK, Row, Tables, difference, push_number, row, scope,
};
use crate::debuginfo::dwarf::{Dwarf, ScopeRef};
use crate::debuginfo::source_frame::SymbolPlace;
use crate::parallel::on_all_cores;
use crate::{DebugInfo, FileAddress, SourceFile, SourceFrame, SourceLocation};

/// `None` if the index would exceed its 32-bit offsets.
pub(super) fn build(info: &DebugInfo, build_id: &[u8]) -> Option<Vec<u8>> {
    let mut writer = Writer::default();
    let mut frames = Vec::new();
    for address in boundaries(info) {
        info.resolve_without_index(FileAddress(address), &mut frames);
        let row = writer.row_for(&frames);
        writer.add_row(address, row);
    }
    let header = Header {
        address_size: info.binary.address_size,
        is_complete: info.has_dwarf() && info.debug_image().problems().is_empty(),
        fingerprint: Fingerprint::of(&info.binary),
    };
    let Writer { blocks, files, rows, scopes, strings, .. } = writer;
    format::assemble(header, Tables { build_id: build_id.to_vec(), blocks, files, rows, scopes, strings })
}

fn boundaries(info: &DebugInfo) -> Vec<u64> {
    let symbols = info.symbol_images().flat_map(|image| image.symbols().iter());
    let mut all: Vec<u64> =
        symbols.flat_map(|symbol| [symbol.address, symbol.range().end, symbol.section_end]).collect();
    if let Some(dwarf) = info.dwarf() {
        dwarf.expect_many_lookups();
        all.extend(dwarf.unit_boundaries().chain(in_units(dwarf)));
    }
    all.sort_unstable();
    all.dedup();
    all
}

/// Parsing the units is most of the work.
fn in_units(dwarf: &Dwarf) -> impl Iterator<Item = u64> {
    let next = AtomicUsize::new(0);
    let work = || {
        let indices = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
            .take_while(|&index| index < dwarf.unit_count());
        indices.filter_map(|index| dwarf.code_unit(index)).flat_map(|unit| unit.boundaries()).collect::<Vec<_>>()
    };
    on_all_cores(work).into_iter().flatten()
}

/// The names of a function, by their references.
type Names = (u32, u32);

#[derive(PartialEq, Eq, Hash)]
struct Scope<'a> {
    names: Names,
    symbol: Option<SymbolPlace<'a>>,
    /// The calling scope, and the file, line and column of the call.
    call: Option<(u32, [u32; 3])>,
}

#[derive(Default)]
struct Writer<'a> {
    blocks: Vec<u8>,
    files: Vec<u8>,
    rows: Vec<u8>,
    scopes: Vec<u8>,
    strings: Vec<u8>,
    known_strings: FxHashMap<Vec<u8>, u32>,
    known_files: FxHashMap<Names, u32>,
    known_scopes: FxHashMap<Scope<'a>, u32>,
    /// By address, which spares hashing long texts again for every row.
    seen_files: FxHashMap<*const SourceFile, u32>,
    seen_names: FxHashMap<(*const u8, usize), Names>,
    row_count: usize,
    last: (u64, Row),
}

impl<'a> Writer<'a> {
    fn string(&mut self, text: Option<&[u8]>) -> u32 {
        let Some(text) = text else { return 0 };
        self.known_strings.get(text).copied().unwrap_or_else(|| {
            let reference = self.strings.len() as u32 + 1;
            self.strings.extend(text.iter().chain(&[0]));
            self.known_strings.insert(text.to_vec(), reference);
            reference
        })
    }

    fn file(&mut self, file: &SourceFile) -> u32 {
        if let Some(&number) = self.seen_files.get(&std::ptr::from_ref(file)) {
            return number;
        }
        let (directory, name) = file.path.as_os_str().as_bytes().split_at(file.directory_length);
        let parts = (self.string(Some(name)), self.string(Some(directory)));
        let number = *self.known_files.entry(parts).or_insert_with(|| {
            self.files.extend([parts.0, parts.1].into_iter().flat_map(u32::to_le_bytes));
            (self.files.len() / FILE_SIZE) as u32
        });
        self.seen_files.insert(file, number);
        number
    }

    fn place(&mut self, location: Option<SourceLocation>) -> [u32; 3] {
        location.map_or([0; 3], |location| {
            [self.file(location.file), location.line.unwrap_or(0), location.column.unwrap_or(0)]
        })
    }

    fn names(&mut self, frame: &SourceFrame) -> Names {
        // Functions of different classes share a plain name such as `operator()`.
        let is_plain = |scope: &ScopeRef| scope.name().is_some_and(|(_, is_linkage_name)| !is_linkage_name);
        let plain = frame.scope.filter(is_plain).and_then(|_| frame.function());
        let key = (
            frame.raw_name.map_or(std::ptr::null(), <[u8]>::as_ptr),
            plain.map_or(0, |function| function.die.identity()),
        );
        if let Some(&names) = self.seen_names.get(&key) {
            return names;
        }
        let qualified =
            plain.and_then(|function| function.name()).filter(|name| Some(name) != frame.demangled_name().as_ref());
        let names = (self.string(frame.raw_name), self.string(qualified.as_deref().map(str::as_bytes)));
        self.seen_names.insert(key, names);
        names
    }

    fn scope(&mut self, scope: Scope<'a>) -> u32 {
        if let Some(&reference) = self.known_scopes.get(&scope) {
            return reference;
        }
        let reference = self.scopes.len() as u32 + 1;
        let (mut flags, mut numbers) = (0, vec![u64::from(scope.names.0)]);
        if scope.names.1 != 0 {
            flags |= scope::QUALIFIED;
            numbers.push(scope.names.1.into());
        }
        if let Some(symbol) = &scope.symbol {
            flags |= scope::SYMBOL;
            numbers.extend([
                symbol.range.start,
                symbol.range.end - symbol.range.start,
                self.string(symbol.source).into(),
            ]);
        }
        if let Some((caller, place)) = scope.call {
            flags |= scope::INLINED;
            numbers.extend([reference.wrapping_sub(caller)].into_iter().chain(place).map(u64::from));
        }
        self.scopes.push(flags);
        numbers.into_iter().for_each(|number| push_number(&mut self.scopes, number));
        self.known_scopes.insert(scope, reference);
        reference
    }

    fn row_for(&mut self, frames: &[SourceFrame<'a>]) -> Row {
        let (mut call, mut row) = (None, Row::default());
        for frame in frames.iter().rev() {
            let (names, place) = (self.names(frame), self.place(frame.location));
            let scope = if names == (0, 0) && frames.len() == 1 {
                0
            } else {
                self.scope(Scope { names, symbol: frame.symbol.clone(), call })
            };
            let discriminator = frame.location.map_or(0, |location| location.discriminator);
            (call, row) =
                (Some((scope, place)), Row { file: place[0], line: place[1], column: place[2], discriminator, scope });
        }
        row
    }

    fn add_row(&mut self, address: u64, new: Row) {
        if new == self.last.1 {
            return;
        }
        if self.row_count.is_multiple_of(ROWS_PER_BLOCK) {
            self.blocks.extend(address.to_le_bytes().into_iter().chain((self.rows.len() as u32).to_le_bytes()));
            self.last = (address, Row::default());
        }
        let (distance, old, start) = (address - self.last.0, self.last.1, self.rows.len());
        self.rows.push(if distance <= row::DISTANCE.into() { distance as u8 } else { 0 });
        if self.rows[start] == 0 {
            push_number(&mut self.rows, distance);
        }
        let mut field = |flag, is_present, numbers: &[u64]| {
            if is_present {
                self.rows[start] |= flag;
                numbers.iter().for_each(|&number| push_number(&mut self.rows, number));
            }
        };
        field(row::LINE, new.line != old.line, &[difference(old.line, new.line)]);
        field(row::COLUMN, new.column != old.column, &[new.column.into()]);
        field(row::DISCRIMINATOR, new.discriminator != 0, &[new.discriminator.into()]);
        field(
            row::FILE_AND_SCOPE,
            (new.file, new.scope) != (old.file, old.scope),
            &[difference(old.file, new.file), difference(old.scope, new.scope)],
        );
        (self.row_count, self.last) = (self.row_count + 1, (address, new));
    }
}
