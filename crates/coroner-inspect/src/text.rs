//! Turns bytes from a program into text that is safe to show.

use std::borrow::Cow;
use std::fmt::Write;
use std::io::{self, BufRead};
use std::path::PathBuf;

/// Control characters can drive a terminal, and directional overrides can disguise text.
fn is_unsafe(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn push_printable(out: &mut String, character: char) {
    match character {
        '\n' | '\r' | '\t' | '\0' => out.extend(character.escape_debug()),
        _ if !is_unsafe(character) => out.push(character),
        _ if character.is_ascii() => _ = write!(out, "\\x{:02x}", character as u32),
        _ => out.extend(character.escape_unicode()),
    }
}

/// `text` on one line, with anything that a terminal would act on escaped.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.chars().any(is_unsafe) {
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
        } else if !is_unsafe(character) || matches!(character, '\t' | '\r' | '\n') {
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

/// The bytes before the first NUL.
pub(crate) fn until_nul(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
}

pub(crate) fn lossy(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

/// A hexadecimal number, with or without `0x`.
pub fn parse_hex(text: &[u8]) -> Option<u64> {
    let digits = text.strip_prefix(b"0x").or_else(|| text.strip_prefix(b"0X")).unwrap_or(text);
    let value = digits
        .iter()
        .try_fold(0u64, |value, &digit| Some(value.checked_mul(16)? | u64::from(char::from(digit).to_digit(16)?)));
    value.filter(|_| !digits.is_empty())
}

/// Text as people save it: a byte-order mark is dropped, and UTF-16 becomes UTF-8.
pub fn decoded<'a>(mut input: impl BufRead + Send + 'a) -> io::Result<Box<dyn BufRead + Send + 'a>> {
    // The decoder waits for three bytes, which a short question on a pipe may not have.
    if !matches!(input.fill_buf()?.first(), Some(0xef | 0xfe | 0xff)) {
        return Ok(Box::new(input));
    }
    let decoder = encoding_rs_io::DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(input);
    Ok(Box::new(io::BufReader::new(decoder)))
}

#[doc(hidden)]
pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[doc(hidden)]
pub fn unhex(text: &[u8]) -> Option<Vec<u8>> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    text.chunks(2).map(|pair| Some((digit(pair[0])? << 4 | digit(*pair.get(1)?)?) as u8)).collect()
}

/// Bytes as a string of hexadecimal digits, for serde.
pub(crate) mod hex_bytes {
    use serde::{Deserialize, Deserializer, Serializer, de};

    pub fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&super::hex(bytes))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
        super::unhex(String::deserialize(deserializer)?.as_bytes()).ok_or_else(|| de::Error::custom("not hexadecimal"))
    }
}

/// Arguments that each end in NUL, as a shell would need them.
pub fn command_line(arguments: &[u8]) -> String {
    let words =
        arguments.strip_suffix(&[0]).unwrap_or(arguments).split(|&byte| byte == 0).filter(|_| !arguments.is_empty());
    words.map(|word| shell_word(&lossy(word)).into_owned()).collect::<Vec<_>>().join(" ")
}

/// Seconds since 1970, as in RFC 3339.
pub fn date(seconds: u64) -> String {
    let time = i64::try_from(seconds).ok().and_then(|seconds| time::OffsetDateTime::from_unix_timestamp(seconds).ok());
    time.and_then(|time| time.format(&time::format_description::well_known::Rfc3339).ok())
        .unwrap_or("an unknown time".into())
}

pub(crate) fn path_from_bytes(bytes: &[u8]) -> PathBuf {
    <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into()
}

/// "1 frame" or "2 frames".
pub fn count(number: impl Into<u64>, noun: &str) -> String {
    match number.into() {
        1 => format!("1 {noun}"),
        number => format!("{number} {noun}s"),
    }
}

/// Such as "8.0 MiB".
pub fn byte_size(bytes: u64) -> String {
    let unit = [(30, "GiB"), (20, "MiB"), (10, "KiB")].into_iter().find(|&(shift, _)| bytes >> shift > 0);
    unit.map_or_else(
        || count(bytes, "byte"),
        |(shift, name)| format!("{:.1} {name}", bytes as f64 / f64::from(1 << shift)),
    )
}

/// JSON escapes only the ASCII controls; this escapes the rest of what a terminal would act on.
pub fn terminal_safe_json(json: &str) -> String {
    let mut out = String::with_capacity(json.len() + 1);
    for character in json.chars() {
        match character {
            '\x7f'.. if is_unsafe(character) => _ = write!(out, "\\u{:04x}", character as u32),
            _ => out.push(character),
        }
    }
    out + "\n"
}

/// For serde. Addresses are strings in JSON, whose numbers are often read with 53 bits.
pub(crate) mod address {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(address: &Option<u64>, serializer: S) -> Result<S::Ok, S::Error> {
        address.map(|address| format!("{address:#x}")).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u64>, D::Error> {
        Ok(Option::<String>::deserialize(deserializer)?.and_then(|text| super::parse_hex(text.as_bytes())))
    }
}

/// For serde: named addresses as an object, in their order.
pub(crate) mod pairs {
    use serde::de::{MapAccess, Visitor};
    use serde::{Deserializer, Serializer};

    type Pairs = Vec<(super::Word, u64)>;

    pub fn serialize<S: Serializer>(pairs: &Pairs, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(pairs.iter().map(|(name, value)| (name, format!("{value:#x}"))))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Pairs, D::Error> {
        deserializer.deserialize_map(InOrder)
    }

    struct InOrder;

    impl<'de> Visitor<'de> for InOrder {
        type Value = Pairs;

        fn expecting(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
            out.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Pairs, A::Error> {
            let entries = std::iter::from_fn(|| map.next_entry::<String, String>().transpose());
            entries
                .map(|entry| entry.map(|(name, value)| (name.into(), super::parse_hex(value.as_bytes()).unwrap_or(0))))
                .collect()
        }
    }
}

/// One of our own words, unless it was read back from a dump.
pub(crate) type Word = Cow<'static, str>;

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
