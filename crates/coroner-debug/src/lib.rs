//! coroner's debugger, as the `coroner` command runs it.
//!
//! Each entry point takes over the signals of the calling process and reaps its children.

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
