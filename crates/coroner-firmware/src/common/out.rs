//! Writes lines, each with its checksum.

use coroner_core::serial::{EMPTY_CHECKSUM, add_to_checksum};

use super::kept::Kept;
use crate::board;

/// Enough for a byte at 9,600 baud on the fastest chip.
const MAX_POLLS: u32 = 1 << 20;
const MAX_STRING: usize = 120;

pub(crate) struct Out<'a> {
    kept: Option<&'a Kept>,
    count: usize,
    checksum: u16,
    /// Whether the line has more than its indentation.
    has_begun: bool,
    is_port_dead: bool,
}

fn wait_for_port() -> bool {
    (0..MAX_POLLS).any(|_| (board::get().is_idle)())
}

impl<'a> Out<'a> {
    pub fn new(kept: Option<&'a Kept>) -> Self {
        (board::get().prepare)();
        wait_for_port();
        Self { kept, count: 0, checksum: EMPTY_CHECKSUM, has_begun: false, is_port_dead: false }
    }

    pub fn raw(&mut self, byte: u8) {
        if let Some(kept) = self.kept {
            kept.put(self.count, byte);
        }
        self.count += 1;
        if !self.is_port_dead {
            (board::get().put)(byte);
            self.is_port_dead = !wait_for_port();
        }
    }

    fn byte(&mut self, byte: u8) {
        self.has_begun |= byte != b' ';
        if self.has_begun {
            self.checksum = add_to_checksum(self.checksum, byte);
        }
        self.raw(byte);
    }

    fn end_line(&mut self) {
        self.raw(b'\r');
        self.raw(b'\n');
        (self.checksum, self.has_begun) = (EMPTY_CHECKSUM, false);
    }

    /// A line without a checksum. The program may have left one unfinished.
    pub fn marker(&mut self, text: &str) {
        if self.count == 0 {
            self.end_line();
        }
        text.bytes().for_each(|byte| self.raw(byte));
        self.end_line();
    }

    pub fn hex(&mut self, value: usize, digits: u32) {
        for index in (0..digits).rev() {
            let digit = (value >> (4 * index)) as u8 & 15;
            self.byte(digit + if digit < 10 { b'0' } else { b'A' - 10 });
        }
    }

    fn decimal(&mut self, value: usize) {
        if value >= 10 {
            self.decimal(value / 10);
        }
        self.byte(b'0' + (value % 10) as u8);
    }

    /// In `template`, `#` stands for a word in hexadecimal, `%` for a decimal number, and `$` for a
    /// string, which takes an address and a greatest length.
    pub fn print(&mut self, template: &[u8], values: &[usize]) {
        let mut values = values.iter().copied();
        let mut next = || values.next().unwrap_or(0);
        for &byte in template {
            match byte {
                b'#' => self.hex(next(), 8),
                b'%' => self.decimal(next()),
                b'$' => {
                    let (start, length) = (next(), next().min(MAX_STRING));
                    let bytes = (0..length).map(|index| board::get().byte(start.wrapping_add(index)));
                    // A line ending in a name must not start a line of the dump.
                    bytes
                        .take_while(|&byte| byte != 0 && start != 0)
                        .for_each(|byte| self.byte(if byte < b' ' { b'?' } else { byte }));
                }
                b'\n' => {
                    let checksum = self.checksum;
                    self.raw(b' ');
                    self.raw(b'*');
                    self.hex(checksum.into(), 4);
                    self.end_line();
                }
                _ => self.byte(byte),
            }
        }
    }
}
