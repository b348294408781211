//! Reads crashes and debug info.
//!
//! A [`Target`] is a stopped program, from a core file or a live process. A [`Report`] says why it
//! died. The queries that reports are built from are here as well:
//!
//! | query | call |
//! |---|---|
//! | address to line | [`DebugInfo::line_at`], [`DebugInfo::frames_at`] |
//! | line to address | [`DebugInfo::addresses_of_line`] |
//! | function at | [`DebugInfo::function_at`] |
//! | variables at | [`DebugInfo::variables_at`], [`StackFrame::variables`] |
//! | type info | [`Variable::ty`], [`Type`] |
//! | read a location | [`StackFrame::read`], [`Value`] |
//! | unwind one step | [`Target::caller_of`], or [`Target::stack`] for all |
//!
//! ```no_run
//! use coroner_inspect::{Report, SearchPaths, Target};
//!
//! let target = Target::open("core", &SearchPaths::default())?;
//! println!("{}", Report::new(&target).cause().summary);
//! for frame in target.stack(&target.threads()[0]).frames() {
//!     println!("{}", frame.function_name().unwrap_or_default());
//!     for variable in frame.variables() {
//!         println!("  {}: {} = {}", variable.name(), variable.ty().name(), frame.read(&variable));
//!     }
//! }
//! # Ok::<(), coroner_inspect::Error>(())
//! ```

#[cfg(doctest)]
#[doc = include_str!("../../../docs/library.md")]
struct LibraryGuide;

mod bytes;
mod code;
mod debuginfo;
mod diagnose;
#[doc(hidden)]
pub mod engine;
mod error;
mod export;
#[cfg(target_os = "linux")]
mod helper;
mod html;
mod lint;
mod parallel;
mod ranges;
mod report;
mod stack;
mod symbolize;
mod target;
mod text;
mod triage;
mod value;

pub use coroner_core::unwind::{End, FoundBy, Frame, ProgramCounter};
pub use coroner_core::{Arch, Memory, Register, Registers, Signal, SignalInfo};
pub use debuginfo::{
    DebugInfo, FileAddress, Function, Member, SearchPaths, SourceFile, SourceFrame, SourceLocation, Type, TypeKind,
    Variable,
};
pub use diagnose::{Cause, CauseKind, Confidence};
pub use error::{Error, Result};
pub use export::{DumpOptions, SavedDump};
#[cfg(target_os = "linux")]
pub use helper::help_parent;
pub use lint::Lint;
pub use report::{Comparison, Report};
pub use stack::{Stack, StackFrame};
pub use symbolize::{Addr2Line, annotate};
#[cfg(target_os = "linux")]
pub use target::{Ending, Event, watch};
pub use target::{Module, Target, Thread};
pub use triage::Triage;
pub use value::{Missing, Value};

#[cfg(test)]
fn seeded_proptest() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}
