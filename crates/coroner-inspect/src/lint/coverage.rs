//! How much of a program its debug info describes.

use std::io::{self, Write};

use serde::Serialize;

#[derive(Default, Serialize)]
pub(super) struct Coverage {
    pub functions: u64,
    /// In the sections of code.
    pub code_bytes: u64,
    pub function_bytes: u64,
    /// Of those in functions.
    pub bytes_with_lines: u64,
    /// `None` for a file that is not linked, or holds only debug info.
    pub functions_with_unwind_rules: Option<u64>,
    pub variables: u64,
    pub variables_with_location: u64,
    /// Summed over the variables.
    pub scope_bytes: u64,
    pub scope_bytes_with_location: u64,
}

impl Coverage {
    pub fn write_text(&self, mut out: impl Write) -> io::Result<()> {
        let rows = [
            ("code in a described function", Some(self.function_bytes), self.code_bytes, "bytes"),
            ("of that, with a line", Some(self.bytes_with_lines), self.function_bytes, "bytes"),
            ("functions with unwind rules", self.functions_with_unwind_rules, self.functions, "functions"),
            ("variables with a location", Some(self.variables_with_location), self.variables, "parameters and locals"),
            ("scope in which they have one", Some(self.scope_bytes_with_location), self.scope_bytes, "bytes"),
        ];
        rows.into_iter().try_for_each(|(label, part, whole, unit)| match part {
            None => writeln!(out, "  {label:29} not known from this file; check the linked program"),
            Some(_) if whole == 0 => writeln!(out, "  {label:29}      - of 0 {unit}"),
            // Rounding down keeps 100% for when nothing is missing.
            Some(part) => writeln!(
                out,
                "  {label:29} {:5.1}% of {whole} {unit}",
                (part as f64 * 1000.0 / whole as f64).floor() / 10.0
            ),
        })
    }
}
