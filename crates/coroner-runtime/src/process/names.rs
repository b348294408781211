//! Names code addresses, from registered symbols and from the symbol tables of the modules' files.

use coroner_core::journal::{Symbol, Text};
use coroner_core::unwind::ProgramCounter;

use super::demangle::Demangled;
use super::elf_file::ElfFile;
use super::memory::{OwnMemory, Stored};
use super::modules::Module;
use crate::out::{Foreign, Hex, Out, Show};

/// A code address, and what [`resolve`] has found out about it. Zeros are a valid value.
#[derive(Clone, Copy, Default)]
pub(crate) struct Location {
    pub pc: u64,
    lookup: u64,
    is_resolved: bool,
    /// Where its function starts, or 0.
    function: u64,
    /// The place of the function's name in the module's file, or 0.
    name_in_file: u64,
    /// A [`Text`], if the name was registered.
    name_in_memory: u64,
}

impl Location {
    pub fn new(pc: ProgramCounter) -> Self {
        Self { pc: pc.address(), lookup: pc.lookup_address(), ..Self::default() }
    }

    pub fn module(&self, memory: &OwnMemory) -> Option<Module> {
        Module::at(memory, self.lookup)
    }

    pub fn function_offset(&self) -> Option<Hex> {
        (self.function != 0).then(|| Hex(self.pc.wrapping_sub(self.function)))
    }

    pub fn function<'a>(&'a self, memory: &'a OwnMemory) -> Option<impl Show> {
        (self.function != 0).then_some(FunctionName(self, memory))
    }

    /// The symbol that the program registered for it, cut off after this address.
    pub fn registered(&self) -> Option<Symbol> {
        let size = self.lookup.wrapping_sub(self.function).wrapping_add(1);
        (self.name_in_memory != 0).then(|| Symbol::new(self.function, size, Text(self.name_in_memory)))
    }

    /// `#1 0x55d01139 main+0x14  /bin/app+0x1139`
    pub fn show_frame(&self, number: u64, memory: &OwnMemory, out: &mut Out) {
        put!(out, "  #", number, " ", Hex(self.pc), " ");
        match self.function(memory) {
            Some(name) => put!(out, name, "+", self.function_offset()),
            None => put!(out, "??"),
        }
        if let Some(module) = self.module(memory) {
            put!(out, "  ", Foreign(module.path(memory, &mut [0; 1024])), "+", Hex(self.pc.wrapping_sub(module.bias)));
        }
    }
}

struct FunctionName<'a>(&'a Location, &'a OwnMemory);

impl Show for FunctionName<'_> {
    fn show(&self, out: &mut Out) {
        let Self(location, memory) = *self;
        if let Some(symbol) = location.registered() {
            return Stored(symbol.name, memory).show(out);
        }
        if let Some(file) = location.module(memory).and_then(|module| ElfFile::of(&module, memory)) {
            Demangled(file.string(location.name_in_file, &mut [0; 1024])).show(out);
        }
    }
}

/// Finds the functions, with one pass over each symbol table.
pub(crate) fn resolve(mut locations: &mut [Location], memory: &OwnMemory) {
    while let Some(first) = locations.first() {
        if let Some(module) = first.module(memory).filter(|_| !first.is_resolved) {
            resolve_in(&module, locations, memory);
        }
        let Some((first, rest)) = core::mem::take(&mut locations).split_first_mut() else { return };
        let registered = crate::journal::symbols::find(memory, first.lookup);
        // A symbol without a size says less than the symbol table does.
        if let Some(symbol) = registered.filter(|symbol| symbol.size != 0 || symbol.address >= first.function) {
            (first.function, first.name_in_memory) = (symbol.address, symbol.name.0);
        }
        locations = rest;
    }
}

fn resolve_in(module: &Module, locations: &mut [Location], memory: &OwnMemory) -> Option<()> {
    locations.iter_mut().for_each(|location| location.is_resolved |= module.contains(location.lookup));
    ElfFile::of(module, memory)?.for_each_function(&mut |function| {
        let start = function.address.wrapping_add(module.bias);
        for location in locations.iter_mut().filter(|location| location.lookup.wrapping_sub(start) < function.size) {
            // Of two names for one function, the later is the global one.
            if start >= location.function {
                (location.function, location.name_in_file) = (start, function.name);
            }
        }
    })
}
