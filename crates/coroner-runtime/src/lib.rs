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
#[cfg(feature = "linux")]
mod check;
#[cfg(feature = "linux")]
mod handler;
#[cfg(feature = "linux")]
mod journal;
#[cfg(feature = "linux")]
mod macros;
#[cfg(feature = "std")]
mod panic_hook;
#[cfg(feature = "linux")]
mod process;
#[cfg(feature = "linux")]
mod report;
#[cfg(feature = "linux")]
mod settings;
#[cfg(all(feature = "standalone", not(feature = "std")))]
mod standalone;
#[cfg(feature = "linux")]
mod start_up;

pub use backtrace::{backtrace, frame_address, print_backtrace, return_address, set_sink, write_backtrace};
#[cfg(feature = "std")]
pub use builder::{Builder, Format};
#[cfg(feature = "linux")]
pub use hosted::*;

#[cfg(feature = "linux")]
mod hosted {
    pub use crate::handler::Error;
    pub use crate::journal::notes::Note;
    pub use crate::journal::symbols::register_symbol;
    pub use crate::journal::trace::{is_tracing, set_tracing};
    pub use crate::macros::{Region, Timer, Traceable};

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
