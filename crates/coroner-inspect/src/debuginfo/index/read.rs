//! Answers queries from a mapped index.

use std::ops::Range;
use std::path::Path;
use std::sync::OnceLock;

use super::format::{self, BLOCK_SIZE, FILE_SIZE, Header, Row, Tables, apply_difference, row, scope, take_number};
use crate::bytes::{Bytes, uint};
use crate::debuginfo::source_frame::SymbolPlace;
use crate::text::{path_from_bytes, until_nul};
use crate::{Error, FileAddress, Result, SourceFile, SourceFrame, SourceLocation};

pub(in crate::debuginfo) struct Index {
    data: Bytes,
    pub(super) header: Header,
    tables: Tables<Range<usize>>,
    files: Vec<OnceLock<Option<Box<SourceFile>>>>,
}

impl Index {
    pub fn parse(path: &Path, data: Bytes) -> Result<Self> {
        let (header, tables) = format::parse(&data).map_err(|cause| Error::file(path, cause))?;
        Ok(Self { files: (0..tables.files.len() / FILE_SIZE).map(|_| OnceLock::new()).collect(), data, header, tables })
    }

    fn table(&self, range: &Range<usize>) -> &[u8] {
        &self.data[range.clone()]
    }

    pub fn bytes(&self) -> &[u8] {
        &self.data
    }

    pub fn build_id(&self) -> &[u8] {
        self.table(&self.tables.build_id)
    }

    pub fn address_size(&self) -> u8 {
        self.header.address_size
    }

    pub fn has_lines(&self) -> bool {
        !self.files.is_empty()
    }

    /// Strings count from 1, and 0 is none.
    fn string(&self, reference: u64) -> Option<&[u8]> {
        self.table(&self.tables.strings).get(usize::try_from(reference).ok()?.checked_sub(1)?..).map(until_nul)
    }

    fn file(&self, number: u32) -> Option<&SourceFile> {
        let index = (number as usize).checked_sub(1)?;
        let read = || {
            let (name, directory) = self.table(&self.tables.files)[index * FILE_SIZE..][..FILE_SIZE].split_at(4);
            let (directory, name) = (self.string(uint(directory)).unwrap_or_default(), self.string(uint(name))?);
            Some(Box::new(SourceFile {
                path: path_from_bytes(&[directory, name].concat()),
                directory_length: directory.len(),
                md5: None,
            }))
        };
        self.files.get(index)?.get_or_init(read).as_deref()
    }

    /// The last row at or before `address`.
    fn row(&self, address: u64) -> Option<Row> {
        let (blocks, _) = self.table(&self.tables.blocks).as_chunks::<BLOCK_SIZE>();
        let start_of = |&[a, b, c, d, e, f, g, h, ..]: &[u8; BLOCK_SIZE]| u64::from_le_bytes([a, b, c, d, e, f, g, h]);
        let offset_of = |&[.., a, b, c, d]: &[u8; BLOCK_SIZE]| u32::from_le_bytes([a, b, c, d]) as usize;
        let index = blocks.partition_point(|block| start_of(block) <= address).checked_sub(1)?;
        let rows = self.table(&self.tables.rows);
        let mut input = rows.get(offset_of(&blocks[index])..blocks.get(index + 1).map_or(rows.len(), offset_of))?;
        let (mut left, mut state) = (address - start_of(&blocks[index]), Row::default());
        while let Some(&flags) = input.split_off_first() {
            let distance = match flags & row::DISTANCE {
                0 => take_number(&mut input)?,
                small => small.into(),
            };
            let Some(rest) = left.checked_sub(distance) else { break };
            left = rest;
            if flags & row::LINE != 0 {
                state.line = apply_difference(state.line, take_number(&mut input)?);
            }
            if flags & row::COLUMN != 0 {
                state.column = take_number(&mut input)? as u32;
            }
            state.discriminator = if flags & row::DISCRIMINATOR != 0 { take_number(&mut input)? as u32 } else { 0 };
            if flags & row::FILE_AND_SCOPE != 0 {
                state.file = apply_difference(state.file, take_number(&mut input)?);
                state.scope = apply_difference(state.scope, take_number(&mut input)?);
            }
        }
        Some(state)
    }

    pub fn resolve<'a>(&'a self, address: FileAddress, frames: &mut Vec<SourceFrame<'a>>) {
        frames.clear();
        let Some(row) = self.row(address.0) else { return };
        let location =
            self.file(row.file).map(|file| SourceLocation::new(file, row.line, row.column, row.discriminator));
        if row.scope == 0 {
            return frames.extend(location.map(|_| SourceFrame { location, ..SourceFrame::default() }));
        }
        let mut next = Some((row.scope, location));
        while let Some((scope, location)) = next {
            next = self.read_scope(scope, location, frames);
        }
    }

    /// Adds the frame of a scope, and returns the scope and place that it was inlined at.
    fn read_scope<'a>(
        &'a self,
        reference: u32,
        location: Option<SourceLocation<'a>>,
        frames: &mut Vec<SourceFrame<'a>>,
    ) -> Option<(u32, Option<SourceLocation<'a>>)> {
        let (&flags, mut input) =
            self.table(&self.tables.scopes).get((reference as usize).checked_sub(1)?..)?.split_first()?;
        let mut number = || take_number(&mut input);
        let mut frame = SourceFrame {
            location,
            is_inlined: flags & scope::INLINED != 0,
            raw_name: self.string(number()?),
            ..SourceFrame::default()
        };
        if flags & scope::QUALIFIED != 0 {
            frame.qualified_name = self.string(number()?);
        }
        if flags & scope::SYMBOL != 0 {
            let start = number()?;
            frame.symbol =
                Some(SymbolPlace { range: start..start.saturating_add(number()?), source: self.string(number()?) });
        }
        let is_inlined = frame.is_inlined;
        frames.push(frame);
        // A caller always comes earlier, so the chain ends.
        let caller =
            reference.checked_sub(is_inlined.then(&mut number)?.filter(|&distance| distance > 0)?.try_into().ok()?)?;
        let (file, line, column) = (number()? as u32, number()? as u32, number()? as u32);
        Some((caller, self.file(file).map(|file| SourceLocation::new(file, line, column, 0))))
    }
}
