//! Between bytes and what they spell.

use std::path::PathBuf;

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

#[doc(hidden)]
pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[doc(hidden)]
pub fn unhex(text: &[u8]) -> Option<Vec<u8>> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    text.chunks(2).map(|pair| Some((digit(pair[0])? << 4 | digit(*pair.get(1)?)?) as u8)).collect()
}

pub(crate) fn path_from_bytes(bytes: &[u8]) -> PathBuf {
    <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into()
}

/// `bytes` with `new` in place of each `old`.
pub fn replaced(bytes: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let (mut out, mut done) = (Vec::new(), 0);
    for start in memchr::memmem::find_iter(bytes, old) {
        out.extend([&bytes[done..start], new].concat());
        done = start + old.len();
    }
    [&out, &bytes[done..]].concat()
}
