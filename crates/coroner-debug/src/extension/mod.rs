//! Scripts and plug-ins. Each is loaded only when the user names it.

mod plugin;
mod script;
mod script_value;

pub(crate) use plugin::Plugin;
pub(crate) use script::Scripts;
pub use script::Visualizers;

use crate::Result;

/// What an extension may ask of the debugger.
pub(crate) trait Host {
    /// Runs a command, and returns its output.
    fn output_of(&self, command: &str) -> Result<String>;

    fn print(&self, text: &str);

    /// The selected target.
    fn inferior(&self) -> Result<std::cell::RefMut<'_, crate::control::Inferior>>;
}

/// A stop, as extensions are told of it.
#[derive(Default)]
pub(crate) struct Happening {
    pub kind: &'static str,
    pub target: u32,
    pub thread: u32,
    pub breakpoint: u32,
    pub status: i32,
    pub function: String,
    pub file: String,
    pub line: u32,
}

const EVENTS: [&str; 8] = ["breakpoint", "watchpoint", "step", "signal", "crash", "pause", "exit", "stop"];
