//! Writes lines, each with its checksum.

use core::mem::MaybeUninit;

use coroner_core::serial::{EMPTY_CHECKSUM, add_to_checksum};

use super::kept::Kept;
use super::text::{FIRST_PHRASE, TABLE, Text};
use crate::board;

/// Enough for a byte at 9,600 baud on the fastest chip.
const MAX_POLLS: u32 = 1 << 20;
const MAX_STRING: usize = 120;
/// The checksum of a line that has only its indentation so far. Its lower half is that of no text.
const UNBEGUN: u32 = 0xffff_0000 | EMPTY_CHECKSUM as u32;

/// A bare pointer, and none for a text that takes no values: every byte of a call counts.
type Values = MaybeUninit<*const usize>;

pub(crate) struct Out<'a> {
    kept: Option<&'a Kept>,
    count: usize,
    /// How often the port has been found busy since it was last idle.
    polls: u32,
    checksum: u32,
}

impl<'a> Out<'a> {
    #[inline(always)]
    pub fn new(kept: Option<&'a Kept>) -> Self {
        (board::get().prepare)();
        Self { kept, count: 0, polls: 0, checksum: UNBEGUN }
    }

    /// A dead port is waited for once only.
    #[inline(never)]
    fn wait_for_port(&mut self) {
        while !(board::get().is_idle)() {
            if self.polls >= MAX_POLLS {
                return;
            }
            self.polls += 1;
        }
        self.polls = 0;
    }

    /// `byte` is a word, to save widening it.
    #[inline(never)]
    pub fn byte(&mut self, byte: usize) {
        if byte == b'\n'.into() {
            self.checksum = UNBEGUN;
        } else if byte != b' '.into() || self.checksum != UNBEGUN {
            self.checksum = add_to_checksum(self.checksum as u16, byte as u8).into();
        }
        if let Some(kept) = self.kept {
            kept.put(&mut self.count, byte as u8);
        }
        self.wait_for_port();
        (board::get().put)(byte as u8);
        self.wait_for_port();
    }

    /// `unit` is the worth of the first digit. Only hexadecimal has leading zeros.
    #[inline(never)]
    fn number(&mut self, value: usize, mut unit: usize, base: usize) {
        while let Some(leading) = value.checked_div(unit) {
            let Some(digit) = leading.checked_rem(base) else { break };
            unit /= base;
            if leading != 0 || base == 16 || unit == 0 {
                self.byte(digit + usize::from(if digit < 10 { b'0' } else { b'A' - 10 }));
            }
        }
    }

    #[inline(always)]
    pub fn hex_byte(&mut self, byte: usize) {
        self.number(byte, 16, 16);
    }

    #[inline(always)]
    pub fn say(&mut self, text: Text) {
        self.choose(text, 0, &[]);
    }

    #[inline(always)]
    pub fn print(&mut self, text: Text, values: &[usize]) {
        self.choose(text, 0, values);
    }

    /// Prints one of the texts that `text` has to choose from. The checks cost nothing once this is inlined.
    #[inline(always)]
    pub fn choose(&mut self, text: Text, choice: usize, values: &[usize]) {
        if choice < text.entry_count && text.value_count <= values.len() {
            let values = if text.value_count == 0 { Values::uninit() } else { Values::new(values.as_ptr()) };
            // SAFETY: the entry exists, and there are enough values.
            unsafe { self.unpack(text.first_entry + choice, values) };
        }
    }

    /// Returns the values that are left.
    ///
    /// # Safety
    /// `entry` must be in the table, and `values` must lead to as many as it takes.
    #[inline(never)]
    unsafe fn unpack(&mut self, mut entry: usize, mut values: Values) -> Values {
        // SAFETY: an entry ends in NUL, its phrases are entries, and the caller answers for the values.
        unsafe {
            let next = |values: &mut Values| {
                let place = values.assume_init();
                values.write(place.add(1));
                *place
            };
            let mut at = TABLE.as_ptr();
            while entry != 0 {
                entry -= usize::from(*at == 0);
                at = at.add(1);
            }
            loop {
                let byte = *at;
                at = at.add(1);
                match byte {
                    0 => return values,
                    b'#' => self.number(next(&mut values), 1 << 28, 16),
                    b'%' => self.number(next(&mut values), 1_000_000_000, 10),
                    b'$' | b'&' => {
                        let start = next(&mut values);
                        self.string(start, if byte == b'&' { next(&mut values) } else { usize::MAX });
                    }
                    b'~' => _ = (next(&mut values), next(&mut values)),
                    b'\n' | b'\r' => {
                        if byte == b'\n' {
                            let checksum = self.checksum;
                            self.byte(b' '.into());
                            self.byte(b'*'.into());
                            self.number(checksum as usize, 1 << 12, 16);
                        }
                        self.byte(b'\r'.into());
                        self.byte(b'\n'.into());
                    }
                    FIRST_PHRASE.. => values = self.unpack((byte - FIRST_PHRASE).into(), values),
                    _ => self.byte(byte.into()),
                }
            }
        }
    }

    #[inline(never)]
    fn string(&mut self, start: usize, length: usize) {
        for index in 0..MAX_STRING {
            match board::get().byte(start.wrapping_add(index)) {
                _ if start == 0 || index == length => break,
                0 => break,
                // A line ending in a name must not start a line of the dump.
                1..0x20 => self.byte(b'?'.into()),
                byte => self.byte(byte),
            }
        }
    }
}
