//! What a saved dump has of a binary, for a machine that lacks the file.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::section::{Role, Storage};
use super::{Format, Image, Section, Segment, SegmentKind, Symbol, SymbolKind, Symbols};
use crate::bytes::Bytes;
use crate::text::hex_bytes;

const MAX_TABLE_SIZE: u64 = 256 << 20;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Substitute {
    /// Addresses, sizes, whether each is code, and names.
    pub symbols: Vec<(u64, u64, bool, String)>,
    pub unwind_tables: Vec<PartialTable>,
    /// The whole file, if it existed only in memory.
    #[serde(with = "hex_bytes")]
    pub file: Vec<u8>,
}

/// Some entries of `.eh_frame` or `.debug_frame`.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PartialTable {
    pub section: String,
    pub address: u64,
    /// In order.
    pub entries: Vec<TableEntry>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct TableEntry {
    pub offset: u64,
    #[serde(with = "hex_bytes")]
    pub bytes: Vec<u8>,
}

impl PartialTable {
    /// Entries hold distances to each other and to the code, so each keeps its place.
    fn append_to(&self, data: &mut Vec<u8>) {
        let (start, shared_entry) = (data.len(), if self.section == ".eh_frame" { 0 } else { u32::MAX });
        for entry in
            self.entries.iter().take_while(|entry| start as u64 + entry.offset.min(MAX_TABLE_SIZE) < MAX_TABLE_SIZE)
        {
            let Some(gap) = (start + entry.offset as usize).checked_sub(data.len()) else { continue };
            // A gap poses as a shared entry that nothing uses.
            data.extend([(gap as u32).wrapping_sub(4), shared_entry].map(u32::to_le_bytes).as_flattened());
            data.resize(start + entry.offset as usize, 0);
            data.extend(&entry.bytes);
        }
    }
}

impl Substitute {
    pub fn image(&self, path: &Path, segments: &[Segment]) -> Option<Image> {
        if !self.file.is_empty() {
            return Image::parse(path.to_owned(), Bytes::Owned(self.file.clone())).ok();
        }
        let loads = segments.iter().filter(|segment| segment.kind == SegmentKind::Load);
        let segments: Vec<_> = loads.map(|load| Segment { file_size: 0, ..load.clone() }).collect();
        let code = segments.iter().filter(|load| load.permissions.execute);
        let mut sections: Vec<_> = code
            .map(|load| Section::new(".text".into(), load.address, load.size, Role::Code, Storage::Absent))
            .collect();
        let mut data = Vec::new();
        for table in &self.unwind_tables {
            let offset = data.len() as u64;
            table.append_to(&mut data);
            let size = data.len() as u64 - offset;
            sections.push(Section::new(
                table.section.clone(),
                table.address,
                size,
                Role::Other,
                Storage::Plain { offset, size },
            ));
        }
        let symbol = |&(address, size, is_code, ref name): &(u64, u64, bool, String)| {
            let kind = if is_code { SymbolKind::Function } else { SymbolKind::Data };
            Symbol::named(name.as_bytes(), address..address.saturating_add(size), kind, &mut data)
        };
        let symbols = Symbols::new(self.symbols.iter().map(symbol).collect()).into();
        Some(Image {
            symbols,
            segments,
            sections,
            ..Image::bare(path.to_owned(), Bytes::Owned(data), Format::Substitute)
        })
    }
}
