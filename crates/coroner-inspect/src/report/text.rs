//! The report for a terminal: the answer first, then the detail, with the noise folded.

use std::fmt::{Display, Write};

use anstyle::{AnsiColor, Style};
use rustc_hash::FxHashMap;

use super::snippet::Snippet;
use super::{Frame, Report, Thread};
use crate::Confidence;
use crate::text::{count, printable};

const ERROR: Style = AnsiColor::Red.on_default().bold();
const WARNING: Style = AnsiColor::Yellow.on_default().bold();
const GUTTER: Style = AnsiColor::Blue.on_default().bold();
const PLACE: Style = AnsiColor::Green.on_default();
const VARIABLE: Style = AnsiColor::Cyan.on_default();
const STRONG: Style = Style::new().bold();
const FAINT: Style = Style::new().dimmed();
const PLAIN: Style = Style::new();

/// How many of the program's own frames show their variables. The JSON form has them all.
const FRAMES_WITH_VARIABLES: usize = 8;
const OTHER_FRAMES_WITH_VARIABLES: usize = 1;
const OTHER_EVENTS: usize = 16;
const MAX_LIBRARY_FRAMES: usize = 8;
const MAX_PAST_FRAMES: usize = 24;
const MAX_VARIABLES: usize = 24;
const MAX_VALUE_CHARACTERS: usize = 400;
const MAX_NAME_WIDTH: usize = 32;
const MAX_MESSAGE_LINES: usize = 20;

struct Page {
    text: String,
    is_colored: bool,
}

pub(super) fn render(report: &Report, is_colored: bool) -> String {
    let mut page = Page { text: String::new(), is_colored };
    let crashed = report.threads.first().filter(|thread| thread.crashed);
    page.cause(report, crashed);
    report.block.iter().flat_map(|block| block.history()).for_each(|(title, frames)| page.past_calls(title, frames));
    if let Some(thread) = crashed {
        page.thread(thread, &[], FRAMES_WITH_VARIABLES);
        page.registers(thread);
    }
    for group in with_equal_stacks(&report.threads[usize::from(crashed.is_some())..]) {
        page.thread(group[0], &group[1..], OTHER_FRAMES_WITH_VARIABLES);
    }
    page.trace(report);
    page.end_line();
    for warning in &report.warnings {
        page.put(WARNING, "warning").line(PLAIN, format_args!(": {warning}"));
    }
    report.next_steps.iter().for_each(|step| page.line(PLAIN, step));
    page.text
}

pub(super) fn render_cause(report: &Report, is_colored: bool) -> String {
    let mut page = Page { text: String::new(), is_colored };
    page.cause(report, report.threads.first().filter(|thread| thread.crashed));
    page.text
}

pub(super) fn with_equal_stacks(threads: &[Thread]) -> Vec<Vec<&Thread>> {
    let mut groups: Vec<Vec<&Thread>> = Vec::new();
    let mut indices = FxHashMap::default();
    for thread in threads {
        let index = *indices
            .entry((thread.frames.iter().map(|frame| frame.pc).collect::<Vec<_>>(), &thread.notes))
            .or_insert(groups.len());
        groups.resize_with(groups.len().max(index + 1), Vec::new);
        groups[index].push(thread);
    }
    groups
}

/// clang reaches system headers by way of `/usr/lib/gcc/…/../../../../include`.
fn without_detours(path: &str) -> String {
    let mut parts: Vec<&str> = Vec::new();
    for part in path.split('/') {
        if part != ".." || !path.starts_with("/usr/") || parts.pop().is_none() {
            parts.push(part);
        }
    }
    parts.join("/")
}

impl Frame {
    pub(super) fn name(&self) -> String {
        match (&self.function, self.function_offset) {
            _ if self.is_signal_trampoline && self.pc >= Some(0xffff_ff00) && self.pc <= Some(0xffff_ffff) => {
                "<exception>".into()
            }
            _ if self.is_signal_trampoline => "<signal handler called>".into(),
            (Some(function), Some(offset)) => format!("{function}+{offset:#x}"),
            (Some(function), None) => function.clone(),
            (None, _) => "??".into(),
        }
    }

    pub(super) fn place(&self) -> String {
        match (self.file.as_deref().map(without_detours), self.line, self.module.as_ref().zip(self.module_offset)) {
            (Some(file), Some(line), _) => {
                format!("{file}:{line}{}", self.column.map(|column| format!(":{column}")).unwrap_or_default())
            }
            (Some(file), None, Some((module, offset))) => format!("{file} ({module}+{offset:#x})"),
            (_, _, Some((module, offset))) => format!("{module}+{offset:#x}"),
            _ => self.pc.map_or("an unknown place".into(), |pc| format!("{pc:#x}")),
        }
    }

    pub(super) fn remark(&self) -> Option<&'static str> {
        match &*self.found_by {
            "scan" => Some("a guess, from scanning the stack"),
            _ if self.inlined => Some("inlined"),
            "tail_call" => Some("left by a tail call"),
            "frame_pointer" => Some("by frame pointer"),
            _ => None,
        }
    }
}

impl Thread {
    /// How many frames there are before those that only start the program or the thread.
    fn interesting_frames(&self) -> usize {
        let is_start = |frame: &&Frame| {
            let name = frame.function.as_deref().unwrap_or_default();
            frame.is_system
                || name == "_start"
                || name.starts_with("__libc_start")
                || matches!(name, "start_thread" | "clone" | "clone3" | "__clone3")
        };
        // rustc generates a C `main` that calls the program's own.
        let is_rust_entry = |frame: &Frame| frame.function.as_deref() == Some("main") && frame.file.is_none();
        let has_rust_main =
            self.frames.iter().any(|frame| frame.function.as_deref().is_some_and(|name| name.ends_with("::main")));
        let start_up = self
            .frames
            .iter()
            .rev()
            .take_while(|frame| is_start(frame) || (has_rust_main && is_rust_entry(frame)))
            .count();
        // The caller of a bad address is the only clue to it, whoever that is.
        let start_up =
            start_up.min(self.frames.len().saturating_sub(if self.frames[0].module.is_none() { 2 } else { 0 }));
        if start_up == self.frames.len() || start_up < 2 || self.incomplete.is_some() {
            self.frames.len()
        } else {
            self.frames.len() - start_up
        }
    }
}

impl Page {
    /// All text passes through here, so none of it can act on the terminal.
    fn put(&mut self, style: Style, text: impl Display) -> &mut Self {
        let style = if self.is_colored { style } else { PLAIN };
        _ = write!(self.text, "{style}{}{style:#}", printable(&text.to_string()));
        self
    }

    fn end_line(&mut self) {
        self.text.truncate(self.text.trim_end_matches(' ').len());
        self.text.push('\n');
    }

    fn line(&mut self, style: Style, text: impl Display) {
        self.put(style, text).end_line();
    }

    fn cause(&mut self, report: &Report, crashed: Option<&Thread>) {
        let cause = &report.cause;
        let doubt = if cause.confidence == Confidence::Certain || cause.kind == crate::CauseKind::Unknown {
            ""
        } else {
            " (likely)"
        };
        self.put(ERROR, if crashed.is_some() { "crash" } else { "snapshot" })
            .put(STRONG, format_args!(": {}", cause.headline))
            .line(PLAIN, doubt);
        let margin = report
            .snippet
            .as_ref()
            .and_then(|snippet| snippet.lines.last())
            .map_or(1, |(number, _)| number.to_string().len())
            + 1;
        if let Some(frame) = crashed.map(|thread| &thread.frames[thread.blamed]) {
            self.put(GUTTER, format_args!("{:margin$}--> ", ""))
                .put(PLACE, report.place.clone().unwrap_or_else(|| frame.place()));
            self.line(PLAIN, frame.function.as_ref().map(|function| format!(" in {function}")).unwrap_or_default());
        }
        if let Some(snippet) = &report.snippet {
            self.snippet(snippet, margin, cause.label.as_deref().unwrap_or_default());
        }
        let message = cause
            .message
            .iter()
            .filter(|message| message.contains('\n'))
            .flat_map(|message| message.lines().take(MAX_MESSAGE_LINES));
        let label = cause.label.as_deref().filter(|_| report.snippet.is_none());
        for note in label.into_iter().chain(message).chain(cause.evidence.iter().map(String::as_str)) {
            self.put(GUTTER, format_args!("{:margin$} = ", "")).line(PLAIN, note);
        }
        for note in crashed.iter().flat_map(|thread| &thread.notes) {
            self.put(GUTTER, format_args!("{:margin$} = ", ""))
                .put(STRONG, "note")
                .line(PLAIN, format_args!(": {note}"));
        }
    }

    fn snippet(&mut self, snippet: &Snippet, margin: usize, label: &str) {
        self.line(GUTTER, format_args!("{:margin$} |", ""));
        for (number, line) in &snippet.lines {
            self.put(GUTTER, format_args!("{number:margin$} | ")).line(PLAIN, line);
            if *number == snippet.failing_line {
                self.put(GUTTER, format_args!("{:margin$} | ", ""))
                    .line(ERROR, format_args!("{:1$}^ {label}", "", snippet.indent));
            }
        }
    }

    fn thread(&mut self, thread: &Thread, twins: &[&Thread], mut frames_with_variables: usize) {
        self.end_line();
        self.put(STRONG, format_args!("thread {}", thread.id));
        self.put(STRONG, thread.name.as_ref().map(|name| format!(" \"{name}\"")).unwrap_or_default());
        if !twins.is_empty() {
            let ids: Vec<_> = twins
                .iter()
                .take(8)
                .map(|twin| twin.id.to_string())
                .chain((twins.len() > 8).then(|| "…".into()))
                .collect();
            self.put(
                PLAIN,
                format_args!(", and {} with the same stack ({})", count(twins.len() as u64, "other"), ids.join(", ")),
            );
        }
        self.line(ERROR, if thread.crashed { " (crashed)" } else { "" });

        for note in thread.notes.iter().filter(|_| !thread.crashed) {
            self.line(PLAIN, format_args!("  note: {note}"));
        }

        let shown = &thread.frames[..thread.interesting_frames()];
        let width = shown
            .iter()
            .map(|frame| frame.name().chars().count())
            .filter(|&width| width <= MAX_NAME_WIDTH)
            .max()
            .unwrap_or(0);
        let (mut number, digits) = (0, if shown.len() > 10 { 2 } else { 1 });
        // Between the fault and the call that the program made, a library's own calls say little.
        let is_ours =
            |frame: &Frame| frame.function.as_deref().is_some_and(|name| name.starts_with("coroner_runtime::"));
        let (inside_library, whose) = match thread.blamed {
            blamed if shown.iter().take(blamed).any(is_ours) && thread.crashed => {
                (0..blamed, "that only raise the alarm")
            }
            blamed if (MAX_LIBRARY_FRAMES + 1..shown.len()).contains(&blamed) => {
                (2..blamed - 2, "inside system libraries")
            }
            _ => (0..0, ""),
        };
        for (index, frame) in shown.iter().enumerate() {
            if inside_library.contains(&index)
                && shown[inside_library.clone()]
                    .iter()
                    .all(|frame| (frame.is_system || inside_library.start == 0) && frame.folded.is_none())
            {
                if index == inside_library.start {
                    self.line(FAINT, format_args!("     … {} {whose}", count(inside_library.len() as u64, "frame")));
                }
                number += 1;
                continue;
            }
            let (name_style, place_style) = if frame.is_system { (FAINT, FAINT) } else { (STRONG, PLACE) };
            self.put(PLAIN, format_args!("  #{number:<digits$} "))
                .put(name_style, format_args!("{:width$}", frame.name()))
                .put(PLAIN, "  ");
            self.put(place_style, frame.place())
                .line(FAINT, frame.remark().map(|remark| format!("  ({remark})")).unwrap_or_default());
            if !frame.is_system && !frame.variables.is_empty() && frames_with_variables > 0 {
                frames_with_variables -= 1;
                self.variables(frame);
            }
            number += 1;
            if let Some(folded) = &frame.folded {
                let frames = count(folded.count as u64, "more frame");
                match folded.cycle {
                    Some(1) => self.line(FAINT, format_args!("     … {frames} like the last")),
                    Some(cycle) => self.line(FAINT, format_args!("     … {frames}, repeating the last {cycle} calls")),
                    None => self.line(FAINT, format_args!("     … {frames}")),
                }
                number += folded.count;
            }
        }
        if shown.len() < thread.frames.len() {
            let is_rust = thread.frames[shown.len()..]
                .iter()
                .any(|frame| frame.function.as_deref().is_some_and(|name| name.contains("::")));
            let frames = count((thread.frames.len() - shown.len()) as u64, "frame");
            self.line(FAINT, format_args!("     … {frames} of {} start-up", if is_rust { "runtime" } else { "libc" }));
        }
        if let Some(reason) = &thread.incomplete {
            self.line(FAINT, format_args!("     … the stack ends here: {reason}"));
        }
    }

    fn past_calls(&mut self, title: &str, frames: &[Frame]) {
        self.end_line();
        self.line(STRONG, title);
        for (number, frame) in frames.iter().enumerate().take(MAX_PAST_FRAMES) {
            self.put(PLAIN, format_args!("  #{number} "))
                .put(STRONG, frame.name())
                .put(PLAIN, "  ")
                .line(PLACE, frame.place());
        }
        if let Some(more @ 1..) = frames.len().checked_sub(MAX_PAST_FRAMES) {
            self.line(FAINT, format_args!("     … {}", count(more as u64, "more frame")));
        }
    }

    fn variables(&mut self, frame: &Frame) {
        for variable in frame.variables.iter().take(MAX_VARIABLES) {
            let cut = variable
                .value
                .char_indices()
                .nth(MAX_VALUE_CHARACTERS)
                .map_or(variable.value.len(), |(index, _)| index);
            let ellipsis = if cut < variable.value.len() { "…" } else { "" };
            self.put(PLAIN, "       ")
                .put(VARIABLE, &variable.name)
                .put(PLAIN, format_args!(" = {}{ellipsis}", &variable.value[..cut]));
            self.line(FAINT, if variable.scope == super::Scope::Global { "  (global)" } else { "" });
        }
        if let Some(more @ 1..) = frame.variables.len().checked_sub(MAX_VARIABLES) {
            self.line(FAINT, format_args!("       … {}", count(more as u64, "more variable")));
        }
    }

    fn trace(&mut self, report: &Report) {
        for events in report.trace.chunk_by(|left, right| left.thread == right.thread) {
            let is_first = events[0].thread == report.threads[0].id;
            self.end_line();
            self.line(STRONG, format_args!("execution trace of thread {}, latest last", events[0].thread));
            for event in &events[if is_first { 0 } else { events.len().saturating_sub(OTHER_EVENTS) }..] {
                let part = |before, text: &Option<String>, after| {
                    text.as_ref().map(|text| format!("{before}{text}{after}")).unwrap_or_default()
                };
                let line = event.line.map(|line| format!(":{line}")).unwrap_or_default();
                self.put(FAINT, format_args!("  {:.6} ms", event.time_ns as f64 / 1e6));
                self.put(STRONG, part("  ", &event.function, "")).put(PLACE, part("  ", &event.file, &line));
                self.put(PLAIN, format_args!("  {}", event.kind)).put(VARIABLE, part(" ", &event.name, ""));
                self.line(PLAIN, part(" = ", &event.value, event.unit()));
            }
        }
        if !report.totals.is_empty() {
            self.end_line();
            self.line(STRONG, "totals");
        }
        for total in &report.totals {
            let times = count(total.count, if total.kind == "timer" { "run" } else { "step" });
            self.put(PLAIN, "  ").put(VARIABLE, total.name.as_deref().unwrap_or("??"));
            self.line(PLAIN, format_args!(" = {}{}, in {times}", total.total, total.unit()));
        }
    }

    fn registers(&mut self, thread: &Thread) {
        self.end_line();
        self.line(STRONG, "registers");
        let width = thread.registers.iter().map(|(_, value)| format!("{value:#x}").len()).max().unwrap_or(0);
        for row in thread.registers.chunks(4) {
            for (name, value) in row {
                self.put(VARIABLE, format_args!("  {name:>6} "))
                    .put(PLAIN, format_args!("{:<width$}", format!("{value:#x}")));
            }
            self.end_line();
        }
    }
}
