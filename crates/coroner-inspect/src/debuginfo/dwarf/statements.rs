//! A unit's line table as a debugger needs it: with every row, and with what each recommends.

use std::ops::Range;
use std::path::Path;

use super::UnitRef;
use super::lines::for_each_row;
use crate::SourceLocation;

/// A row of the line table.
#[doc(hidden)]
pub struct Statement<'a> {
    pub range: Range<u64>,
    pub location: SourceLocation<'a>,
    /// Whether the compiler recommends stopping at its start.
    pub is_recommended: bool,
}

#[derive(Clone, Copy)]
struct Row {
    address: u64,
    file: u32,
    /// 0 ends a run of code.
    line: u32,
    column: u32,
    is_recommended: bool,
    ends_prologue: bool,
    /// It only begins another block of the same line, where a step must not stop.
    is_continuation: bool,
}

/// In order of address.
pub(super) struct Statements(Vec<Row>);

impl Statements {
    pub fn new(unit: UnitRef) -> Self {
        let (mut runs, mut run, mut has_blocks) = (Vec::new(), Vec::<Row>::new(), false);
        for_each_row(unit, |raw| {
            let line = raw.line().filter(|_| !raw.end_sequence()).map_or(0, |line| line.get() as u32);
            let is_same_line = run.last().is_some_and(|last| (last.line, last.file) == (line, raw.file_index() as u32));
            has_blocks = (is_same_line && has_blocks) || raw.discriminator() != 0;
            let row = Row {
                address: raw.address(),
                file: raw.file_index() as u32,
                line,
                column: if let gimli::ColumnType::Column(column) = raw.column() { column.get() as u32 } else { 0 },
                is_recommended: raw.is_stmt(),
                ends_prologue: raw.prologue_end(),
                is_continuation: is_same_line && has_blocks,
            };
            // Code without a line counts to the line before.
            run.extend((line != 0 || raw.end_sequence()).then_some(row));
            if raw.end_sequence() {
                let is_real =
                    unit.dwarf.is_live(&(run[0].address..row.address)) && unit.line_at(run[0].address).is_some();
                runs.extend(Some(std::mem::take(&mut run)).filter(|_| is_real));
            }
        });
        runs.sort_by_key(|run| run[0].address);
        Self(runs.concat())
    }
}

impl<'a> UnitRef<'a> {
    pub fn statement_at(self, address: u64) -> Option<Statement<'a>> {
        let rows = &self.statements().0;
        let (before, after) = rows.split_at(rows.partition_point(|row| row.address <= address));
        let mut own = before.iter().rev().skip_while(|row| row.is_continuation);
        let last = own.next().filter(|row| row.line != 0)?;
        let at_same_address = own.take_while(|row| row.address == last.address && row.line != 0);
        let row = [last].into_iter().chain(at_same_address).find(|row| row.is_recommended).unwrap_or(last);
        let column = before.last().filter(|exact| exact.is_continuation).unwrap_or(row).column;
        Some(Statement {
            range: row.address..after.iter().find(|row| !row.is_continuation)?.address,
            location: SourceLocation::new(self.source_file(row.file.into())?, row.line, column, 0),
            is_recommended: row.is_recommended,
        })
    }

    /// Where the body of the function with `code` begins, and whether the compiler says so.
    pub fn prologue_end(self, code: &Range<u64>) -> Option<(u64, bool)> {
        let rows = &self.statements().0;
        let from = &rows[rows.partition_point(|row| row.address < code.start)..];
        let mut own = from.iter().take_while(|row| row.address < code.end).filter(|row| row.line != 0);
        let stated = own.clone().find(|row| row.ends_prologue).map(|row| (row.address, true));
        let first = own.next()?;
        let is_elsewhere = |row: &&Row| row.is_recommended && (row.line, row.column) != (first.line, first.column);
        stated.or_else(|| Some((own.clone().find(is_elsewhere).or(own.next())?.address, false)))
    }

    /// The first line from `line` on that has statements in a file whose path ends in `file`, and their addresses.
    pub fn statements_from(self, file: &Path, line: u32) -> Option<(u32, Vec<u64>)> {
        let files = Some(self.files_called(file)).filter(|files| !files.is_empty())?;
        let is_candidate =
            |row: &&Row| row.is_recommended && row.line >= line.max(1) && files.contains(&row.file.into());
        let rows = self.statements().0.iter().filter(is_candidate);
        let best = rows.clone().map(|row| row.line).min()?;
        Some((best, rows.filter(|row| row.line == best).map(|row| row.address).collect()))
    }
}
