//! A symbol table, sorted for lookup by address.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SymbolKind {
    Function,
    /// An untyped symbol in code.
    Label,
    Data,
    /// Its address is an offset into the module's thread-local block.
    ThreadLocal,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Symbol {
    pub address: u64,
    pub size: u64,
    pub section_end: u64,
    /// Where its name lies in the file.
    pub(super) name_offset: usize,
    pub(super) source_offset: Option<std::num::NonZero<usize>>,
    pub kind: SymbolKind,
    pub is_local: bool,
}

impl Symbol {
    /// One of an image whose data is only names, to which this adds.
    pub(super) fn named(name: &[u8], range: Range<u64>, kind: SymbolKind, data: &mut Vec<u8>) -> Self {
        let name_offset = data.len();
        data.extend(name.iter().chain(&[0]));
        Self {
            address: range.start,
            size: range.end - range.start,
            section_end: 0,
            name_offset,
            source_offset: None,
            kind,
            is_local: false,
        }
    }

    pub fn range(&self) -> Range<u64> {
        self.address..self.address.saturating_add(self.size)
    }

    pub fn is_code(&self) -> bool {
        matches!(self.kind, SymbolKind::Function | SymbolKind::Label)
    }
}

/// How many labels may lie between an address and the start of the symbol that covers it.
const MAX_NESTED: usize = 64;

pub(crate) struct Symbols {
    by_address: Vec<Symbol>,
    thread_locals: Vec<Symbol>,
}

impl Symbols {
    pub(super) fn new(all: Vec<Symbol>) -> Self {
        let (thread_locals, mut by_address): (Vec<_>, Vec<_>) =
            all.into_iter().partition(|symbol| symbol.kind == SymbolKind::ThreadLocal);
        by_address.sort_by_key(|symbol| symbol.address);
        Self { by_address, thread_locals }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Symbol> {
        self.by_address.iter().chain(&self.thread_locals)
    }

    /// The symbol that covers `address`. One without a size reaches to the next symbol.
    pub fn at(&self, address: u64) -> Option<&Symbol> {
        let before = &self.by_address[..self.by_address.partition_point(|symbol| symbol.address <= address)];
        let nearest =
            before.last().filter(|symbol| symbol.size == 0 && symbol.is_code() && address < symbol.section_end);
        before.iter().rev().take(MAX_NESTED).find(|symbol| symbol.range().contains(&address)).or(nearest)
    }

    /// The last code symbol at or before `address` in its section, even if it ends sooner. Of several
    /// names it is the first of the largest, as in GNU addr2line.
    pub fn nearest_code(&self, address: u64) -> Option<&Symbol> {
        let before = &self.by_address[..self.by_address.partition_point(|symbol| symbol.address <= address)];
        let last = before.iter().rev().take(MAX_NESTED).find(|symbol| symbol.is_code())?;
        let names = self
            .aliases(last.address)
            .filter(|alias| alias.is_code() && address < alias.section_end.max(alias.range().end));
        names.min_by_key(|alias| std::cmp::Reverse(alias.size))
    }

    /// Every name of the symbol that starts at `address`.
    pub fn aliases(&self, address: u64) -> impl Iterator<Item = &Symbol> {
        let first = self.by_address.partition_point(|symbol| symbol.address < address);
        self.by_address[first..].iter().take_while(move |symbol| symbol.address == address)
    }
}
