//! Builds text without allocating, and without `core::fmt`, which is large and may panic.

/// Writes each value to an [`Out`].
macro_rules! put {
    ($out:expr, $($part:expr),+ $(,)?) => {
        match &mut *$out {
            out => { $($crate::out::Show::show(&$part, out);)+ }
        }
    };
}

pub(crate) trait Show {
    fn show(&self, out: &mut Out);
}

/// Hands text to a sink a line at a time, so that other writers cannot split a line.
pub(crate) struct Out<'a> {
    sink: &'a mut dyn FnMut(&[u8]),
    buffer: [u8; 512],
    used: usize,
    pub is_in_json_string: bool,
}

impl<'a> Out<'a> {
    pub fn new(sink: &'a mut dyn FnMut(&[u8])) -> Self {
        Self { sink, buffer: [0; 512], used: 0, is_in_json_string: false }
    }

    #[cfg(feature = "linux")]
    #[inline(never)]
    pub fn all(&mut self, parts: &[&dyn Show]) {
        parts.iter().for_each(|part| part.show(self));
    }

    #[inline(never)]
    pub fn byte(&mut self, byte: u8) {
        if self.is_in_json_string && matches!(byte, b'"' | b'\\' | b'\n') {
            self.push(b'\\');
            return self.push(if byte == b'\n' { b'n' } else { byte });
        }
        self.push(byte);
    }

    #[inline(never)]
    pub fn bytes(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.byte(byte));
    }

    fn push(&mut self, byte: u8) {
        if let Some(slot) = self.buffer.get_mut(self.used) {
            *slot = byte;
            self.used += 1;
        }
        if byte == b'\n' || self.used == self.buffer.len() {
            self.flush();
        }
    }

    fn flush(&mut self) {
        if let Some(text @ [_, ..]) = self.buffer.get(..core::mem::take(&mut self.used)) {
            (self.sink)(text);
        }
    }

    /// `number` with at least `width` digits.
    #[inline(never)]
    pub fn digits(&mut self, number: u64, is_hex: bool, width: u32) {
        let (rest, digit) = if is_hex { (number / 16, number % 16) } else { (number / 10, number % 10) };
        if rest > 0 || width > 1 {
            self.digits(rest, is_hex, width.saturating_sub(1));
        }
        self.byte(digit as u8 + if digit < 10 { b'0' } else { b'a' - 10 });
    }
}

impl Drop for Out<'_> {
    fn drop(&mut self) {
        self.flush();
    }
}

/// Our own words.
impl Show for &str {
    // Inlined, each literal is two registers instead of a relocated constant.
    #[inline(always)]
    fn show(&self, out: &mut Out) {
        out.bytes(self.as_bytes());
    }
}

impl Show for u64 {
    fn show(&self, out: &mut Out) {
        out.digits(*self, false, 1);
    }
}

impl Show for i64 {
    fn show(&self, out: &mut Out) {
        put!(out, if *self < 0 { "-" } else { "" }, self.unsigned_abs());
    }
}

impl<T: Show> Show for Option<T> {
    fn show(&self, out: &mut Out) {
        self.iter().for_each(|value| value.show(out));
    }
}

impl<A: Show, B: Show> Show for (A, B) {
    fn show(&self, out: &mut Out) {
        put!(out, self.0, self.1);
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Hex(pub u64);

impl Show for Hex {
    fn show(&self, out: &mut Out) {
        "0x".show(out);
        out.digits(self.0, true, 1);
    }
}

/// Text from the program. What a terminal would act on is escaped, as are bytes that are not UTF-8.
#[cfg(feature = "linux")]
#[derive(Clone, Copy)]
pub(crate) struct Foreign<'a>(pub &'a [u8]);

#[cfg(feature = "linux")]
impl Show for Foreign<'_> {
    fn show(&self, out: &mut Out) {
        let escape = |out: &mut Out, byte: u8| {
            "\\x".show(out);
            out.digits(byte.into(), true, 2);
        };
        for chunk in self.0.utf8_chunks() {
            for character in chunk.valid().chars() {
                let is_unsafe = coroner_core::is_unsafe_to_show(character);
                for byte in character.encode_utf8(&mut [0; 4]).bytes() {
                    match byte {
                        b'\n' if out.is_in_json_string => out.byte(byte),
                        b'\n' => "\\n".show(out),
                        _ if is_unsafe => escape(out, byte),
                        _ => out.byte(byte),
                    }
                }
            }
            chunk.invalid().iter().for_each(|&byte| escape(out, byte));
        }
    }
}

/// Whatever the function writes.
#[cfg(feature = "linux")]
pub(crate) struct With<F: Fn(&mut Out)>(pub F);

#[cfg(feature = "linux")]
impl<F: Fn(&mut Out)> Show for With<F> {
    fn show(&self, out: &mut Out) {
        self.0(out);
    }
}

/// `parts` in `buffer`, cut off where it is full. The last byte of the buffer is left alone, for a NUL.
#[cfg(feature = "linux")]
pub(crate) fn join<'a>(buffer: &'a mut [u8], parts: &[&dyn Show]) -> &'a [u8] {
    let mut size = 0;
    let mut slots = buffer.iter_mut();
    slots.next_back();
    Out::new(&mut |text| size += text.iter().zip(&mut slots).map(|(byte, slot)| *slot = *byte).count()).all(parts);
    buffer.get(..size).unwrap_or_default()
}

/// Bytes as they are, for where no terminal sees them.
#[cfg(feature = "linux")]
pub(crate) struct Raw<'a>(pub &'a [u8]);

#[cfg(feature = "linux")]
impl Show for Raw<'_> {
    fn show(&self, out: &mut Out) {
        out.bytes(self.0);
    }
}

#[cfg(all(test, feature = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_written_whole() {
        let parts: [&dyn Show; 5] = [&i64::MIN, &" ", &u64::MAX, &" ", &Hex(0xa0)];
        assert_eq!(join(&mut [0; 64], &parts), b"-9223372036854775808 18446744073709551615 0xa0");
    }

    #[test]
    fn foreign_text_cannot_drive_a_terminal() {
        let text = Foreign(b"\xc3\xa9\x1b[2J\xff\xc2\x9b\n");
        assert_eq!(join(&mut [0; 64], &[&text]), r"é\x1b[2J\xff\xc2\x9b\n".as_bytes());
    }
}
