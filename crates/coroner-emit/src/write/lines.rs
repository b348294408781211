//! `.debug_line` and its strings.

use gimli::constants as dw;

use super::body::Body;
use super::{Section, Value};
use crate::unit::code::{Position, Row};
use crate::unit::source::Spot;
use crate::{Result, Unit};

const LINE_BASE: i64 = -5;
const LINE_RANGE: u32 = 14;
const OPCODE_BASE: u32 = 13;
const OPERAND_COUNTS: [u8; 12] = [0, 1, 1, 1, 1, 0, 0, 0, 1, 0, 0, 1];
/// How far `DW_LNS_const_add_pc` goes.
const CONSTANT_ADVANCE: u32 = (255 - OPCODE_BASE) / LINE_RANGE;

pub(super) struct Lines<'a> {
    program: Section<'a>,
    paths: Section<'a>,
    instruction_size: u32,
}

impl<'a> Lines<'a> {
    pub fn new(unit: &Unit) -> Result<Self> {
        let (mut program, mut paths) = (Section::versioned(".debug_line", 5, &[8, 0]), Section::new(".debug_line_str"));
        let (length_at, sources) = (program.bytes.len(), &unit.sources);
        // Debuggers disagree on whether RISC-V's 2 applies to every way of advancing.
        let instruction_size = if unit.arch == crate::Arch::AArch64 { 4 } else { 1 };
        program.fixed(0, 4);
        program.bytes.extend([instruction_size, 1, 1, LINE_BASE as u8, LINE_RANGE as u8, OPCODE_BASE as u8]);
        program.bytes.extend(OPERAND_COUNTS);
        let mut write_path = |program: &mut Section, path| {
            program.relocated(Value::Offset(paths.name, paths.here()), 4);
            sources.remapped(path).map(|path| paths.string(&path))
        };
        let columns = [
            [dw::DW_LNCT_path.0 as u8, dw::DW_FORM_line_strp.0 as u8],
            [dw::DW_LNCT_directory_index.0 as u8, dw::DW_FORM_udata.0 as u8],
            [dw::DW_LNCT_MD5.0 as u8, dw::DW_FORM_data16.0 as u8],
        ];
        program.bytes.extend([1, columns[0][0], columns[0][1], 1]);
        write_path(&mut program, &unit.directory)?;

        let has_checksums = sources.files.iter().any(|(_, checksum)| checksum.is_some());
        let columns = &columns[..2 + usize::from(has_checksums)];
        program.byte(columns.len() as u8);
        program.bytes.extend(columns.as_flattened());
        program.unsigned(sources.files.len() as u64);
        for (path, checksum) in &sources.files {
            write_path(&mut program, path)?;
            program.byte(0);
            // Zeros stand for no checksum, as with the GNU assembler.
            program.bytes.extend(checksum.unwrap_or_default().into_iter().filter(|_| has_checksums));
        }
        program.patch_length(length_at);
        Ok(Self { program, paths, instruction_size: instruction_size.into() })
    }

    pub fn add(&mut self, body: &Body<'a>, rows: &[Row]) {
        let (mut position, mut spot, mut is_statement) =
            (body.extent.start, Spot { file: 1, line: 1, column: 0 }, true);
        let mut statement = None;
        self.set_address(body, position);
        for row in rows {
            let ends_prologue = body.function.prologue_end == Some(row.position);
            if row.spot == spot && !ends_prologue && row.position != body.extent.start {
                continue;
            }
            let out = &mut self.program;
            if row.spot.file != spot.file {
                out.byte(dw::DW_LNS_set_file.0);
                out.unsigned(row.spot.file);
            }
            if row.spot.column != spot.column {
                out.byte(dw::DW_LNS_set_column.0);
                out.unsigned(row.spot.column);
            }
            // A debugger stops once on each visit to a line, not at each of its columns.
            let starts_line = row.spot.line != 0
                && statement.replace((row.spot.file, row.spot.line)) != Some((row.spot.file, row.spot.line));
            if is_statement != (starts_line || ends_prologue) {
                out.byte(dw::DW_LNS_negate_stmt.0);
                is_statement = !is_statement;
            }
            if ends_prologue {
                out.byte(dw::DW_LNS_set_prologue_end.0);
            }
            let instructions = self.advance_unless_rigid(body, position, row.position);
            self.emit_row(instructions, i64::from(row.spot.line) - i64::from(spot.line));
            (position, spot) = (row.position, row.spot);
        }
        let instructions = self.advance_unless_rigid(body, position, body.extent.end);
        if instructions > 0 {
            self.program.byte(dw::DW_LNS_advance_pc.0);
            self.program.unsigned(instructions);
        }
        self.program.bytes.extend([0, 1, dw::DW_LNE_end_sequence.0]);
    }

    fn set_address(&mut self, body: &Body<'a>, position: Position) {
        self.program.bytes.extend([0, 9, dw::DW_LNE_set_address.0]);
        self.program.relocated(Value::Absolute(body.address(position)), 8);
    }

    /// Returns how many instructions are left to advance by.
    #[inline]
    fn advance_unless_rigid(&mut self, body: &Body<'a>, from: Position, to: Position) -> u32 {
        if body.is_rigid || from == to {
            return (to.0 - from.0) / self.instruction_size;
        }
        if to.label().is_none() && to.0 - from.0 <= u16::MAX.into() {
            self.program.byte(dw::DW_LNS_fixed_advance_pc.0);
            body.write_distance(from, to, 2, &mut self.program);
        } else {
            self.set_address(body, to);
        }
        0
    }

    #[inline]
    fn emit_row(&mut self, mut instructions: u32, mut lines: i64) {
        let out = &mut self.program;
        if !(LINE_BASE..LINE_BASE + i64::from(LINE_RANGE)).contains(&lines) {
            out.byte(dw::DW_LNS_advance_line.0);
            out.signed(lines);
            lines = 0;
        }
        let base = (lines - LINE_BASE) as u32 + OPCODE_BASE;
        let reach = (255 - base) / LINE_RANGE;
        if instructions > reach + CONSTANT_ADVANCE {
            out.byte(dw::DW_LNS_advance_pc.0);
            out.unsigned(instructions);
            instructions = 0;
        } else if instructions > reach {
            out.byte(dw::DW_LNS_const_add_pc.0);
            instructions -= CONSTANT_ADVANCE;
        }
        out.byte((base + instructions * LINE_RANGE) as u8);
    }

    pub fn finish(self) -> [Section<'a>; 2] {
        [self.program.close(), self.paths]
    }
}
