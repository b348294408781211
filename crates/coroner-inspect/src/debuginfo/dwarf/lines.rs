//! A unit's line table and the source files that it names.

use std::ops::Range;
use std::path::Path;
use std::sync::OnceLock;

use gimli::ColumnType;

use super::UnitRef;
use crate::debuginfo::range_map::RangeMap;
use crate::debuginfo::{SourceFile, SourceLocation};
use crate::text::path_from_bytes;

pub(super) struct FileTable(Vec<OnceLock<Option<Box<SourceFile>>>>);

impl FileTable {
    pub fn new(unit: UnitRef) -> Self {
        // Files count from 1 before DWARF 5.
        let count = unit.raw().line_program.as_ref().map_or(0, |program| program.header().file_names().len() + 1);
        Self((0..count).map(|_| OnceLock::new()).collect())
    }

    pub fn get(&self, unit: UnitRef, index: u64) -> Option<&SourceFile> {
        self.0.get(usize::try_from(index).ok()?)?.get_or_init(|| read_file(unit, index).map(Box::new)).as_deref()
    }
}

fn read_file(unit: UnitRef, index: u64) -> Option<SourceFile> {
    let header = unit.raw().line_program.as_ref()?.header();
    let entry = header.file(index)?;
    let directory = |index| header.directory(index).and_then(|value| unit.string(value));
    // Directory 0 is where the compiler ran.
    let base = directory(0).unwrap_or_default();
    let folder = if entry.directory_index() == 0 { None } else { directory(entry.directory_index()) };
    let mut name = folder.unwrap_or_default().to_vec();
    join(&mut name, unit.string(entry.path_name())?);
    let mut path = base.to_vec();
    join(&mut path, &name);
    Some(SourceFile {
        directory_length: path.len() - name.len(),
        path: path_from_bytes(&path),
        md5: Some(*entry.md5()).filter(|md5| header.file_has_md5() && *md5 != [0; 16]),
    })
}

fn join(path: &mut Vec<u8>, next: &[u8]) {
    if next.starts_with(b"/") {
        path.clear();
    } else if !path.is_empty() && !path.ends_with(b"/") {
        path.push(b'/');
    }
    path.extend_from_slice(next);
}

/// Larger file numbers and columns than fit here occur only in generated code, and become unknown.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Row {
    line: u32,
    discriminator: u32,
    file: u16,
    column: u16,
}

pub(super) struct LineTable {
    /// Each row's distance from the start of its sequence, apart from the rest for a faster search.
    offsets: Vec<u32>,
    rows: Vec<Row>,
    /// The rows of each run of contiguous code.
    sequences: RangeMap<Range<u32>>,
}

impl LineTable {
    pub fn new(unit: UnitRef) -> Self {
        let (mut offsets, mut rows, mut sequences) = (Vec::<u32>::new(), Vec::<Row>::new(), Vec::new());
        let (mut first, mut start) = (0, 0);
        for_each_row(unit, |row| {
            if rows.len() == first {
                start = row.address();
            }
            if row.end_sequence() {
                if unit.dwarf.is_live(&(start..row.address())) {
                    sequences.push((start..row.address(), first as u32..rows.len() as u32));
                    first = rows.len();
                }
                offsets.truncate(first);
                return rows.truncate(first);
            }
            let offset = row.address().wrapping_sub(start) as u32;
            // Of several rows at one address, the last describes the instruction there.
            if offsets[first..].last() == Some(&offset) {
                rows.pop();
            } else {
                offsets.push(offset);
            }
            rows.push(Row {
                line: row.line().map_or(0, |line| line.get() as u32),
                discriminator: row.discriminator() as u32,
                file: row.file_index().try_into().unwrap_or(u16::MAX),
                column: match row.column() {
                    ColumnType::LeftEdge => 0,
                    ColumnType::Column(column) => column.get().try_into().unwrap_or(0),
                },
            });
        });
        offsets.shrink_to_fit();
        rows.shrink_to_fit();
        if let Some(program) = &unit.raw().line_program {
            unit.dwarf.image().release(&program.header().raw_program_buf());
        }
        let contested = sequences.extract_if(.., |(range, _)| unit.dwarf.is_contested(range));
        let rate = |(range, own): (Range<u64>, Range<u32>)| {
            Some((unit.distance_from_zero(range.end, rows.get(own.start as usize)?.line)?, range, own))
        };
        let real = contested.filter_map(rate).min_by_key(|(distance, ..)| *distance);
        sequences.extend(real.map(|(_, range, own)| (range, own)));
        Self { offsets, rows, sequences: sequences.into_iter().collect() }
    }

    pub fn code_ranges(&self) -> Vec<Range<u64>> {
        self.sequences.ranges().cloned().collect()
    }

    fn offsets(&self, rows: &Range<u32>) -> &[u32] {
        &self.offsets[rows.start as usize..rows.end as usize]
    }

    pub fn boundaries(&self) -> impl Iterator<Item = u64> {
        self.sequences.iter().flat_map(|(range, rows)| {
            self.offsets(rows).iter().map(|&offset| range.start.wrapping_add(offset.into())).chain([range.end])
        })
    }

    fn row(&self, address: u64) -> Option<&Row> {
        let (range, rows) = self.sequences.covering(address).next()?;
        let count = self.offsets(rows).partition_point(|&offset| u64::from(offset) <= address - range.start);
        self.rows.get(rows.start as usize + count.checked_sub(1)?)
    }
}

pub(super) fn for_each_row(unit: UnitRef, mut visit: impl FnMut(&gimli::LineRow)) {
    let Some(program) = unit.raw().line_program.clone() else { return };
    let mut rows = program.rows();
    while let Ok(Some((_, row))) = rows.next_row() {
        visit(row);
    }
}

impl<'a> UnitRef<'a> {
    pub fn line_at(self, address: u64) -> Option<SourceLocation<'a>> {
        let row = self.lines().row(address)?;
        Some(SourceLocation::new(self.source_file(row.file.into())?, row.line, row.column.into(), row.discriminator))
    }

    /// The numbers of the files whose path ends in `file`.
    pub(super) fn files_called(self, file: &Path) -> Vec<u64> {
        let is_wanted = |&index: &u64| self.source_file(index).is_some_and(|source| source.is_called(file));
        (0..self.files().0.len() as u64).filter(is_wanted).collect()
    }

    /// Where each run of statements on `line` begins, in files whose path ends in `file`.
    pub fn statements_on(self, file: &Path, line: u32) -> Vec<u64> {
        let files = self.files_called(file);
        let mut addresses = Vec::new();
        if files.is_empty() {
            return addresses;
        }
        let mut was_on_line = false;
        for_each_row(self, |row| {
            if row.is_stmt() || row.end_sequence() {
                let is_on_line = !row.end_sequence()
                    && row.line().is_some_and(|found| found.get() == u64::from(line))
                    && files.contains(&row.file_index());
                addresses.extend((is_on_line && !was_on_line).then_some(row.address()));
                was_on_line = is_on_line;
            }
        });
        addresses.retain(|&address| self.lines().row(address).is_some());
        addresses
    }
}
