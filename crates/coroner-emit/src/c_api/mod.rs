//! The functions of `include/coroner_emit.h`, which documents them and what their pointers must be.

mod describe;
#[cfg(target_os = "linux")]
mod jit;
mod output;

use std::any::Any;
use std::ffi::{CStr, CString, c_char, c_int};
use std::path::PathBuf;

use crate::error::require;
use crate::unit::Id;
use crate::unit::code::Point;
use crate::{Arch, At, Error, File, Function, Language, Place, Result, Scope, Type, Unit, Variable};

struct CUnit {
    unit: Unit,
    error: CString,
    /// What the last output points into.
    output: Box<dyn Any>,
}

/// Runs `action` unless the unit is null or has had a mistake.
fn with<T: Default>(unit: Option<&mut CUnit>, action: impl FnOnce(&mut Unit) -> Result<T>) -> T {
    unit.map(|own| own.unit.attempt(T::default(), action)).unwrap_or_default()
}

/// A C string or null. Only C makes these.
#[derive(Clone, Copy)]
#[repr(transparent)]
struct Text(*const c_char);

impl Text {
    fn bytes(&self) -> &[u8] {
        // SAFETY: the header asks for a C string.
        if self.0.is_null() { &[] } else { unsafe { CStr::from_ptr(self.0) }.to_bytes() }
    }

    fn get(&self) -> Result<&str> {
        str::from_utf8(self.bytes())
            .map_err(|_| Error::new(format_args!("\"{}\" is not UTF-8", self.bytes().escape_ascii())))
    }

    fn path(&self) -> PathBuf {
        #[cfg(unix)]
        return <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(self.bytes()).into();
        #[cfg(not(unix))]
        String::from_utf8_lossy(self.bytes()).into_owned().into()
    }
}

/// The start of an array. Only C makes these.
#[repr(transparent)]
struct Items<T>(*const T);

impl<T> Items<T> {
    fn get(&self, count: usize) -> Result<&[T]> {
        require!(count == 0 || !self.0.is_null(), "an array of {count} is NULL");
        // SAFETY: the header asks for that many.
        Ok(if count == 0 { &[] } else { unsafe { std::slice::from_raw_parts(self.0, count) } })
    }
}

/// C cannot tell handles apart, so each has its kind in its top byte.
#[derive(Clone, Copy, Default)]
#[repr(transparent)]
struct Handle(u64);

#[derive(Clone, Copy)]
enum Kind {
    File = 1,
    Type,
    Scope,
    Variable,
    Label,
}

impl Handle {
    fn new(kind: Kind, id: Id) -> Self {
        Self(if id == Id::FIRST { 0 } else { (kind as u64) << 56 | u64::from(id.unit) << 32 | u64::from(id.index) })
    }

    fn id(self, kind: Kind, what: &str) -> Result<Id> {
        let is_first = self.0 == 0 && matches!(kind, Kind::File | Kind::Type);
        require!(is_first || self.0 >> 56 == kind as u64, "{:#x} is given as {what}, but is not one", self.0);
        Ok(Id { unit: (self.0 >> 32) as u32 & 0xff_ffff, index: self.0 as u32 })
    }

    fn file(self) -> Result<File> {
        self.id(Kind::File, "a file").map(File)
    }

    fn ty(self) -> Result<Type> {
        self.id(Kind::Type, "a type").map(Type)
    }

    fn scope(self) -> Result<Scope> {
        self.id(Kind::Scope, "a scope").map(Scope)
    }

    fn function(self) -> Result<Function> {
        self.id(Kind::Scope, "a function").map(Function)
    }

    fn variable(self) -> Result<Variable> {
        self.id(Kind::Variable, "a variable").map(Variable)
    }

    fn at(self) -> Result<At> {
        u32::try_from(self.0)
            .map(At::from)
            .or_else(|_| self.id(Kind::Label, "an offset or label").map(|id| At(Point::Label(id))))
    }
}

#[derive(Clone, Copy)]
#[repr(C)]
struct CPlace {
    file: Handle,
    line: u32,
    column: u32,
}

impl CPlace {
    fn get(self) -> Result<Place> {
        Ok(Place::new(self.file.file()?, self.line, self.column))
    }
}

/// The choice that a C enum's value stands for.
fn pick<T: Copy>(choices: &[T], value: c_int, what: &str) -> Result<T> {
    let choice = usize::try_from(value).ok().and_then(|index| choices.get(index));
    choice.copied().ok_or_else(|| Error::new(format_args!("there is no {what} {value}")))
}

#[unsafe(no_mangle)]
extern "C" fn coroner_emit_new(arch: c_int, language: c_int, directory: Text, source: Text) -> Box<CUnit> {
    let arch = pick(&[Arch::X86_64, Arch::AArch64, Arch::RiscV64], arch, "architecture");
    let known = if language == gimli::DW_LANG_C11.0.into() { Language::C } else { Language::Code(language as u16) };
    let mut unit = Unit::new(arch.clone().unwrap_or(Arch::X86_64), known, directory.path(), source.path());
    unit.attempt((), |_| {
        require!((1..=0xffff).contains(&language), "there is no language {language}");
        arch.map(drop)
    });
    Box::new(CUnit { unit, error: CString::default(), output: Box::new(()) })
}

#[unsafe(no_mangle)]
extern "C" fn coroner_emit_free(_: Option<Box<CUnit>>) {}

#[unsafe(no_mangle)]
extern "C" fn coroner_emit_error(unit: Option<&mut CUnit>) -> *const c_char {
    let Some(own) = unit else { return c"the unit is NULL".as_ptr() };
    let Err(error) = own.unit.check() else { return std::ptr::null() };
    own.error = CString::new(error.to_string().replace('\0', "?")).unwrap_or_default();
    own.error.as_ptr()
}
