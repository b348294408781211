//! Reads the numbers that call frame information is made of.

/// A position in a section. Positions count from the section's start, even in a part of it.
#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    /// The section, up to the end of the part.
    pub bytes: &'a [u8],
    pub position: usize,
}

impl<'a> Reader<'a> {
    pub fn is_empty(&self) -> bool {
        self.position >= self.bytes.len()
    }

    /// Splits off the next `size` bytes.
    pub fn part(&mut self, size: u64) -> Option<Self> {
        let end = self.position.checked_add(size.try_into().ok()?)?;
        Some(Self { bytes: self.bytes.get(..end)?, position: core::mem::replace(&mut self.position, end) })
    }

    pub fn rest(&self) -> &'a [u8] {
        self.bytes.get(self.position..).unwrap_or_default()
    }

    pub fn byte(&mut self) -> Option<u8> {
        self.unsigned(1).map(|value| value as u8)
    }

    /// `size` is from 1 to 8.
    pub fn unsigned(&mut self, size: u32) -> Option<u64> {
        Some(self.part(size.into())?.rest().iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    pub fn signed(&mut self, size: u32) -> Option<i64> {
        Some(sign_extend(self.unsigned(size)?, size * 8))
    }

    /// The value, and how many bits it was given in.
    fn leb128(&mut self) -> Option<(u64, u32)> {
        let (mut value, mut bits) = (0, 0u32);
        loop {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f).checked_shl(bits).unwrap_or(0);
            bits = bits.saturating_add(7);
            if byte < 0x80 {
                return Some((value, bits));
            }
        }
    }

    pub fn uleb128(&mut self) -> Option<u64> {
        self.leb128().map(|(value, _)| value)
    }

    pub fn sleb128(&mut self) -> Option<i64> {
        self.leb128().map(|(value, bits)| sign_extend(value, bits))
    }

    /// A pointer in one of the `DW_EH_PE` encodings, in a section that lies at `section`.
    pub fn pointer(&mut self, encoding: u8, section: u64) -> Option<u64> {
        let base = match encoding >> 4 {
            0 => 0,
            1 => section.wrapping_add(self.position as u64),
            3 => section,
            _ => return None,
        };
        let value = match encoding & 0xf {
            0 => self.unsigned(8)?,
            1 => self.uleb128()?,
            9 => self.sleb128()? as u64,
            format @ 2..=4 => self.unsigned(1 << (format - 1))?,
            format @ 10..=12 => self.signed(1 << (format - 9))? as u64,
            _ => return None,
        };
        Some(base.wrapping_add(value))
    }
}

fn sign_extend(value: u64, bits: u32) -> i64 {
    let unused = 64u32.saturating_sub(bits);
    (value.wrapping_shl(unused) as i64).wrapping_shr(unused)
}
