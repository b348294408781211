//! Splits source text into tokens. It accepts anything.

use std::ops::Range;

/// Longer operators come before their prefixes.
const OPERATORS: [&str; 48] = [
    "<<=", ">>=", "->", "++", "--", "<<", ">>", "<=", ">=", "==", "!=", "&&", "||", "+=", "-=", "*=", "/=", "%=", "&=",
    "|=", "^=", "::", "..", "+", "-", "*", "/", "%", "&", "|", "^", "~", "!", "<", ">", "=", ".", ",", ";", "(", ")",
    "[", "]", "{", "}", "?", ":", "@",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Token<'a> {
    Word(&'a str),
    Number(u64),
    /// A string or a floating-point number.
    Literal,
    Operator(&'static str),
    Other,
}

fn is_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_' || character == '$'
}

pub(crate) fn tokenize(text: &str) -> Vec<(Token<'_>, Range<usize>)> {
    let mut tokens: Vec<(Token, Range<usize>)> = Vec::new();
    let mut start = 0;
    while let Some(first) = text[start..].chars().next() {
        let rest = &text[start..];
        let word = &rest[..rest.find(|character| !is_word(character)).unwrap_or(rest.len())];
        let (token, length) = match first {
            _ if first.is_whitespace() => (None, first.len_utf8()),
            '/' if rest.starts_with("//") => (None, rest.find('\n').unwrap_or(rest.len())),
            '/' if rest.starts_with("/*") => (None, rest[2..].find("*/").map_or(rest.len(), |end| end + 4)),
            '"' | '\'' => quoted(rest),
            '0'..='9' => number(rest, word, tokens.last().is_some_and(|(last, _)| *last == Token::Operator("."))),
            _ if !word.is_empty() => (Some(Token::Word(word)), word.len()),
            _ => match OPERATORS.iter().find(|operator| rest.starts_with(**operator)) {
                Some(operator) => (Some(Token::Operator(operator)), operator.len()),
                None => (Some(Token::Other), first.len_utf8()),
            },
        };
        tokens.extend(token.map(|token| (token, start..start + length)));
        start += length;
    }
    tokens
}

fn quoted(text: &str) -> (Option<Token<'_>>, usize) {
    let bytes = text.as_bytes();
    let mut index = 1;
    while let Some(&byte) = bytes.get(index).filter(|&&byte| byte != b'\n') {
        match byte {
            b'\\' => index += 1,
            b'\'' if bytes[0] == b'\'' && index == 2 => {
                return (Some(Token::Number(bytes[1].into())), 3);
            }
            // A quote that closes much later belongs to another Rust lifetime.
            _ if byte == bytes[0] && (byte == b'"' || bytes[1] == b'\\') => {
                return (Some(Token::Literal), index + 1);
            }
            _ => {}
        }
        index += 1;
    }
    (Some(Token::Other), 1)
}

fn number<'a>(text: &str, word: &str, is_tuple_field: bool) -> (Option<Token<'a>>, usize) {
    let after = &text[word.len()..];
    if let Some(fraction) = after
        .strip_prefix('.')
        .filter(|fraction| !is_tuple_field && fraction.starts_with(|next: char| next.is_ascii_digit()))
    {
        return (
            Some(Token::Literal),
            word.len() + 1 + fraction.find(|character| !is_word(character)).unwrap_or(fraction.len()),
        );
    }
    let digits = word.replace('_', "").to_ascii_lowercase();
    let (radix, digits) = match digits.split_at_checked(2) {
        Some(("0x", rest)) => (16, rest),
        Some(("0o", rest)) => (8, rest),
        Some(("0b", rest)) => (2, rest),
        // In Rust it would be decimal, but nobody writes that.
        Some((start, _)) if start.starts_with('0') => (8, &digits[..]),
        _ => (10, &digits[..]),
    };
    let value = u64::from_str_radix(digits.split(['u', 'l', 'i']).next().unwrap_or_default(), radix);
    (Some(value.map_or(Token::Literal, Token::Number)), word.len())
}
