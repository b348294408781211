//! How much of a program its debug info describes.

use std::io::{self, Write};
use std::ops::Range;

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

/// A set of addresses.
#[derive(Clone, Default)]
pub(super) struct Addresses(Vec<Range<u64>>);

impl FromIterator<Range<u64>> for Addresses {
    fn from_iter<I: IntoIterator<Item = Range<u64>>>(ranges: I) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        ranges.sort_by_key(|range| range.start);
        ranges.dedup_by(|next, last| (next.start <= last.end).then(|| last.end = last.end.max(next.end)).is_some());
        Self(ranges)
    }
}

impl Addresses {
    pub fn ranges(&self) -> &[Range<u64>] {
        &self.0
    }

    pub fn size(&self) -> u64 {
        self.0.iter().map(|range| range.end - range.start).sum()
    }

    /// How many of the addresses in `range` it has.
    pub fn count_in(&self, range: &Range<u64>) -> u64 {
        let from = &self.0[self.0.partition_point(|own| own.end <= range.start)..];
        from.iter()
            .take_while(|own| own.start < range.end)
            .map(|own| own.end.min(range.end).saturating_sub(own.start.max(range.start)))
            .sum()
    }

    pub fn count_shared(&self, other: &Self) -> u64 {
        other.0.iter().map(|range| self.count_in(range)).sum()
    }

    pub fn holds(&self, range: &Range<u64>) -> bool {
        self.count_in(range) == range.end.saturating_sub(range.start)
    }
}
