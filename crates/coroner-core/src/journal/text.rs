use crate::Memory;

/// A string in the program's memory, in one word: its length above a 48-bit address. A length of 0
/// means that it ends at a NUL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Text(pub u64);

const ADDRESS_BITS: u32 = 48;
const ADDRESS_MASK: u64 = (1 << ADDRESS_BITS) - 1;

impl Text {
    /// No string.
    pub const NONE: Self = Self(0);

    /// The `length` bytes at `address`, or the first 65,535 of them.
    #[inline]
    pub fn new(address: u64, length: usize) -> Self {
        match length.min(u16::MAX.into()) as u64 {
            0 => Self::NONE,
            length => Self(length << ADDRESS_BITS | address & ADDRESS_MASK),
        }
    }

    /// The C string at `address`.
    #[inline]
    pub fn terminated(address: u64) -> Self {
        Self(address & ADDRESS_MASK)
    }

    /// Copies as much as fits and can be read.
    pub fn read<'a>(self, memory: &dyn Memory, buffer: &'a mut [u8]) -> &'a [u8] {
        let (address, length) = (self.0 & ADDRESS_MASK, self.0 >> ADDRESS_BITS);
        let mut size = 0;
        for (offset, slot) in (0..if length == 0 { u64::MAX } else { length }).zip(buffer.iter_mut()) {
            match memory.read_uint(address + offset, 1).filter(|_| address != 0) {
                Some(byte) if byte != 0 || length != 0 => *slot = byte as u8,
                _ => break,
            }
            size += 1;
        }
        buffer.get(..size).unwrap_or_default()
    }
}
