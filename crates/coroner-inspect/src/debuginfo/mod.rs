//! What a binary says about itself: lines, functions, variables, types, symbols and unwind rules.

mod address;
mod by_name;
mod call_site;
pub(crate) mod demangle;
pub(crate) mod dwarf;
pub(crate) mod find;
mod function;
pub(crate) mod image;
mod index;
mod mapped;
mod member;
pub(crate) mod range_map;
pub(crate) mod shelf;
mod sorted_keys;
mod source_frame;
mod source_location;
mod symbol_lookup;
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
use dwarf::{Dwarf, NameKind};
pub use find::SearchPaths;
pub use function::Function;
use image::Image;
use index::Index;
pub use member::Member;
pub use source_frame::SourceFrame;
pub use source_location::{SourceFile, SourceLocation};
pub(crate) use symbol_lookup::NamedSymbol;
pub use types::{Type, TypeKind};
use unwind_tables::{Format, UnwindTable};
pub use variable::Variable;

use crate::Result;
use crate::bytes::Bytes;

/// The debug info of one executable or library.
///
/// Opening one reads only the file's headers; each query then parses the parts that it needs. It
/// can be shared between threads.
pub struct DebugInfo {
    binary: Arc<Image>,
    search: Arc<SearchPaths>,
    companions: Arc<Companions>,
    index: OnceLock<Option<Index>>,
    eh_frame: UnwindTable,
    debug_frame: OnceLock<UnwindTable>,
}

/// What is found in other files, or is the same for each copy of one build.
#[derive(Default)]
struct Companions {
    local_debug_file: OnceLock<Option<Arc<Image>>>,
    downloaded_debug_file: OnceLock<Option<Arc<Image>>>,
    spare_symbols: OnceLock<Option<Image>>,
    dwarf: OnceLock<Option<Dwarf>>,
}

impl DebugInfo {
    /// Opens an ELF or Mach-O file, a dSYM bundle, a symbol file or an index. Separate debug files
    /// are sought in the usual places on this machine.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, &SearchPaths::default())
    }

    /// Like [`Self::open`], but looks in `search` as well.
    pub fn open_with(path: impl AsRef<Path>, search: &SearchPaths) -> Result<Self> {
        let in_bundle =
            path.as_ref().is_dir().then(|| find::debug_file::bundle_contents(path.as_ref()).pop()).flatten();
        let path = in_bundle.unwrap_or_else(|| path.as_ref().to_owned());
        let (data, search) = (Bytes::open(&path)?, Arc::new(search.clone()));
        if !data.starts_with(index::MAGIC) {
            return Ok(Self::new(Image::parse(path, data)?, search));
        }
        Ok(Self::from_index(Index::parse(&path, data)?, &path, search))
    }

    fn from_index(index: Index, path: &Path, search: Arc<SearchPaths>) -> Self {
        let mut binary = Image::bare(path.to_owned(), Bytes::Owned(Vec::new()), image::Format::Index);
        (binary.build_id, binary.address_size) = (Some(index.build_id().to_vec()), index.address_size());
        Self { index: Some(index).into(), ..Self::new(binary, search) }
    }

    /// What can be found of a binary by its build id alone.
    pub(crate) fn without_binary(name: &Path, build_id: &[u8], search: Arc<SearchPaths>) -> Option<Self> {
        let mut binary = Image::bare(name.to_owned(), Bytes::Owned(Vec::new()), image::Format::Index);
        binary.build_id = Some(build_id.to_vec());
        Some(Self::new(binary, search)).filter(Self::has_companions)
    }

    /// Whether there is more to go by than the binary's own symbol table.
    pub(crate) fn has_companions(&self) -> bool {
        self.index().is_some() || self.has_dwarf() || self.breakpad().is_some()
    }

    /// Whether all that is known is the little that a saved dump keeps.
    pub(crate) fn is_bare_substitute(&self) -> bool {
        self.binary.format == image::Format::Substitute && !self.has_companions()
    }

    pub(crate) fn new(binary: Image, search: Arc<SearchPaths>) -> Self {
        let binary = Arc::new(binary);
        Self {
            eh_frame: UnwindTable::new(binary.clone(), Format::EhFrame),
            debug_frame: OnceLock::new(),
            companions: Arc::default(),
            index: OnceLock::new(),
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
        self.debug_image().has_dwarf()
    }

    /// The parts that queries so far have found damaged, missing or mismatched.
    pub fn warnings(&self) -> Vec<String> {
        let separate = [&self.companions.local_debug_file, &self.companions.downloaded_debug_file]
            .into_iter()
            .filter_map(|file| file.get()?.as_deref());
        let separate = separate.filter(|image| !std::ptr::eq(*image, &*self.binary));
        separate
            .chain(self.companions.spare_symbols.get().into_iter().flatten())
            .chain([&*self.binary])
            .flat_map(Image::problems)
            .collect()
    }

    /// The source line of the instruction at `address`. In inlined code, that is the innermost one.
    pub fn line_at(&self, address: FileAddress) -> Option<SourceLocation<'_>> {
        self.frames_at(address).first()?.location
    }

    /// Where the code of a line begins, in order. A line that was inlined, or split by the
    /// optimiser, has several addresses. `file` may be any tail of the source's path.
    pub fn addresses_of_line(&self, file: impl AsRef<Path>, line: u32) -> Vec<FileAddress> {
        let units = self.dwarf().into_iter().flat_map(Dwarf::units);
        let mut addresses: Vec<_> =
            units.flat_map(|unit| unit.statements_on(file.as_ref(), line)).map(FileAddress).collect();
        addresses.sort_unstable();
        addresses.dedup();
        addresses
    }

    /// The function whose code holds `address`, never an inlined call.
    pub fn function_at(&self, address: FileAddress) -> Option<Function<'_>> {
        let die = self.dwarf()?.units_at(address.0).find_map(|unit| unit.scopes_at(address.0).last())?.die()?;
        Some(Function { die })
    }

    /// The parameters and local variables of the innermost call at `address`.
    pub fn variables_at(&self, address: FileAddress) -> Vec<Variable<'_>> {
        let function = self.frames_at(address).first().and_then(SourceFrame::function);
        function.map(|function| function.variables_at(address)).unwrap_or_default()
    }

    /// The definition of a global or thread-local variable, by its unqualified name.
    pub fn global_variable(&self, name: &str) -> Option<Variable<'_>> {
        let candidates = self.dwarf()?.units().flat_map(|unit| unit.named_here(NameKind::Variable, name.as_bytes()));
        candidates.filter_map(Variable::new).find(Variable::is_defined)
    }

    pub(crate) fn binary(&self) -> &Image {
        &self.binary
    }

    pub(crate) fn search(&self) -> &SearchPaths {
        &self.search
    }

    /// Whether there is an index with lines, which stands in for missing DWARF.
    pub(crate) fn has_index(&self) -> bool {
        self.index().is_some_and(Index::has_lines)
    }

    fn local_debug_image(&self) -> Option<&Arc<Image>> {
        let find = || {
            if self.binary.has_dwarf() {
                Some(self.binary.clone())
            } else {
                self.search.local_debug_file(&self.binary).map(Arc::new)
            }
        };
        self.companions.local_debug_file.get_or_init(find).as_ref()
    }

    fn has_local_dwarf(&self) -> bool {
        self.local_debug_image().is_some()
    }

    /// The file that holds the debug info, or the binary if there is none.
    pub(crate) fn debug_image(&self) -> &Arc<Image> {
        let download = || self.search.downloaded_debug_file(self.build_id()?, &self.binary).map(Arc::new);
        self.local_debug_image()
            .or_else(|| self.companions.downloaded_debug_file.get_or_init(download).as_ref())
            .unwrap_or(&self.binary)
    }

    pub(crate) fn dwarf(&self) -> Option<&Dwarf> {
        let open = || Dwarf::new(self.debug_image().clone(), self.binary.path.clone(), self.search.clone());
        self.companions.dwarf.get_or_init(|| self.has_dwarf().then(open)).as_ref()
    }

    pub(crate) fn has_type(&self, ty: Type) -> bool {
        self.companions
            .dwarf
            .get()
            .and_then(Option::as_ref)
            .zip(ty.program())
            .is_some_and(|(own, other)| std::ptr::eq(own, other))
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
        self.unwind_tables()
            .find_map(|table| table.rule(address.0))
            .or_else(|| unwind_tables::exidx_rule(&self.binary, address.0))
            .or_else(|| self.breakpad()?.rule(address.0))
    }

    /// The entries of the unwind tables that cover `addresses`.
    pub(crate) fn partial_unwind_tables(&self, addresses: &[FileAddress]) -> Vec<image::PartialTable> {
        self.unwind_tables().filter_map(|table| table.part(addresses)).collect()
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
