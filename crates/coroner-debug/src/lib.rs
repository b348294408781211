//! coroner's debugger, as the `coroner` command runs it.
//!
//! Each entry point takes over the signals of the calling process and reaps its children.
//!
//! ```no_run
//! let mut options = coroner_debug::DebugOptions::default();
//! options.command = vec!["./program".into()];
//! options.commands = ["break main", "run", "bt"].map(String::from).into();
//! options.is_batch = true;
//! coroner_debug::debug(&options)?;
//! # Ok::<(), coroner_debug::Error>(())
//! ```

mod backend;
mod control;
mod dap;
mod descriptor;
mod error;
mod extension;
mod fuzzing;
mod remote;
mod shell;
mod signals;

pub use dap::serve_editor;
pub use error::Error;
use error::Result;
pub use extension::Visualizers;
#[doc(hidden)]
pub use fuzzing::{parse_packet, specimen_packets};
pub use remote::{ServeOptions, serve};
pub use shell::{DebugOptions, debug};

/// The header that plug-ins are built with.
pub const PLUGIN_HEADER: &str = include_str!("../include/coroner_plugin.h");
