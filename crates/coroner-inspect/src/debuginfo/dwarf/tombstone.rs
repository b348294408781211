//! Tells the real code at address 0 from discarded functions, which the linker also leaves there.

use std::ops::Range;

use super::{Die, Language, UnitRef};
use crate::debuginfo::demangle::without_clone_suffix;

impl UnitRef<'_> {
    /// Whether the symbol table has this function at address 0, with this extent.
    pub(super) fn is_function_at_zero(self, function: Die, range: &Range<u64>) -> bool {
        let image = self.dwarf.image();
        let name = function.linkage_name().or_else(|| function.name()).unwrap_or_default();
        // gcc gives no linkage name to a C++ function that is local to its file.
        let is_named = |symbol: &[u8]| {
            without_clone_suffix(symbol) == name
                || (symbol.starts_with(b"_Z")
                    && !name.starts_with(b"_Z")
                    && memchr::memmem::find(symbol, name).is_some())
        };
        let has_no_symbols = image.symbols().iter().next().is_none();
        has_no_symbols
            || image
                .symbols()
                .aliases(0)
                .any(|symbol| (symbol.size == 0 || symbol.size == range.end) && is_named(image.symbol_name(symbol)))
    }

    /// How unlike the real code at address 0 a run of lines is that ends at `end` and starts on
    /// `line`. `None` if this unit cannot hold that code.
    pub(super) fn distance_from_zero(self, end: u64, line: u32) -> Option<(bool, u64)> {
        let symbols = self.dwarf.image().symbols();
        let ends_with_symbol = symbols.at(end - 1).is_some_and(|symbol| symbol.range().end == end);
        match self.scopes_at(0).last().and_then(|scope| scope.die()) {
            Some(function) => {
                let declared =
                    function.holder(gimli::DW_AT_decl_line).and_then(|die| die.number(gimli::DW_AT_decl_line));
                function
                    .ranges()
                    .iter()
                    .any(|range| range.start == 0 && range.end <= end)
                    .then(|| (!ends_with_symbol, declared.unwrap_or(0).abs_diff(line.into())))
            }
            None => (self.language() == Language::Assembly && symbols.aliases(0).any(|symbol| symbol.is_code()))
                .then_some((!ends_with_symbol, 0)),
        }
    }
}
