//! A binary as a profiler meets it: by the offset of a mapping, in no particular process.

use std::sync::Arc;

use coroner_core::unwind::Rule;

use super::{DebugInfo, FileAddress, Image, SearchPaths};
use crate::bytes::Bytes;

#[doc(hidden)]
impl DebugInfo {
    pub fn from_bytes(name: &str, bytes: Vec<u8>, search: &SearchPaths) -> Option<Self> {
        Some(Self::new(Image::parse(name.into(), Bytes::Owned(bytes)).ok()?, Arc::new(search.clone())))
    }

    /// What to add to the offset of some code in the file for its address. `offsets` are mapped as code.
    pub fn address_shift(&self, offsets: std::ops::Range<u64>) -> Option<u64> {
        let mut code = self.binary.loads().filter(|segment| segment.permissions.execute);
        code.find(|segment| {
            segment.offset < offsets.end && offsets.start < segment.offset.saturating_add(segment.file_size)
        })
        .map(|segment| segment.address.wrapping_sub(segment.offset))
    }

    pub fn bytes_from(&self, address: FileAddress) -> Option<&[u8]> {
        self.binary.bytes_from(address.0)
    }

    pub fn rule_at(&self, address: FileAddress) -> Option<Rule<'_>> {
        self.unwind_rule(address)
    }

    /// Where the function around `address` begins, from its unwind rules.
    pub fn start_of_code_at(&self, address: FileAddress) -> Option<FileAddress> {
        self.eh_frame.code_range(address.0).map(|range| FileAddress(range.start))
    }
}
