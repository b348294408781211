//! Turns bytes from a program into text that is safe to show.

use std::borrow::Cow;
use std::fmt::Write;

use coroner_core::is_unsafe_to_show;

use super::lossy;

fn push_printable(out: &mut String, character: char) {
    match character {
        '\n' | '\r' | '\t' | '\0' => out.extend(character.escape_debug()),
        _ if !is_unsafe_to_show(character) => out.push(character),
        _ if character.is_ascii() => _ = write!(out, "\\x{:02x}", character as u32),
        _ => out.extend(character.escape_unicode()),
    }
}

/// `text` on one line, with anything that a terminal would act on escaped.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.chars().any(is_unsafe_to_show) {
        return text.into();
    }
    let mut out = String::new();
    text.chars().for_each(|character| push_printable(&mut out, character));
    out.into()
}

/// `text` without terminal escape sequences or control characters, but for tabs and line endings.
pub fn without_escapes(text: &str) -> String {
    let (mut out, mut characters) = (String::with_capacity(text.len()), text.chars().peekable());
    while let Some(character) = characters.next() {
        if character == '\x1b' && characters.next_if_eq(&'[').is_some() {
            while characters.next_if(|next| (' '..='?').contains(next)).is_some() {}
            characters.next_if(|next| ('@'..='~').contains(next));
        } else if !is_unsafe_to_show(character) || matches!(character, '\t' | '\r' | '\n') {
            out.push(character);
        }
    }
    out
}

/// `bytes` as a literal between two of `quote`.
pub fn quoted(bytes: &[u8], quote: char) -> String {
    let mut out = String::from(quote);
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if character == quote || character == '\\' {
                out.push('\\');
            }
            push_printable(&mut out, character);
        }
        chunk.invalid().iter().for_each(|byte| _ = write!(out, "\\x{byte:02x}"));
    }
    out.push(quote);
    out
}

/// `word` as one argument for a POSIX shell.
pub(crate) fn shell_word(word: &str) -> Cow<'_, str> {
    let is_plain = |character: char| character.is_ascii_alphanumeric() || "/._-+=:,@%".contains(character);
    if !word.is_empty() && word.chars().all(is_plain) {
        return word.into();
    }
    format!("'{}'", word.replace('\'', r"'\''")).into()
}

/// Arguments that each end in NUL, as a shell would need them.
pub fn command_line(arguments: &[u8]) -> String {
    let words =
        arguments.strip_suffix(&[0]).unwrap_or(arguments).split(|&byte| byte == 0).filter(|_| !arguments.is_empty());
    words.map(|word| shell_word(&lossy(word)).into_owned()).collect::<Vec<_>>().join(" ")
}

/// JSON escapes only the ASCII controls; this escapes the rest of what a terminal would act on.
pub fn terminal_safe_json(json: &str) -> String {
    let mut out = String::with_capacity(json.len() + 1);
    for character in json.chars() {
        match character {
            '\x7f'.. if is_unsafe_to_show(character) => _ = write!(out, "\\u{:04x}", character as u32),
            _ => out.push(character),
        }
    }
    out + "\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terminal_controls_are_escaped() {
        assert_eq!(printable("a\x1b[2J\u{9b}\u{202e}\né"), r"a\x1b[2J\u{9b}\u{202e}\né");
    }

    #[test]
    fn literals_keep_invalid_bytes() {
        assert_eq!(quoted(b"a\"\\\xff\0", '"'), r#""a\"\\\xff\0""#);
    }

    #[test]
    fn shell_words_stay_one_word() {
        assert_eq!(shell_word("./a.out"), "./a.out");
        assert_eq!(shell_word("a b'$(c)"), r"'a b'\''$(c)'");
    }
}
