//! Shows the board's text with timestamps, on standard output and in the log.

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Instant;

use anstream::{AutoStream, ColorChoice};
use coroner_inspect::engine::without_escapes;
use coroner_inspect::{Error, Report, Result};

use crate::output::stdout_error;

const FAINT: &str = "\x1b[2m";
const RED: &str = "\x1b[31m";
const YELLOW: &str = "\x1b[33m";
const PLAIN: &str = "";
/// A longer line is broken, so that a board that sends no line ending cannot fill the memory.
const MAX_LINE: usize = 4096;

pub(super) struct Screen {
    start: Instant,
    is_colored: bool,
    log: Option<(PathBuf, File)>,
    /// The current line, as it came.
    line: Vec<u8>,
    /// How much of its text is on the screen, if it has been begun there.
    shown: Option<usize>,
}

impl Screen {
    pub fn new(log: Option<PathBuf>) -> Result<Self> {
        let open = |path: PathBuf| match File::options().create(true).append(true).open(&path) {
            Ok(file) => Ok((path, file)),
            Err(error) => Err(Error::io(&path, &error)),
        };
        let is_colored = AutoStream::choice(&io::stdout()) != ColorChoice::Never;
        Ok(Self { start: Instant::now(), is_colored, log: log.map(open).transpose()?, line: Vec::new(), shown: None })
    }

    fn write_log(&mut self, write: impl FnOnce(&mut File) -> io::Result<()>) -> Result<()> {
        self.log.as_mut().map_or(Ok(()), |(path, file)| write(file).map_err(|error| Error::io(path, &error)))
    }

    fn put(&mut self, style: &str, text: &str) -> Result<()> {
        let (style, reset) = if self.is_colored && style != PLAIN { (style, "\x1b[0m") } else { ("", "") };
        write!(io::stdout(), "{style}{text}{reset}").and_then(|()| io::stdout().flush()).map_err(stdout_error)?;
        self.write_log(|file| file.write_all(text.as_bytes()))
    }

    pub fn is_in_line(&self) -> bool {
        !self.line.is_empty()
    }

    /// Shows a piece with a line ending at its end or nowhere. Returns the line that it completes.
    pub fn show(&mut self, piece: &[u8], is_dump: bool) -> Result<Option<String>> {
        self.line.extend_from_slice(piece);
        let is_complete = piece.ends_with(b"\n") || self.line.len() > MAX_LINE;
        // A character or an escape sequence may be split between reads, so the line is decoded whole.
        let decoded = without_escapes(&String::from_utf8_lossy(&self.line)).replace(['\r', '\n'], "");
        let text = if is_complete { &decoded } else { decoded.trim_end_matches(char::REPLACEMENT_CHARACTER) };
        if self.shown.is_none() {
            self.put(FAINT, &format!("[{:9.3}] ", self.start.elapsed().as_secs_f64()))?;
        }
        self.put(if is_dump { RED } else { PLAIN }, text.get(self.shown.unwrap_or(0)..).unwrap_or_default())?;
        self.shown = Some(text.len());
        if is_complete {
            self.line.clear();
            self.leave_line()?;
        }
        Ok(is_complete.then_some(decoded))
    }

    fn leave_line(&mut self) -> Result<()> {
        self.shown.take().map_or(Ok(()), |_| self.put(PLAIN, "\n"))
    }

    /// A line of the monitor's own.
    pub fn say(&mut self, message: &str) -> Result<()> {
        self.leave_line()?;
        self.put(YELLOW, &format!("--- {} ---", without_escapes(message)))?;
        self.put(PLAIN, "\n")
    }

    pub fn report(&mut self, report: &Report) -> Result<()> {
        self.leave_line()?;
        self.put(PLAIN, "\n")?;
        report.write_text(io::stdout(), self.is_colored).map_err(stdout_error)?;
        self.write_log(|file| report.write_text(file, false))
    }
}
