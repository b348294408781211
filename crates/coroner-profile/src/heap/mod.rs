//! `coroner heap`: where the memory goes.

mod census;
mod html;
mod leaks;
mod preload;
mod session;
mod text;
mod view;

use census::Sum;
use coroner_inspect::{Report, SearchPaths};
pub use session::track_heap;
use view::View;

use crate::stacks::{CallTree, Code};

/// What to track, and what to check.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct HeapOptions {
    /// The library that `coroner-build` builds as `Library::HeapHooks`.
    pub hooks: &'static [u8],
    /// Turns the checks on, and gives one in so many blocks a guard page.
    pub guard_one_in: Option<u32>,
    /// The least alignment of a guarded block, as a power of two. The default is 16.
    pub alignment: Option<u32>,
    /// Whether no block is counted until the program asks for that.
    pub is_paused: bool,
    /// Where debug info is sought. Its cache also holds the hooks.
    pub search: SearchPaths,
}

/// The form of a report on the heap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum HeapFormat {
    /// For a terminal.
    Text,
    /// For programs.
    Json,
    /// One page with a timeline, flame graphs and a map.
    Html,
}

impl HeapFormat {
    /// By its name in lower case.
    pub fn named(name: &str) -> Option<Self> {
        [("text", Self::Text), ("json", Self::Json), ("html", Self::Html)]
            .into_iter()
            .find(|&(own, _)| own == name)
            .map(|(_, format)| format)
    }
}

/// The allocations of a run.
pub struct HeapProfile {
    command: String,
    code: Code,
    tree: CallTree,
    sum: Sum,
    warnings: Vec<String>,
}

impl HeapProfile {
    /// What limits its worth. Each form has these too.
    pub fn warnings(&self) -> Vec<String> {
        self.warnings.iter().cloned().chain(self.code.warnings()).collect()
    }

    /// The whole of it. The JSON takes in the fields of the report on a `crash`.
    pub fn render(&self, format: HeapFormat, crash: Option<&Report>) -> String {
        View { profile: self, sum: &self.sum }.render(format, crash)
    }
}
