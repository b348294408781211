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

#[derive(Clone, Copy)]
struct Row {
    /// From the start of the sequence.
    offset: u32,
    file: u32,
    line: u32,
    column: u32,
    discriminator: u32,
}

pub(super) struct LineTable {
    rows: Vec<Row>,
    /// The rows of each run of contiguous code.
    sequences: RangeMap<Range<usize>>,
}

impl LineTable {
    pub fn new(unit: UnitRef) -> Self {
        let mut rows: Vec<Row> = Vec::new();
        let mut sequences = Vec::new();
        let (mut first, mut start) = (0, 0);
        for_each_row(unit, |row| {
            if rows.len() == first {
                start = row.address();
            }
            if row.end_sequence() {
                if unit.dwarf.is_live(&(start..row.address())) {
                    sequences.push((start..row.address(), first..rows.len()));
                    first = rows.len();
                }
                return rows.truncate(first);
            }
            let next = Row {
                offset: row.address().wrapping_sub(start) as u32,
                file: row.file_index() as u32,
                discriminator: row.discriminator() as u32,
                line: row.line().map_or(0, |line| line.get() as u32),
                column: match row.column() {
                    ColumnType::LeftEdge => 0,
                    ColumnType::Column(column) => column.get() as u32,
                },
            };
            // Of several rows at one address, the last describes the instruction there.
            match rows[first..].last_mut() {
                Some(last) if last.offset == next.offset => *last = next,
                _ => rows.push(next),
            }
        });
        rows.shrink_to_fit();
        let contested = sequences.extract_if(.., |(range, _)| unit.dwarf.is_contested(range));
        let rated = contested.filter_map(|(range, own): (Range<u64>, Range<usize>)| {
            Some((unit.distance_from_zero(range.end, rows.get(own.start)?.line)?, range, own))
        });
        let real = rated.min_by_key(|(distance, ..)| *distance);
        sequences.extend(real.map(|(_, range, own)| (range, own)));
        Self { rows, sequences: sequences.into_iter().collect() }
    }

    pub fn code_ranges(&self) -> Vec<Range<u64>> {
        self.sequences.ranges().cloned().collect()
    }

    pub fn boundaries(&self) -> impl Iterator<Item = u64> {
        self.sequences.iter().flat_map(|(range, rows)| {
            self.rows[rows.clone()].iter().map(|row| range.start.wrapping_add(row.offset.into())).chain([range.end])
        })
    }

    fn row(&self, address: u64) -> Option<&Row> {
        let (range, rows) = self.sequences.covering(address).next()?;
        let rows = &self.rows[rows.clone()];
        rows[..rows.partition_point(|row| u64::from(row.offset) <= address - range.start)].last()
    }
}

fn for_each_row(unit: UnitRef, mut visit: impl FnMut(&gimli::LineRow)) {
    let Some(program) = unit.raw().line_program.clone() else { return };
    let mut rows = program.rows();
    while let Ok(Some((_, row))) = rows.next_row() {
        visit(row);
    }
}

impl<'a> UnitRef<'a> {
    pub fn line_at(self, address: u64) -> Option<SourceLocation<'a>> {
        let row = self.lines().row(address)?;
        Some(SourceLocation::new(self.source_file(row.file.into())?, row.line, row.column, row.discriminator))
    }

    /// Where each run of statements on `line` begins, in files whose path ends in `file`.
    pub fn statements_on(self, file: &Path, line: u32) -> Vec<u64> {
        let is_wanted = |&index: &u64| self.source_file(index).is_some_and(|source| source.path.ends_with(file));
        let files: Vec<u64> = (0..self.files().0.len() as u64).filter(is_wanted).collect();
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
