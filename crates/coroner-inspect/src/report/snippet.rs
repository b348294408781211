//! The lines around a crash, ready to print with a caret under the right character.

use unicode_width::UnicodeWidthStr;

use crate::SourceLocation;
use crate::stack::source::{Source, decode};
use crate::text::printable;

const CONTEXT_LINES: u32 = 1;
const TAB: &str = "    ";
/// Of a longer line, such as one of generated code, only a part around the caret is shown.
const MAX_LINE_BYTES: usize = 200;

#[derive(serde::Serialize, serde::Deserialize)]
pub(super) struct Snippet {
    /// Numbered lines that are safe to print.
    pub lines: Vec<(u32, String)>,
    pub failing_line: u32,
    /// How many terminal cells precede the caret.
    pub indent: usize,
}

impl Snippet {
    pub fn new(source: &Source, location: SourceLocation) -> Option<Self> {
        Self::with_context(source, location, CONTEXT_LINES)
    }

    pub fn with_context(source: &Source, location: SourceLocation, context: u32) -> Option<Self> {
        let failing_line = location.line?;
        let failing = source.line(failing_line)?;
        let column = location
            .column
            .map_or(failing.len() - failing.trim_ascii_start().len(), |column| column as usize - 1)
            .min(failing.len());
        let skipped = if column > MAX_LINE_BYTES - 40 { column - MAX_LINE_BYTES / 2 } else { 0 };
        let show = |line: &[u8], end: usize| {
            let part = &line[skipped.min(line.len())..end.min(line.len())];
            printable(&format!("{}{}", if skipped > 0 { "…" } else { "" }, decode(part).replace('\t', TAB)))
                .into_owned()
        };
        let numbers = failing_line.saturating_sub(context)..=failing_line.saturating_add(context);
        let numbered = |number| {
            let (line, end) = (source.line(number)?, skipped + MAX_LINE_BYTES);
            Some((number, show(line, end) + if line.len() > end { "…" } else { "" }))
        };
        Some(Self {
            lines: numbers.filter_map(numbered).collect(),
            failing_line,
            indent: show(failing, column).width(),
        })
    }
}
