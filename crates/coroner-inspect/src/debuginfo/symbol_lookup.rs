//! Symbols, from whichever of a binary's files have them.

use super::demangle::{Detail, demangle};
use super::image::{Format, Image, Symbol, breakpad};
use super::{DebugInfo, FileAddress};

/// A symbol with its name.
#[derive(Clone, Copy)]
pub(crate) struct NamedSymbol<'a> {
    pub name: &'a [u8],
    pub symbol: &'a Symbol,
}

impl NamedSymbol<'_> {
    pub fn source_name(&self) -> String {
        demangle(self.name, Detail::Name).unwrap_or_else(|| crate::text::lossy(self.name))
    }
}

impl DebugInfo {
    /// What stands in for the symbol table of a stripped binary: Breakpad's file, MiniDebugInfo, or `NAME.sym`.
    fn spare_symbols(&self) -> Option<&Image> {
        let from_text = || {
            let mut files =
                self.search.namesakes(&self.binary.path, ".sym").into_iter().filter_map(|path| Image::open(&path).ok());
            let file = files.find(|image| image.format == Format::SymbolFile && image.breakpad.is_none())?;
            file.note_problem("used unverified: a symbol file has no build id");
            Some(file)
        };
        let is_stripped = || self.binary.format == Format::Elf && self.debug_image().section(".symtab").is_none();
        let find = || {
            let with_lines = (!self.has_dwarf()).then(|| self.search.breakpad_file(&self.binary)).flatten();
            with_lines.or_else(|| is_stripped().then(|| self.binary.mini_debug_info().or_else(from_text)).flatten())
        };
        self.companions.spare_symbols.get_or_init(find).as_ref()
    }

    pub(crate) fn breakpad(&self) -> Option<&breakpad::Tables> {
        self.binary.breakpad.as_deref().or_else(|| self.spare_symbols()?.breakpad.as_deref())
    }

    /// The files that may have symbols, the fullest first.
    pub(super) fn symbol_images(&self) -> impl Iterator<Item = &Image> {
        let (debug, binary) = (&**self.debug_image(), &*self.binary);
        [Some(debug), (!std::ptr::eq(debug, binary)).then_some(binary), self.spare_symbols()].into_iter().flatten()
    }

    pub(super) fn nearest_code_symbol(&self, address: FileAddress) -> Option<(&Image, &Symbol)> {
        let nearest = self.symbol_images().filter_map(|image| Some((image, image.symbols().nearest_code(address.0)?)));
        nearest.min_by_key(|(_, symbol)| std::cmp::Reverse(symbol.address))
    }

    /// The symbol that covers `address`, by the name that people know best.
    pub(crate) fn symbol_at(&self, address: FileAddress) -> Option<NamedSymbol<'_>> {
        let covering = self.symbol_images().filter_map(|image| Some((image, image.symbols().at(address.0)?)));
        let (image, found) = covering.min_by_key(|(_, symbol)| std::cmp::Reverse(symbol.address))?;
        let aliases = image.symbols().aliases(found.address).filter(|alias| alias.size == found.size);
        // Of `raise`, `gsignal` and `__GI_raise`, that is the first.
        aliases.map(|symbol| NamedSymbol { name: image.symbol_name(symbol), symbol }).min_by_key(|alias| {
            (alias.symbol.is_local, alias.name.iter().take_while(|&&byte| byte == b'_').count(), alias.name.len())
        })
    }

    pub(crate) fn symbol_named(&self, name: &[u8]) -> Option<&Symbol> {
        self.symbol_images().find_map(|image| image.symbol_named(name))
    }

    /// The symbol that `name` stands for, whether that is mangled or not.
    pub(crate) fn symbol_called(&self, name: &[u8]) -> Option<&Symbol> {
        self.symbol_named(name).or_else(|| {
            // Demangling is slow, and the last identifier appears as it is in the mangled name.
            let identifier =
                name.split(|&byte| byte == b'(' || byte == b'<').next()?.rsplit(|&byte| byte == b':').next()?;
            let finder = memchr::memmem::Finder::new(identifier);
            let is_it = |mangled: &[u8]| {
                finder.find(mangled).is_some()
                    && [Detail::Name, Detail::Signature]
                        .into_iter()
                        .any(|detail| demangle(mangled, detail).is_some_and(|text| text.as_bytes() == name))
            };
            self.symbol_images()
                .find_map(|image| image.symbols().iter().find(|symbol| is_it(image.symbol_name(symbol))))
        })
    }

    /// Whether `name` is one of the names of the function that starts at `entry`.
    pub(crate) fn has_alias(&self, entry: FileAddress, name: &[u8]) -> bool {
        self.symbol_images()
            .any(|image| image.symbols().aliases(entry.0).any(|symbol| image.symbol_name(symbol) == name))
    }
}
