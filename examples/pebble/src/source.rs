//! The text of the program, and places in it.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use crate::Result;

/// Offsets into the text.
#[derive(Clone, Copy, Default)]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

pub struct Source {
    pub path: PathBuf,
    pub text: String,
    line_starts: Vec<usize>,
}

impl Source {
    pub fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path).map_err(|error| format!("{}: {error}", path.display()))?;
        let first = if text.starts_with('\u{feff}') { '\u{feff}'.len_utf8() } else { 0 };
        let line_starts = [first].into_iter().chain(text.match_indices('\n').map(|(offset, _)| offset + 1)).collect();
        Ok(Self { path: path.to_owned(), text, line_starts })
    }

    /// Where the text starts, after any byte-order mark.
    pub fn start(&self) -> usize {
        self.line_starts[0]
    }

    pub fn slice(&self, span: Span) -> &str {
        &self.text[span.start..span.end]
    }

    pub fn line_and_column(&self, offset: usize) -> (u32, u32) {
        let line = self.line_starts.partition_point(|&start| start <= offset).max(1);
        (line as u32, offset.saturating_sub(self.line_starts[line - 1]) as u32 + 1)
    }

    pub fn fail<T>(&self, offset: usize, message: impl Display) -> Result<T> {
        let (line, column) = self.line_and_column(offset);
        Err(format!("{}:{line}:{column}: error: {message}", self.path.display()).into())
    }
}
