//! `.debug_macro`

use gimli::constants as dw;

use super::{Section, Value};
use crate::Result;
use crate::error::require;
use crate::unit::source::{Macro, Sources};

const HAS_LINE_TABLE: u8 = 2;

pub(super) fn write(sources: &Sources) -> Result<Option<Section<'static>>> {
    require!(sources.open_includes == 0, "an include is begun but never ended");
    if sources.macros.is_empty() {
        return Ok(None);
    }
    let mut out = Section::new(".debug_macro");
    out.bytes.extend([5, 0, HAS_LINE_TABLE]);
    out.relocated(Value::Offset(".debug_line", 0), 4);
    // Those of line 0, from the command line, come before the file.
    let predefined = sources
        .macros
        .iter()
        .take_while(|found| matches!(found, Macro::Define { line: 0, .. } | Macro::Undefine { line: 0, .. }));
    let (predefined, in_file) = sources.macros.split_at(predefined.count());
    for found in
        predefined.iter().chain(&[Macro::BeginFile { line: 0, file: 0 }]).chain(in_file).chain(&[Macro::EndFile])
    {
        match found {
            Macro::Define { line, text } | Macro::Undefine { line, name: text } => {
                out.byte(
                    if matches!(found, Macro::Define { .. }) { dw::DW_MACRO_define } else { dw::DW_MACRO_undef }.0,
                );
                out.unsigned(*line);
                out.string(text.as_bytes());
            }
            Macro::BeginFile { line, file } => {
                out.byte(dw::DW_MACRO_start_file.0);
                out.unsigned(*line);
                out.unsigned(*file);
            }
            Macro::EndFile => out.byte(dw::DW_MACRO_end_file.0),
        }
    }
    out.byte(0);
    Ok(Some(out))
}
