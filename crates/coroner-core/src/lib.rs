//! The part of coroner that runs anywhere: register layouts, signal tables and the stack unwinder.
//!
//! Nothing here allocates, locks or reads memory by itself. Every read goes through the caller's
//! [`Memory`], so the same code serves a core file on a host and a signal handler in a dying process.

#![no_std]
#![forbid(unsafe_code)]

mod arch;
#[cfg(target_has_atomic = "64")]
#[doc(hidden)]
pub mod journal;
mod memory;
#[doc(hidden)]
pub mod profiling;
mod registers;
#[doc(hidden)]
pub mod serial;
mod signal;
mod text;
#[doc(hidden)]
pub mod token;
pub mod unwind;

pub use arch::{Arch, Register};
pub use memory::Memory;
pub use registers::Registers;
pub use signal::{Signal, SignalInfo};
pub use text::is_unsafe_to_show;

/// Where `coroner-build` finds this crate.
#[doc(hidden)]
pub const SOURCE: &str = env!("CARGO_MANIFEST_DIR");
