//! Splits the text into tokens.

use crate::Result;
use crate::source::{Source, Span};

/// Longer ones come before their prefixes.
const SYMBOLS: [&str; 34] = [
    "...", "->", "::", "==", "!=", "<=", ">=", "<<", ">>", "&&", "||", "+", "-", "*", "/", "%", "&", "|", "^", "~",
    "!", "<", ">", "=", ".", ",", ";", ":", "(", ")", "[", "]", "{", "}",
];

#[derive(Clone, PartialEq)]
pub enum Kind {
    Word,
    Symbol,
    Number(u64),
    String(String),
    End,
}

#[derive(Clone)]
pub struct Token {
    pub kind: Kind,
    pub span: Span,
}

pub fn tokenize(source: &Source) -> Result<Vec<Token>> {
    let (mut tokens, mut start) = (Vec::new(), source.start());
    while let Some(first) = source.text[start..].chars().next() {
        let rest = &source.text[start..];
        let word = &rest[..rest.find(|next: char| !next.is_ascii_alphanumeric() && next != '_').unwrap_or(rest.len())];
        let (kind, length) = match first {
            _ if first.is_whitespace() => (None, first.len_utf8()),
            '/' if rest.starts_with("//") => (None, rest.find('\n').unwrap_or(rest.len())),
            '0'..='9' => match word.strip_prefix("0x").map_or(word.parse(), |digits| u64::from_str_radix(digits, 16)) {
                Ok(value) => (Some(Kind::Number(value)), word.len()),
                Err(_) => return source.fail(start, format_args!("`{word}` is not a number of 64 bits")),
            },
            '"' => match string(rest) {
                Some((text, length)) => (Some(Kind::String(text)), length),
                None => return source.fail(start, "this string has no end, or an unknown escape"),
            },
            _ if !word.is_empty() => (Some(Kind::Word), word.len()),
            _ => match SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol)) {
                Some(symbol) => (Some(Kind::Symbol), symbol.len()),
                None => return source.fail(start, format_args!("{first:?} means nothing here")),
            },
        };
        tokens.extend(kind.map(|kind| Token { kind, span: Span { start, end: start + length } }));
        start += length;
    }
    tokens.push(Token { kind: Kind::End, span: Span { start, end: start } });
    Ok(tokens)
}

/// Its value, and its length with the quotes.
fn string(text: &str) -> Option<(String, usize)> {
    let (mut characters, mut value) = (text.char_indices().skip(1), String::new());
    loop {
        value.push(match characters.next()? {
            (offset, '"') => return Some((value, offset + 1)),
            (_, '\n') => return None,
            (_, '\\') => match characters.next()?.1 {
                'n' => '\n',
                't' => '\t',
                same @ ('\\' | '"') => same,
                _ => return None,
            },
            (_, plain) => plain,
        });
    }
}
