//! Makes a program report its own crash.
//!
//! ```
//! coroner_runtime::install()?;
//!
//! let _note = coroner_runtime::note!("while lowering `{}`", "main");
//! let (items, index) = ([1, 2, 3], 2);
//! coroner_runtime::check_bounds!(items, index);
//! coroner_runtime::trace_value!("item", items[index]);
//! # Ok::<(), coroner_runtime::Error>(())
//! ```
//!
//! After [`install`], a crash or panic prints the full report if a `coroner` executable is at hand or
//! the feature `builtin-helper` is on, and otherwise a basic one that `coroner report` completes
//! later. Then the program ends as it would have.

#![no_std]
// The heap hooks are a library of their own, and use only a part of what is here.
#![cfg_attr(feature = "heap-hooks", allow(dead_code, unused_macros))]
// Nearly all of this can run in a signal handler.
#![cfg_attr(not(test), deny(clippy::indexing_slicing, clippy::unwrap_used, clippy::expect_used, clippy::panic))]

#[cfg(feature = "std")]
extern crate std;

#[cfg(all(feature = "linux", not(target_os = "linux")))]
compile_error!("coroner-runtime needs Linux; with `default-features = false` it gives backtraces by frame pointer");

#[cfg(doctest)]
#[doc = include_str!("../../../docs/runtime.md")]
struct Guide;

#[macro_use]
mod out;
#[macro_use]
mod arch;
#[cfg(feature = "linux")]
#[macro_use]
mod os;

mod backtrace;
#[cfg(feature = "std")]
mod builder;
#[cfg(feature = "builtin-helper")]
mod builtin_helper;
#[cfg(feature = "c-api")]
mod c_api;
#[cfg(all(feature = "linux", not(feature = "heap-hooks")))]
mod check;
#[cfg(all(feature = "linux", not(feature = "heap-hooks")))]
mod handler;
#[cfg(feature = "heap-hooks")]
mod heap_hooks;
#[cfg(feature = "linux")]
mod journal;
#[cfg(all(feature = "linux", not(feature = "heap-hooks")))]
mod macros;
#[cfg(feature = "std")]
mod panic_hook;
#[cfg(feature = "linux")]
mod process;
#[cfg(all(feature = "linux", not(feature = "heap-hooks")))]
mod profiling;
#[cfg(all(feature = "linux", not(feature = "heap-hooks")))]
mod report;
#[cfg(all(feature = "linux", not(feature = "heap-hooks")))]
mod settings;
#[cfg(all(any(feature = "standalone", feature = "heap-hooks"), not(feature = "std")))]
mod standalone;
#[cfg(all(feature = "linux", not(feature = "heap-hooks")))]
mod start_up;
#[cfg(feature = "linux")]
mod watcher;

pub use backtrace::{backtrace, frame_address, print_backtrace, return_address, set_sink, write_backtrace};
#[cfg(feature = "std")]
pub use builder::{Builder, Format};
#[cfg(all(feature = "linux", not(feature = "heap-hooks")))]
pub use hosted::*;

#[cfg(all(feature = "linux", not(feature = "heap-hooks")))]
mod hosted {
    pub use crate::handler::Error;
    pub use crate::journal::notes::Note;
    pub use crate::journal::symbols::register_symbol;
    pub use crate::journal::trace::{is_tracing, set_tracing};
    pub use crate::macros::{Region, Timer, Traceable};
    pub use crate::profiling::counter::{Counter, CounterKind};
    pub use crate::profiling::{ProfileError, heap, profile};

    /// What the macros expand to.
    #[doc(hidden)]
    pub mod internal {
        pub use crate::check::{Place, fail_assertion, fail_bounds, fail_null, fail_range, fail_with};
        pub use crate::macros::{Site, enclosing_function};
    }

    /// Reports crashes and panics from now on, in every thread. Calling it again does nothing.
    pub fn install() -> Result<(), Error> {
        #[cfg(feature = "std")]
        return crate::Builder::new().install();
        #[cfg(not(feature = "std"))]
        crate::handler::install(true)
    }
}

/// Where `coroner-build` finds this crate.
#[doc(hidden)]
pub const SOURCE: &str = env!("CARGO_MANIFEST_DIR");
