//! One description of a crash, and its renderings.

mod build;
mod compare;
mod detail;
mod gist;
mod html;
mod signature;
mod snippet;
mod stored;
mod text;
mod trace;

use std::io::{self, Write};

pub use compare::Comparison;
pub(crate) use gist::Gist;
pub(crate) use html::sentence;
use serde::{Deserialize, Serialize};

use crate::text::Word;
use crate::{Cause, Target};

/// The version of the JSON form. Adding a field or a kind does not change it.
const SCHEMA: u32 = 1;

/// Why a program died, with its stacks, variables and registers. It holds nothing of the target,
/// so a stopped process can be let go before the report is written.
#[derive(Serialize, Deserialize)]
pub struct Report {
    schema: u32,
    arch: Word,
    process: Process,
    signal: Option<Signal>,
    #[serde(skip_serializing_if = "Option::is_none")]
    fault: Option<Fault>,
    cause: Cause,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    block: Option<Block>,
    signature: String,
    threads: Vec<Thread>,
    modules: Vec<Module>,
    trace: Vec<trace::Event>,
    totals: Vec<trace::Total>,
    warnings: Vec<String>,
    next_steps: Vec<String>,
    #[serde(skip)]
    snippet: Option<snippet::Snippet>,
    /// The place of a failed check, where that is not the line of the blamed frame.
    #[serde(skip)]
    place: Option<String>,
    #[serde(skip)]
    detail: detail::Detail,
}

#[derive(Serialize, Deserialize)]
struct Process {
    pid: u32,
    command: String,
}

#[derive(Serialize, Deserialize)]
struct Signal {
    name: String,
    number: i32,
    code: Option<Word>,
}

/// The block on the heap that the cause is about.
#[derive(Serialize, Deserialize)]
struct Block {
    #[serde(with = "crate::text::address")]
    address: Option<u64>,
    size: u64,
    allocated: Vec<Frame>,
    freed: Vec<Frame>,
}

impl Block {
    fn history(&self) -> impl Iterator<Item = (&str, &[Frame])> {
        [("the block was allocated at", &*self.allocated), ("it was freed at", &*self.freed)]
            .into_iter()
            .filter(|(_, frames)| !frames.is_empty())
    }
}

/// A chip's counterpart of a signal.
#[derive(Serialize, Deserialize)]
struct Fault {
    name: Option<String>,
    #[serde(with = "crate::text::pairs")]
    registers: Vec<(Word, u64)>,
    decoded: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct Thread {
    id: u32,
    name: Option<String>,
    crashed: bool,
    #[serde(with = "crate::text::pairs")]
    registers: Vec<(Word, u64)>,
    frames: Vec<Frame>,
    /// Why the stack stops short, if it does.
    incomplete: Option<String>,
    /// What it has said that it is doing, innermost first.
    notes: Vec<String>,
    /// The index of the first frame in the program's own code.
    #[serde(skip)]
    blamed: usize,
}

#[derive(Serialize, Deserialize)]
struct Frame {
    #[serde(with = "crate::text::address")]
    pc: Option<u64>,
    module: Option<String>,
    /// The address in the module's file.
    #[serde(with = "crate::text::address")]
    module_offset: Option<u64>,
    function: Option<String>,
    /// From the start of the function's symbol, for a frame without a line.
    #[serde(with = "crate::text::address")]
    function_offset: Option<u64>,
    file: Option<String>,
    path: Option<String>,
    line: Option<u32>,
    column: Option<u32>,
    inlined: bool,
    found_by: Word,
    variables: Vec<Variable>,
    #[serde(skip_serializing_if = "Option::is_none")]
    folded: Option<Folded>,
    #[serde(skip)]
    is_system: bool,
    #[serde(skip)]
    is_signal_trampoline: bool,
}

/// Frames that are left out after the one that holds this.
#[derive(Serialize, Deserialize)]
struct Folded {
    count: usize,
    cycle: Option<usize>,
}

#[derive(Serialize, Deserialize)]
struct Variable {
    name: String,
    #[serde(rename = "type")]
    type_name: String,
    value: String,
    scope: Scope,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Scope {
    Argument,
    Local,
    Global,
}

#[derive(Serialize, Deserialize)]
struct Module {
    name: String,
    path: String,
    #[serde(with = "crate::text::address")]
    start: Option<u64>,
    #[serde(with = "crate::text::address")]
    end: Option<u64>,
    build_id: Option<String>,
    symbols: Word,
}

impl Report {
    /// Examines a target. A saved dump gives the report that it carries, unless there are better symbols here.
    pub fn new(target: &Target) -> Self {
        stored::best_report(target)
    }

    /// Why the program died.
    pub fn cause(&self) -> &Cause {
        &self.cause
    }

    /// A short text that is the same for crashes of one bug, and differs between bugs.
    pub fn signature(&self) -> &str {
        &self.signature
    }

    /// Writes the report for people, with ANSI colours if `colored`.
    pub fn write_text(&self, mut out: impl Write, colored: bool) -> io::Result<()> {
        out.write_all(text::render(self, colored).as_bytes())
    }

    /// The first paragraph of the text.
    #[doc(hidden)]
    pub fn cause_as_text(&self, colored: bool) -> String {
        text::render_cause(self, colored)
    }

    /// Writes the report as one page that needs nothing else.
    pub fn write_html(&self, mut out: impl Write) -> io::Result<()> {
        out.write_all(html::render(self).as_bytes())
    }

    /// Writes the report as JSON.
    pub fn write_json(&self, mut out: impl Write) -> io::Result<()> {
        out.write_all(crate::text::terminal_safe_json(&serde_json::to_string_pretty(self)?).as_bytes())
    }
}
