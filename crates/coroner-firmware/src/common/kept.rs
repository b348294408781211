//! A dump that waits in RAM for the next boot.

use super::out::Out;

/// Tells a length from what RAM holds after power-on.
const SEAL: usize = 0x434f_524e;
const HEADER_SIZE: usize = 2 * size_of::<usize>();

/// Memory that the start-up code does not clear, and that no write-back cache covers. 4 KiB hold a dump with the default stack.
#[repr(C)]
pub struct Kept {
    /// The length, the length mixed with `SEAL`, and the text.
    start: *mut usize,
    size: usize,
}

// SAFETY: `new` makes its caller answer for the memory.
unsafe impl Sync for Kept {}

impl Kept {
    /// # Safety
    /// The `size` bytes at `start` must be RAM, aligned to 4, that nothing else uses.
    pub const unsafe fn new(start: *mut u8, size: usize) -> Self {
        Self { start: start.cast(), size }
    }

    fn place(&self, index: usize) -> *mut u8 {
        self.start.cast::<u8>().wrapping_add(HEADER_SIZE + index)
    }

    fn set_length(&self, length: usize) {
        // SAFETY: the callers have seen that there is room for the header.
        unsafe {
            self.start.write_volatile(length);
            self.start.add(1).write_volatile(length ^ SEAL);
        }
    }

    /// Makes `byte` the last of the text. What does not fit is dropped.
    pub(crate) fn put(&self, length: &mut usize, byte: u8) {
        if length.wrapping_add(HEADER_SIZE) < self.size {
            // SAFETY: the place is within the memory.
            unsafe { self.place(*length).write_volatile(byte) };
            *length += 1;
            self.set_length(*length);
        }
    }

    /// Takes the dump from before the reset, and gives its bytes to `sink`. Returns whether there was one.
    pub fn take(&self, mut sink: impl FnMut(u8)) -> bool {
        // SAFETY: the header and each place are within the memory.
        unsafe {
            if self.size <= HEADER_SIZE || self.start.read_volatile() ^ self.start.add(1).read_volatile() != SEAL {
                return false;
            }
            let length = self.start.read_volatile().min(self.size - HEADER_SIZE);
            self.start.add(1).write_volatile(0);
            (0..length).for_each(|index| sink(self.place(index).read_volatile()));
        }
        true
    }

    /// Like [`Self::take`], to the board's serial line.
    pub fn send(&self) -> bool {
        let mut out = Out::new(None);
        self.take(|byte| out.byte(byte.into()))
    }
}
