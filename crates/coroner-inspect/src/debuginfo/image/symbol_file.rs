//! Plain symbol files: lines of `ADDRESS NAME`, or what `nm` prints.

use std::io::BufRead;
use std::path::Path;

use super::{Format, Image, Symbol, SymbolKind, Symbols};
use crate::bytes::Bytes;
use crate::text::{parse_hex, plain_lines};

/// Nothing says where the last symbol ends.
const LAST_SYMBOL_REACH: u64 = 1 << 20;

enum Line<'a> {
    Symbol { address: u64, size: u64, kind: SymbolKind, name: &'a [u8] },
    Ignored,
}

fn split_word(text: &[u8]) -> (&[u8], &[u8]) {
    let (word, rest) = text.split_at(text.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len()));
    (word, rest.trim_ascii_start())
}

/// `None` if the line is malformed.
fn parse_line(line: &[u8]) -> Option<Line<'_>> {
    let (first, mut name) = split_word(line.trim_ascii());
    // `nm` gives no address for what a file only refers to.
    if matches!(first, [] | [b'#' | b';', ..] | b"U" | b"w" | b"v") {
        return Some(Line::Ignored);
    }
    let (mut size, mut kind) = (0, SymbolKind::Label);
    if let (digits, rest) = split_word(name)
        && digits.len() == first.len()
        && split_word(rest).0.len() == 1
        && let Some(number) = parse_hex(digits)
    {
        (size, name) = (number, rest);
    }
    if let (&[letter], rest @ [_, ..]) = split_word(name) {
        (kind, name) = (if b"TtWwi".contains(&letter) { SymbolKind::Function } else { SymbolKind::Data }, rest);
    }
    let address = parse_hex(first).filter(|_| !name.is_empty() && !name.contains(&0))?;
    Some(Line::Symbol { address, size, kind, name })
}

/// `None` if it does not look like a symbol file.
pub(super) fn parse(path: &Path, data: &[u8]) -> Option<Image> {
    let (mut names, mut symbols, mut malformed) = (Vec::new(), Vec::new(), Vec::new());
    for (line, number) in plain_lines(data).ok()?.split(b'\n').map_while(Result::ok).zip(1..) {
        match parse_line(&line) {
            Some(Line::Symbol { address, size, kind, name }) => {
                symbols.push(Symbol::named(name, address..address.saturating_add(size), kind, &mut names));
            }
            Some(Line::Ignored) => {}
            None if malformed.len() > symbols.len() + 4 => return None,
            None => malformed.push(number),
        }
    }
    let end = symbols
        .iter()
        .map(|symbol| symbol.address)
        .max()
        .filter(|_| symbols.len() >= malformed.len())?
        .saturating_add(LAST_SYMBOL_REACH);
    let first_data_after = |symbols: &[Symbol]| {
        let last_code = symbols.iter().filter(|symbol| symbol.is_code()).map(|symbol| symbol.address).max();
        symbols.iter().map(|symbol| symbol.address).filter(|&address| Some(address) > last_code).min()
    };
    let end = first_data_after(&symbols).unwrap_or(end);
    symbols.iter_mut().for_each(|symbol| symbol.section_end = end);
    let image = Image {
        symbols: Symbols::new(symbols).into(),
        ..Image::bare(path.to_owned(), Bytes::Owned(names), Format::SymbolFile)
    };
    if let Some(first) = malformed.first() {
        image.note_problem(format!(
            "line {first} is not `ADDRESS NAME`; {} ignored",
            crate::text::count(malformed.len() as u64, "line")
        ));
    }
    Some(image)
}
