/// Checked reads from a little-endian address space.
pub trait Memory {
    /// Fills `buffer` from `address`, or returns `None` if any of those bytes cannot be read.
    fn read(&self, address: u64, buffer: &mut [u8]) -> Option<()>;

    /// Reads an unsigned integer of `size` bytes, at most 8.
    fn read_uint(&self, address: u64, size: usize) -> Option<u64> {
        let mut bytes = [0; 8];
        self.read(address, bytes.get_mut(..size)?)?;
        Some(u64::from_le_bytes(bytes))
    }

    /// Reads a 64-bit integer.
    fn read_u64(&self, address: u64) -> Option<u64> {
        self.read_uint(address, 8)
    }

    /// Reads a 32-bit integer.
    fn read_u32(&self, address: u64) -> Option<u32> {
        self.read_uint(address, 4).map(|value| value as u32)
    }
}
