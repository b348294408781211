//! The producer of debug info and its linter, judged by debuggers, linkers and our own reader.

mod assembly;
mod c_api;
mod check;
mod mistakes;
mod objects;
mod round_trip;

use coroner_emit::object::write::{Object, StandardSection, Symbol, SymbolId, SymbolSection};
use coroner_emit::object::{Architecture, BinaryFormat, Endianness, SymbolFlags, SymbolKind, SymbolScope};
use coroner_emit::{Arch, File, Language, Place, Unit};
use testkit::{Run, Sandbox};

const CORONER: &str = env!("CARGO_BIN_EXE_coroner");
const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn unit(arch: Arch) -> Unit {
    Unit::new(arch, Language::C, "/project", "main.x")
}

fn line(number: u32) -> Place {
    Place::new(File::PRIMARY, number, 0)
}

fn object(format: BinaryFormat, arch: Arch) -> Object<'static> {
    let architecture = match arch {
        Arch::X86_64 => Architecture::X86_64,
        Arch::AArch64 => Architecture::Aarch64,
        _ => Architecture::Riscv64,
    };
    Object::new(format, architecture, Endianness::Little)
}

fn add_function(object: &mut Object, name: &str, code: &[u8]) -> SymbolId {
    let (text, kind, scope) = (object.section_id(StandardSection::Text), SymbolKind::Text, SymbolScope::Dynamic);
    let symbol = object.add_symbol(Symbol {
        name: name.into(),
        value: 0,
        size: 0,
        kind,
        scope,
        weak: false,
        section: SymbolSection::Undefined,
        flags: SymbolFlags::None,
    });
    object.add_symbol_data(symbol, text, code, 4);
    symbol
}

fn assert_clean(sandbox: &Sandbox, file: &str) {
    sandbox.assert_valid_dwarf(file);
    sandbox.command(CORONER).args(["check", file]).succeed();
}
