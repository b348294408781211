//! One description of a crash, and its renderings.

mod build;
mod signature;
mod snippet;
mod text;
mod trace;

use std::io::{self, Write};

use serde::Serialize;

use crate::text::{serialize_address, serialize_pairs};
use crate::{Cause, Target};

/// The version of the JSON form. Adding a field or a kind does not change it.
const SCHEMA: u32 = 1;

/// Why a program died, with its stacks, variables and registers. It holds nothing of the target,
/// so a stopped process can be let go before the report is written.
#[derive(Serialize)]
pub struct Report {
    schema: u32,
    arch: &'static str,
    process: Process,
    signal: Option<Signal>,
    #[serde(skip_serializing_if = "Option::is_none")]
    fault: Option<Fault>,
    cause: Cause,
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
}

#[derive(Serialize)]
struct Process {
    pid: u32,
    command: String,
}

#[derive(Serialize)]
struct Signal {
    name: String,
    number: i32,
    code: Option<&'static str>,
    #[serde(skip)]
    reason: Option<&'static str>,
}

/// A chip's counterpart of a signal.
#[derive(Serialize)]
struct Fault {
    name: Option<String>,
    #[serde(serialize_with = "serialize_pairs")]
    registers: Vec<(&'static str, u64)>,
    decoded: Vec<String>,
}

#[derive(Serialize)]
struct Thread {
    id: u32,
    name: Option<String>,
    crashed: bool,
    #[serde(serialize_with = "serialize_pairs")]
    registers: Vec<(&'static str, u64)>,
    frames: Vec<Frame>,
    /// Why the stack stops short, if it does.
    incomplete: Option<String>,
    /// What it has said that it is doing, innermost first.
    notes: Vec<String>,
    /// The index of the first frame in the program's own code.
    #[serde(skip)]
    blamed: usize,
}

#[derive(Serialize)]
struct Frame {
    #[serde(serialize_with = "serialize_address")]
    pc: Option<u64>,
    module: Option<String>,
    /// The address in the module's file.
    #[serde(serialize_with = "serialize_address")]
    module_offset: Option<u64>,
    function: Option<String>,
    /// From the start of the function's symbol, for a frame without a line.
    #[serde(serialize_with = "serialize_address")]
    function_offset: Option<u64>,
    file: Option<String>,
    path: Option<String>,
    line: Option<u32>,
    column: Option<u32>,
    inlined: bool,
    found_by: &'static str,
    variables: Vec<Variable>,
    #[serde(skip_serializing_if = "Option::is_none")]
    folded: Option<Folded>,
    #[serde(skip)]
    is_system: bool,
    #[serde(skip)]
    is_signal_trampoline: bool,
}

/// Frames that are left out after the one that holds this.
#[derive(Serialize)]
struct Folded {
    count: usize,
    cycle: Option<usize>,
}

#[derive(Serialize)]
struct Variable {
    name: String,
    #[serde(rename = "type")]
    type_name: String,
    value: String,
    scope: Scope,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Scope {
    Argument,
    Local,
    Global,
}

#[derive(Serialize)]
struct Module {
    name: String,
    path: String,
    #[serde(serialize_with = "serialize_address")]
    start: Option<u64>,
    #[serde(serialize_with = "serialize_address")]
    end: Option<u64>,
    build_id: Option<String>,
    symbols: &'static str,
}

impl Report {
    /// Examines a target.
    pub fn new(target: &Target) -> Self {
        build::report(target)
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

    /// Writes the report as JSON.
    pub fn write_json(&self, mut out: impl Write) -> io::Result<()> {
        out.write_all(crate::text::terminal_safe_json(&serde_json::to_string_pretty(self)?).as_bytes())
    }
}
