//! Checks the functions against the file's code, its lines and its unwind rules.

use super::coverage::Coverage;
use super::scopes::check_overlaps;
use super::{Findings, Rule, describe};
use crate::debuginfo::dwarf::{Die, Dwarf};
use crate::debuginfo::image::Format;
use crate::ranges::Addresses;
use crate::{DebugInfo, FileAddress};

pub(super) fn check(
    info: &DebugInfo,
    dwarf: &Dwarf,
    functions: &[Die],
    findings: &mut Findings,
    coverage: &mut Coverage,
) {
    let code: Addresses = info.debug_image().code_ranges().into_iter().collect();
    let with_lines: Addresses = dwarf.units().flat_map(|unit| unit.code_with_lines()).collect();
    let has_code = |section: &crate::debuginfo::image::Section| section.is_code() && section.has_data();
    let has_table = [".eh_frame", ".debug_frame"].into_iter().any(|name| info.binary().section(name).is_some());
    let can_unwind = info.binary().sections.iter().any(has_code)
        && (info.binary().format == Format::Elf || info.binary().format == Format::Relocatable && !has_table);
    let (mut ranges, mut with_rules) = (Vec::new(), 0);
    for &function in functions {
        // What the linker discards is left at 0, or at the very top.
        let is_kept = |start: u64| {
            code.ranges().first().is_some_and(|first| start >= first.start) && !matches!(start as i32, -2 | -1)
        };
        let stated = function.stated_ranges().unwrap_or_default();
        let is_dead = function.ranges().is_empty() && stated.iter().all(|range| range.start <= 1);
        if let Some(range) = stated
            .iter()
            .find(|range| !is_dead && is_kept(range.start) && (range.start > range.end || !code.holds(range)))
        {
            findings.add(Rule::BadRange, || format!("{} has {range:#x?}", describe(function)));
            continue;
        }
        let live = function.ranges();
        let Some(entry) = live.first().map(|range| range.start) else { continue };
        let own: Addresses = live.iter().cloned().collect();
        let missing = own.size() - with_lines.count_shared(&own);
        if 2 * missing > own.size() {
            findings.add(Rule::NoLines, || {
                format!("{} has none for {missing} of its {} bytes", describe(function), own.size())
            });
        }
        if info.unwind_rule(FileAddress(entry)).is_some() {
            with_rules += 1;
        } else if can_unwind {
            findings.add(Rule::NoUnwindRules, || format!("{} at {entry:#x}", describe(function)));
        }
        coverage.functions += 1;
        ranges.extend(live.into_iter().map(|range| (range, function)));
    }
    if let (&[first, ..], []) = (functions, &ranges[..])
        && first.stated_ranges().is_ok_and(|stated| stated.iter().any(|range| range.start == 0))
    {
        findings.add(Rule::BadRange, || format!("no function is in the code; {} starts at 0", describe(first)));
    }
    check_overlaps(&mut ranges, findings);
    let described: Addresses = ranges.into_iter().map(|(range, _)| range).collect();
    (coverage.code_bytes, coverage.function_bytes) = (code.size(), described.size());
    coverage.bytes_with_lines = with_lines.count_shared(&described);
    coverage.functions_with_unwind_rules = can_unwind.then_some(with_rules);
}
