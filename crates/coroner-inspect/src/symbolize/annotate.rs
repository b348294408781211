//! Passes text through, and says at the end of each line what its addresses are.

use std::fmt::Write as _;
use std::io::{BufRead, Write};

use super::batches;
use super::mention::{self, Mention};
use super::modules::Modules;
use crate::text::printable;
use crate::{DebugInfo, Error, FileAddress, ProgramCounter, Result, SearchPaths, SourceFrame};

/// A longer line is no stack frame, and would take long to search.
const MAX_STRUCTURED_LINE: usize = 8192;

/// Copies `input` to `output`, adding the function and line of each code address to its line. Returns
/// warnings about binaries that were missing or did not match.
///
/// It knows the frames of coroner, glibc's `backtrace_symbols` and the sanitizers, and the kernel's
/// log. Other numbers are looked up in [`SearchPaths::executable`].
pub fn annotate(search: &SearchPaths, input: impl BufRead + Send, output: impl Write + Send) -> Result<Vec<String>> {
    let modules = Modules::new(search)?;
    let filter = |line: &[u8], out: &mut Vec<u8>| {
        let body = line.strip_suffix(b"\n").map_or(line, |body| body.strip_suffix(b"\r").unwrap_or(body));
        out.extend_from_slice(body);
        out.extend_from_slice(printable(&notes(&modules, &without_colour(body))).as_bytes());
        out.extend_from_slice(&line[body.len()..]);
    };
    crate::text::decoded(input)
        .and_then(|input| batches::run(input, output, || filter))
        .map_err(|error| Error::new("standard input or output", crate::error::describe_io(&error)))?;
    Ok(modules.warnings())
}

fn without_colour(line: &[u8]) -> String {
    let text = String::from_utf8_lossy(line);
    let mut parts = text.split("\x1b[");
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |plain, part| {
        plain + part.split_once(|character: char| character.is_ascii_alphabetic()).map_or("", |(_, rest)| rest)
    })
}

fn notes(modules: &Modules, line: &str) -> String {
    let explain = |mention: &Mention| modules.locate(mention).and_then(|(info, address)| describe(&info, address));
    if let Some(mention) = (line.len() < MAX_STRUCTURED_LINE).then(|| mention::structured(line)).flatten() {
        return explain(&mention).map(|text| format!("  [{text}]")).unwrap_or_default();
    }
    let numbers: Vec<_> = modules.program.iter().flat_map(|_| mention::bare(line)).collect();
    let note = |(word, mention): &(&str, Mention)| {
        let text = explain(mention)?;
        Some(if numbers.len() > 1 { format!("  [{word}: {text}]") } else { format!("  [{text}]") })
    };
    numbers.iter().filter_map(note).collect()
}

fn describe(info: &DebugInfo, pc: ProgramCounter) -> Option<String> {
    let address = FileAddress(pc.lookup_address());
    let mut frames = Vec::new();
    info.resolve(address, &mut frames);
    frames.retain(|frame| frame.location.is_some() || !frame.is_beyond_symbol(address));
    let describe_frame = |frame: &SourceFrame| {
        let mut text = frame.name().unwrap_or("??".into());
        match (frame.location, &frame.symbol) {
            (Some(location), _) => {
                let mapped = info.search().map_source(location.file.path());
                _ = write!(text, " at {}", mapped.as_deref().unwrap_or(location.file.path()).display());
                let numbers = location.line.into_iter().flat_map(|line| [Some(line), location.column]).flatten();
                numbers.for_each(|number| _ = write!(text, ":{number}"));
            }
            (None, Some(symbol)) => _ = write!(text, "+{:#x}", pc.address().wrapping_sub(symbol.range.start)),
            (None, None) => {}
        }
        text
    };
    (!frames.is_empty()).then(|| frames.iter().map(describe_frame).collect::<Vec<_>>().join(", inlined in "))
}
