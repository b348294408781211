//! Writes a target out: as a dump of our own, an ELF core or a minidump.

mod core;
mod environment;
mod file;
mod info;
mod minidump;
mod save;
mod select;
mod substitute;

pub use file::write_privately;
pub use info::SavedDump;
pub use save::DumpOptions;

/// Little-endian fields, for the formats of others.
#[derive(Default)]
struct Record(Vec<u8>);

impl Record {
    fn fields(&mut self, size: usize, values: impl IntoIterator<Item = u64>) -> &mut Self {
        self.0.extend(values.into_iter().flat_map(|value| value.to_le_bytes().into_iter().take(size)));
        self
    }

    /// Cut off, or filled up with zeros, to reach the offset `end`.
    fn bytes_up_to(&mut self, end: usize, bytes: &[u8]) -> &mut Self {
        self.0.extend(bytes);
        self.0.resize(end, 0);
        self
    }

    fn pad_to(&mut self, end: usize) -> &mut Self {
        self.bytes_up_to(end, &[])
    }

    fn take(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.0)
    }
}
