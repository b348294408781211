//! Text as people save it.

use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use super::byte_size;

/// A byte-order mark is dropped, and UTF-16 becomes UTF-8.
pub(crate) fn decoded<'a>(mut input: impl BufRead + Send + 'a) -> io::Result<Box<dyn BufRead + Send + 'a>> {
    // The decoder waits for three bytes, which a short question on a pipe may not have.
    if !matches!(input.fill_buf()?.first(), Some(0xef | 0xfe | 0xff)) {
        return Ok(Box::new(input));
    }
    let decoder = encoding_rs_io::DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(input);
    Ok(Box::new(BufReader::new(decoder)))
}

/// Decoded, and with a line feed for each ending. It never waits to see what follows a carriage return.
pub(crate) fn plain_lines<'a>(input: impl BufRead + Send + 'a) -> io::Result<impl BufRead + Send + 'a> {
    Ok(BufReader::with_capacity(64 << 10, PlainLines { input: decoded(input)?, is_after_return: false }))
}

struct PlainLines<R> {
    input: R,
    is_after_return: bool,
}

impl<R: Read> Read for PlainLines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let size = self.input.read(buffer)?;
            if size == 0 || (!self.is_after_return && memchr::memchr(b'\r', &buffer[..size]).is_none()) {
                return Ok(size);
            }
            let mut kept = 0;
            for index in 0..size {
                let byte = buffer[index];
                buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                kept += usize::from(byte != b'\n' || !self.is_after_return);
                self.is_after_return = byte == b'\r';
            }
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}

/// A whole file, decoded and with a line feed for each ending. One of more than `limit` bytes is refused.
pub fn read_saved(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let mut text = Vec::new();
    plain_lines(BufReader::new(std::fs::File::open(path)?))?.take(limit + 1).read_to_end(&mut text)?;
    if text.len() as u64 > limit {
        return Err(io::Error::other(format!("is beyond the limit of {}", byte_size(limit))));
    }
    Ok(text)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded_proptest())]
        #[test]
        fn endings_become_line_feeds_however_the_reads_fall(text in "[a\r\n]{0,40}", cut in 0..40usize) {
            let (start, end) = text.as_bytes().split_at(cut.min(text.len()));
            let read = io::read_to_string(plain_lines(start.chain(end)).unwrap()).unwrap();
            prop_assert_eq!(read, text.replace("\r\n", "\n").replace('\r', "\n"));
        }
    }
}
