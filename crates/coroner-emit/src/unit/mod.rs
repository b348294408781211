//! What a compiler has said about one translation unit.

pub(crate) mod code;
pub(crate) mod functions;
pub(crate) mod source;
pub(crate) mod strings;
pub(crate) mod types;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};

pub use code::{At, Location, Step};
pub use functions::{Function, Linkage, Scope, Variable};
pub use source::{File, Place};
use strings::{Name, Strings};
pub use types::{Field, Number, Qualifier, Type, Variant};

use crate::error::require;
use crate::{Arch, Error, Register, Result};

/// The syntax in which debuggers read expressions and print values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Language {
    /// C11. The best choice for a language that no debugger knows.
    C,
    /// C++14.
    Cpp,
    /// Rust.
    Rust,
    /// Any other, by its `DW_LANG` code.
    Code(u16),
}

/// An index that knows which unit it is from. Those of no unit, such as `void`, suit all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Id {
    pub unit: u32,
    pub index: u32,
}

impl Id {
    pub const FIRST: Self = Self { unit: 0, index: 0 };
}

/// The debug info of one object file, or of one batch of generated code.
pub struct Unit {
    serial: u32,
    mistake: Option<Error>,
    pub(crate) arch: Arch,
    pub(crate) language: Language,
    pub(crate) producer: Name,
    pub(crate) directory: PathBuf,
    pub(crate) may_shrink: bool,
    pub(crate) is_unwind_only: bool,
    #[cfg_attr(not(feature = "object"), expect(dead_code, reason = "only an object file is compressed"))]
    pub(crate) is_compressed: bool,
    /// What debuggers show.
    pub(crate) names: Strings,
    /// What the linker knows.
    pub(crate) symbols: Strings,
    pub(crate) sources: source::Sources,
    pub(crate) types: types::Types,
    pub(crate) functions: Vec<functions::FunctionData>,
    pub(crate) scopes: Vec<functions::ScopeData>,
    pub(crate) variables: Vec<functions::VariableData>,
    pub(crate) code: code::Code,
}

impl Unit {
    /// `source` is the main source file, and `directory` is what relative paths start from.
    pub fn new(arch: Arch, language: Language, directory: impl AsRef<Path>, source: impl AsRef<Path>) -> Self {
        static NEXT_SERIAL: AtomicU32 = AtomicU32::new(0);
        let mut unit = Self {
            // The C API has 24 bits for it.
            serial: NEXT_SERIAL.fetch_add(1, Ordering::Relaxed) % 0xff_ffff + 1,
            mistake: None,
            arch,
            language,
            producer: Name::NONE,
            directory: directory.as_ref().to_owned(),
            may_shrink: arch == Arch::RiscV64,
            is_unwind_only: false,
            is_compressed: false,
            names: Strings::default(),
            symbols: Strings::default(),
            sources: source::Sources::default(),
            types: types::Types::default(),
            functions: Vec::new(),
            scopes: Vec::new(),
            variables: Vec::new(),
            code: code::Code::default(),
        };
        unit.set_producer(concat!("coroner-emit ", env!("CARGO_PKG_VERSION")));
        unit.file(source);
        unit
    }

    /// Names the compiler and its version.
    pub fn set_producer(&mut self, producer: &str) {
        self.attempt((), |unit| unit.name(producer).map(|name| unit.producer = name));
    }

    /// Says whether the linker may shorten the code, as RISC-V's does where a relocation allows it. That is
    /// assumed on RISC-V, and costs a relocation for each offset.
    pub fn set_code_may_shrink(&mut self, may_shrink: bool) {
        self.may_shrink = may_shrink && self.arch == Arch::RiscV64;
    }

    /// Leaves out all but the unwind rules, as for a build without `-g`.
    pub fn set_unwind_only(&mut self, is_unwind_only: bool) {
        self.is_unwind_only = is_unwind_only;
    }

    /// Compresses the debug sections of an ELF object with zlib.
    #[cfg(feature = "object")]
    pub fn set_compressed(&mut self, is_compressed: bool) {
        self.is_compressed = is_compressed;
    }

    /// A register by its name in assembly, such as `rbp`, `x29` or `s0`.
    pub fn register(&mut self, name: &str) -> Register {
        self.attempt(Register(0), |unit| {
            let arch = unit.arch;
            arch.register(name)
                .ok_or_else(|| Error::new(format_args!("{} has no register `{name}`", arch.traits().name)))
        })
    }

    /// The first mistake so far. Some show only in an output, which sees everything together.
    pub fn check(&self) -> Result<()> {
        self.mistake.clone().map_or(Ok(()), Err)
    }

    /// Keeps the error of `action`. After one, nothing more is done.
    #[inline]
    pub(crate) fn attempt<T>(&mut self, fallback: T, action: impl FnOnce(&mut Self) -> Result<T>) -> T {
        if self.mistake.is_some() {
            return fallback;
        }
        action(self).unwrap_or_else(|mistake| {
            self.mistake = Some(mistake);
            fallback
        })
    }

    fn name(&mut self, name: &str) -> Result<Name> {
        require!(!name.contains('\0'), "the name {name:?} has a NUL in it");
        Ok(self.names.add(name))
    }

    fn needed_name(&mut self, name: &str, what: &str) -> Result<Name> {
        require!(!name.is_empty(), "{what} needs a name");
        self.name(name)
    }

    fn id(&self, index: usize) -> Id {
        Id { unit: self.serial, index: index as u32 }
    }

    #[inline]
    fn index_of(&self, id: Id, count: usize, what: &str) -> Result<u32> {
        require!(
            (id.unit == self.serial || id.unit == 0) && (id.index as usize) < count,
            "a {what} that is not of this unit is used"
        );
        Ok(id.index)
    }
}
