//! Debug info for compilers and JITs, with no knowledge of DWARF needed.
//!
//! A [`Unit`] collects what the front end knows (types, functions, scopes, variables) and what the back end
//! knows (code, rows, locations, prologues), in any order. It then gives sections, fills an object file,
//! prints assembler text, or registers generated code.
//!
//! ```
//! use coroner_emit::{Arch, Language, Linkage, Location, Number, Place, Step, Unit};
//!
//! let mut unit = Unit::new(Arch::X86_64, Language::C, "/project", "twice.x");
//! let line = |line| Place::new(coroner_emit::File::PRIMARY, line, 0);
//! let int = unit.number("int", Number::Signed, 4);
//! let twice = unit.function("twice", int, line(1), Linkage::Public);
//! let n = unit.parameter(twice, "n", int, line(1));
//!
//! let rdi = unit.register("rdi");
//! unit.code(twice, "twice", 4);
//! unit.step(twice, 0, Step::Frameless);
//! unit.row(twice, 0, line(2));
//! unit.locate(n, Location::Register(rdi));
//! print!("{}", unit.assembly()?);
//! # Ok::<(), coroner_emit::Error>(())
//! ```
//!
//! The calls that describe do not fail. The first mistake is kept, and every output returns it.

#[cfg(all(doctest, feature = "object"))]
#[doc = include_str!("../../../docs/compilers.md")]
struct Guide;

mod arch;
#[cfg(feature = "c-api")]
mod c_api;
#[cfg(feature = "cranelift")]
pub mod cranelift;
mod error;
#[cfg(target_os = "linux")]
pub mod jit;
mod output;
mod unit;
mod write;

pub use arch::{Arch, Register};
pub use error::{Error, Result};
#[cfg(feature = "object")]
pub use object;
pub use unit::{
    At, Field, File, Function, Language, Linkage, Location, Number, Place, Qualifier, Scope, Step, Type, Unit,
    Variable, Variant,
};
pub use write::{Address, Relocation, Section, Value};

/// Where `coroner-build` finds this crate.
#[doc(hidden)]
pub const SOURCE: &str = env!("CARGO_MANIFEST_DIR");
