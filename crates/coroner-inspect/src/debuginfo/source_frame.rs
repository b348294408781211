//! Resolves an address to the calls that are active there, from DWARF, an index or symbols.

use std::ops::Range;

use super::demangle::{Detail, demangle};
use super::dwarf::{Dwarf, ScopeRef};
use super::{DebugInfo, FileAddress, Function, SourceLocation};
use crate::text::lossy;

/// One level of the calls that are active at an address.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct SourceFrame<'a> {
    pub(super) scope: Option<ScopeRef<'a>>,
    /// The place that it is executing.
    pub location: Option<SourceLocation<'a>>,
    /// Whether the compiler inlined this call into the next frame.
    pub is_inlined: bool,
    /// The name as addr2line gives it: the linker's, if it has one.
    pub(crate) raw_name: Option<&'a [u8]>,
    /// The qualified name, where an index keeps one because `raw_name` does not demangle to it.
    pub(crate) qualified_name: Option<&'a [u8]>,
    /// Set if the function is known only from a symbol table.
    pub(crate) symbol: Option<SymbolPlace<'a>>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct SymbolPlace<'a> {
    /// It is empty for a symbol without a size.
    pub range: Range<u64>,
    pub source: Option<&'a [u8]>,
}

impl<'a> SourceFrame<'a> {
    /// The function, if DWARF describes it. An index or a symbol has only its [`Self::name`].
    pub fn function(&self) -> Option<Function<'a>> {
        Some(Function { die: self.scope?.die()? })
    }

    /// The qualified, demangled name, without parameter types.
    pub fn name(&self) -> Option<String> {
        self.function()
            .and_then(|function| function.name())
            .or_else(|| self.qualified_name.map(lossy))
            .or_else(|| self.demangled_name())
    }

    pub(super) fn demangled_name(&self) -> Option<String> {
        self.raw_name.map(|name| demangle(name, Detail::Name).unwrap_or_else(|| lossy(name)))
    }

    /// Whether its function is only the nearest symbol, which ends before `address`.
    pub(crate) fn is_beyond_symbol(&self, address: FileAddress) -> bool {
        self.symbol.as_ref().is_some_and(|symbol| !symbol.range.is_empty() && !symbol.range.contains(&address.0))
    }
}

impl DebugInfo {
    /// The calls that are active at `address`: the inlined ones from the innermost, then the
    /// function that holds them. Where there is no debug info, a symbol gives the name alone.
    pub fn frames_at(&self, address: FileAddress) -> Vec<SourceFrame<'_>> {
        let mut frames = Vec::new();
        match self.dwarf().is_some() {
            true => self.resolve_without_index(address, &mut frames),
            false => self.resolve(address, &mut frames),
        }
        frames.retain(|frame| frame.location.is_some() || !frame.is_beyond_symbol(address));
        frames
    }

    /// The fastest way to the frames at `address`, for callers that need no variables.
    pub(crate) fn resolve<'a>(&'a self, address: FileAddress, frames: &mut Vec<SourceFrame<'a>>) {
        match self.index() {
            Some(index) => index.resolve(address, frames),
            None => self.resolve_without_index(address, frames),
        }
    }

    /// Trades the time of the first lookups for that of later ones, and for memory.
    pub(crate) fn expect_many_lookups(&self) {
        if self.index().is_none() {
            self.dwarf().inspect(|dwarf| dwarf.expect_many_lookups());
        }
    }

    pub(super) fn resolve_without_index<'a>(&'a self, address: FileAddress, frames: &mut Vec<SourceFrame<'a>>) {
        frames.clear();
        let has_linkage_name = self.dwarf().is_some_and(|dwarf| from_dwarf(dwarf, address.0, frames));
        if has_linkage_name
            || self.dwarf().is_none() && self.breakpad().is_some_and(|tables| tables.resolve(address.0, frames))
        {
            return;
        }
        let Some((image, symbol)) = self.nearest_code_symbol(address) else { return };
        if frames.is_empty() {
            frames.push(SourceFrame::default());
        }
        let Some(outermost) = frames.last_mut() else { return };
        if outermost.raw_name.is_none() {
            outermost.symbol = Some(SymbolPlace { range: symbol.range(), source: image.symbol_source(symbol) });
        }
        // A symbol that ends before the address must not replace a function's own name.
        if outermost.raw_name.is_none() || symbol.size == 0 || symbol.range().contains(&address.0) {
            outermost.raw_name = Some(image.symbol_name(symbol));
        }
    }
}

/// Returns whether the outermost frame has the name that the linker knows it by.
fn from_dwarf<'a>(dwarf: &'a Dwarf, address: u64, frames: &mut Vec<SourceFrame<'a>>) -> bool {
    for unit in dwarf.units_at(address) {
        let (mut location, mut has_linkage_name) = (unit.line_at(address), false);
        for scope in unit.scopes_at(address) {
            let name = scope.name();
            has_linkage_name = name.is_some_and(|(_, is_linkage_name)| is_linkage_name);
            frames.push(SourceFrame {
                scope: Some(scope),
                location: std::mem::replace(&mut location, scope.call()),
                is_inlined: scope.is_inlined(),
                raw_name: name.map(|(name, _)| name),
                ..SourceFrame::default()
            });
        }
        if frames.is_empty() && location.is_some() {
            frames.push(SourceFrame { location, ..SourceFrame::default() });
        }
        if !frames.is_empty() {
            return has_linkage_name;
        }
    }
    false
}
