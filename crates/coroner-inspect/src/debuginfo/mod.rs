//! What a binary says about itself: lines, functions, variables, types, symbols and unwind rules.

mod address;
mod call_site;
pub(crate) mod demangle;
pub(crate) mod dwarf;
mod function;
pub(crate) mod image;
mod member;
pub(crate) mod range_map;
pub(crate) mod search;
mod source_location;
mod type_name;
pub(crate) mod types;
mod unwind_tables;
mod variable;

use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, OnceLock};

pub use address::FileAddress;
pub(crate) use call_site::CallSite;
use coroner_core::unwind::Rule;
use dwarf::{DwarfFile, NameKind};
pub use function::{Function, SourceFrame};
use image::{Image, Symbol};
pub use member::Member;
pub use search::SearchPaths;
pub use source_location::{SourceFile, SourceLocation};
pub use types::{Type, TypeKind};
use unwind_tables::{Format, UnwindTable};
pub use variable::Variable;

use crate::Result;

/// The debug info of one executable or library.
///
/// Opening one reads only the file's headers; each query then parses the parts that it needs. It
/// can be shared between threads.
pub struct DebugInfo {
    binary: Arc<Image>,
    search: Arc<SearchPaths>,
    separate: OnceLock<Option<Arc<Image>>>,
    dwarf: OnceLock<Option<DwarfFile>>,
    eh_frame: UnwindTable,
    debug_frame: OnceLock<UnwindTable>,
}

/// A symbol with its name.
#[derive(Clone, Copy)]
pub(crate) struct NamedSymbol<'a> {
    pub name: &'a [u8],
    pub symbol: &'a Symbol,
}

impl NamedSymbol<'_> {
    pub fn source_name(&self) -> String {
        demangle::demangle(self.name, demangle::Detail::Name).unwrap_or_else(|| crate::text::lossy(self.name))
    }
}

impl DebugInfo {
    /// Opens a binary, looking for separate debug files in the usual places.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, &SearchPaths::default())
    }

    /// Opens a binary, looking for separate debug files in `search` as well.
    pub fn open_with(path: impl AsRef<Path>, search: &SearchPaths) -> Result<Self> {
        Ok(Self::new(Image::open(path.as_ref())?, Arc::new(search.clone())))
    }

    pub(crate) fn new(binary: Image, search: Arc<SearchPaths>) -> Self {
        let binary = Arc::new(binary);
        Self {
            eh_frame: UnwindTable::new(binary.clone(), Format::EhFrame),
            debug_frame: OnceLock::new(),
            separate: OnceLock::new(),
            dwarf: OnceLock::new(),
            binary,
            search,
        }
    }

    /// The build id, which ties a binary to its debug files and crashes.
    pub fn build_id(&self) -> Option<&[u8]> {
        self.binary.build_id.as_deref()
    }

    /// Whether DWARF was found, in the binary or in a separate file.
    pub fn has_dwarf(&self) -> bool {
        search::has_dwarf(self.debug_image())
    }

    /// The parts that queries so far have found damaged, missing or mismatched.
    pub fn warnings(&self) -> Vec<String> {
        self.separate.get().into_iter().flatten().chain([&self.binary]).flat_map(|image| image.problems()).collect()
    }

    /// The source line of the instruction at `address`. In inlined code, that is the innermost one.
    pub fn line_at(&self, address: FileAddress) -> Option<SourceLocation<'_>> {
        self.dwarf()?.units_at(address.0).find_map(|unit| unit.line_at(address.0))
    }

    /// Where the code of a line begins, in order. A line that was inlined, or split by the
    /// optimiser, has several addresses. `file` may be any tail of the source's path.
    pub fn addresses_of_line(&self, file: impl AsRef<Path>, line: u32) -> Vec<FileAddress> {
        let units = self.dwarf().into_iter().flat_map(DwarfFile::units);
        let mut addresses: Vec<_> =
            units.flat_map(|unit| unit.statements_on(file.as_ref(), line)).map(FileAddress).collect();
        addresses.sort_unstable();
        addresses.dedup();
        addresses
    }

    /// The calls that are active at `address`: the inlined ones from the innermost, then the
    /// function that holds them.
    pub fn frames_at(&self, address: FileAddress) -> Vec<SourceFrame<'_>> {
        for unit in self.dwarf().into_iter().flat_map(|dwarf| dwarf.units_at(address.0)) {
            let mut location = unit.line_at(address.0);
            let frame = |(die, call)| SourceFrame {
                function: Some(Function { die }),
                location: std::mem::replace(&mut location, call),
            };
            let mut frames: Vec<_> = unit.scopes_at(address.0).map(frame).collect();
            if frames.is_empty() && location.is_some() {
                frames.push(SourceFrame { function: None, location });
            }
            if !frames.is_empty() {
                return frames;
            }
        }
        Vec::new()
    }

    /// The function whose code holds `address`, never an inlined call.
    pub fn function_at(&self, address: FileAddress) -> Option<Function<'_>> {
        let (die, _) = self.dwarf()?.units_at(address.0).find_map(|unit| unit.scopes_at(address.0).last())?;
        Some(Function { die })
    }

    /// The parameters and local variables of the innermost call at `address`.
    pub fn variables_at(&self, address: FileAddress) -> Vec<Variable<'_>> {
        let function = self.frames_at(address).first().and_then(|frame| frame.function);
        function.map(|function| function.variables_at(address)).unwrap_or_default()
    }

    /// The definition of a global or thread-local variable, by its unqualified name.
    pub fn global_variable(&self, name: &str) -> Option<Variable<'_>> {
        let candidates = self.dwarf()?.units().flat_map(|unit| unit.named(NameKind::Variable, name.as_bytes()));
        candidates.filter_map(Variable::new).find(Variable::is_defined)
    }

    pub(crate) fn binary(&self) -> &Image {
        &self.binary
    }

    /// The file that holds the debug info, or the binary if there is none.
    pub(crate) fn debug_image(&self) -> &Arc<Image> {
        let find = || {
            if search::has_dwarf(&self.binary) { None } else { self.search.debug_file(&self.binary).map(Arc::new) }
        };
        self.separate.get_or_init(find).as_ref().unwrap_or(&self.binary)
    }

    fn dwarf(&self) -> Option<&DwarfFile> {
        self.dwarf.get_or_init(|| self.has_dwarf().then(|| DwarfFile::new(self.debug_image().clone()))).as_ref()
    }

    /// The files that may have symbols, the fullest first.
    fn symbol_images(&self) -> impl Iterator<Item = &Image> {
        let debug = self.debug_image();
        [Some(debug), (!Arc::ptr_eq(debug, &self.binary)).then_some(&self.binary)]
            .into_iter()
            .flatten()
            .map(Arc::as_ref)
    }

    pub(crate) fn symbol_at(&self, address: FileAddress) -> Option<NamedSymbol<'_>> {
        self.symbol_images().find_map(|image| {
            let symbols = image.symbols();
            let found = symbols.at(address.0)?;
            let aliases = symbols.aliases(found.address).filter(|alias| alias.size == found.size);
            // Of `raise`, `gsignal` and `__GI_raise`, people know the first.
            aliases.map(|symbol| NamedSymbol { name: image.symbol_name(symbol), symbol }).min_by_key(|alias| {
                (alias.symbol.is_local, alias.name.iter().take_while(|&&byte| byte == b'_').count(), alias.name.len())
            })
        })
    }

    pub(crate) fn symbol_named(&self, name: &[u8]) -> Option<&Symbol> {
        self.symbol_images().find_map(|image| image.symbol_named(name))
    }

    /// Whether `name` is one of the names of the function that starts at `entry`.
    pub(crate) fn has_alias(&self, entry: FileAddress, name: &[u8]) -> bool {
        self.symbol_images()
            .any(|image| image.symbols().aliases(entry.0).any(|symbol| image.symbol_name(symbol) == name))
    }

    fn unwind_tables(&self) -> impl Iterator<Item = &UnwindTable> {
        let debug_frame = || {
            self.debug_frame.get_or_init(|| {
                let image =
                    if self.binary.section(".debug_frame").is_some() { &self.binary } else { self.debug_image() };
                UnwindTable::new(image.clone(), Format::DebugFrame)
            })
        };
        std::iter::once(&self.eh_frame).chain(std::iter::once_with(debug_frame))
    }

    pub(crate) fn unwind_rule(&self, address: FileAddress) -> Option<Rule<'_>> {
        self.unwind_tables().find_map(|table| table.rule(address.0))
    }

    /// The code of the function around `address`, from whatever the file has. The entry comes first.
    pub(crate) fn code_around(&self, address: FileAddress) -> Vec<Range<u64>> {
        if let Some(function) = self.function_at(address) {
            return function.die.ranges();
        }
        let by_symbol =
            self.symbol_at(address).map(|found| found.symbol.range()).filter(|range| range.contains(&address.0));
        by_symbol.or_else(|| self.unwind_tables().find_map(|table| table.code_range(address.0))).into_iter().collect()
    }
}
