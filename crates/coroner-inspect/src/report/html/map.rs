//! A picture of the address space. Widths go by the logarithm of sizes, or all but the holes would vanish.

use std::ops::Range;

use super::super::Report;
use super::super::detail::Area;
use crate::html::{Page, markup};
use crate::text::byte_size;

const WIDTH: f64 = 1000.0;
const MARGIN: f64 = 4.0;
const CHARACTER_WIDTH: f64 = 7.0;
/// Each class, and what it stands for.
const LEGEND: [(&str, &str); 6] = [
    ("code", "code"),
    ("constant", "read-only"),
    ("data", "data and heap"),
    ("stack", "stack"),
    ("guard", "no access"),
    ("hole", "not mapped"),
];

struct Block<'a> {
    range: Range<u64>,
    /// `None` for a hole.
    area: Option<&'a Area>,
    left: f64,
    width: f64,
}

fn kind(area: Option<&Area>) -> (&'static str, &'static str) {
    LEGEND[match area {
        None => 5,
        Some(area) if area.is_stack => 3,
        Some(area) => ['x', 'w', 'r']
            .into_iter()
            .zip([0, 2, 1])
            .find(|(letter, _)| area.permissions.contains(*letter))
            .map_or(4, |(_, index)| index),
    }]
}

fn lay_out(areas: &[Area]) -> Vec<Block<'_>> {
    let (mut parts, mut end) = (Vec::new(), 0);
    for area in areas {
        parts.extend([(end..area.start, None), (area.start.max(end)..area.end, Some(area))]);
        end = end.max(area.end);
    }
    parts.push((end..u64::MAX, None));
    parts.retain(|(range, _)| !range.is_empty());
    let weight = |(range, area): &(Range<u64>, Option<&Area>)| {
        (((range.end - range.start) as f64).log2() - 9.0).clamp(2.0, if area.is_some() { 24.0 } else { 12.0 })
    };
    let (scale, mut next) = ((WIDTH - 2.0 * MARGIN) / parts.iter().map(weight).sum::<f64>(), MARGIN);
    let place = |part| {
        let (left, width) = (next, weight(&part) * scale);
        next += width;
        Block { range: part.0, area: part.1, left, width }
    };
    parts.into_iter().map(place).collect()
}

fn short_name(area: &Area) -> &str {
    area.name.rsplit('/').next().unwrap_or_default()
}

pub(super) fn draw(report: &Report, page: &mut Page) {
    if report.detail.areas.is_empty() {
        return;
    }
    let (blocks, round) = (lay_out(&report.detail.areas), |value: f64| format!("{value:.1}"));
    markup!(
        page,
        "<section><h2>Memory map</h2><svg viewBox='0 0 1000 136' role=img aria-label='The address space, from 0 at the left'>"
    );
    let (mut label_end, mut last_name) = (0.0, "");
    for Block { range, area, left, width } in &blocks {
        let (class, meaning) = kind(*area);
        let title = format!(
            "{:#x}–{:#x}, {}, {meaning} {}",
            range.start,
            range.end,
            byte_size(range.end - range.start),
            area.map_or("", |area| &area.name)
        );
        markup!(
            page,
            "<rect class={} x={} y=58 width={} height=28><title>{}</title></rect>",
            class,
            round(*left),
            round((width - 1.0).max(0.4)),
            title
        );
        let name = area.map_or("", short_name);
        let end = left + CHARACTER_WIDTH * name.chars().count() as f64;
        if !name.is_empty() && std::mem::replace(&mut last_name, name) != name && *left >= label_end && end < WIDTH {
            markup!(page, "<text x={} y=101>{}</text>", round(*left), name);
            label_end = end + CHARACTER_WIDTH;
        }
    }
    let registers = report.threads.first().map_or(&[][..], |thread| &thread.registers);
    let register =
        |names: &[&str]| registers.iter().find(|(name, _)| names.contains(&&**name)).map(|&(_, value)| value);
    let marks = [
        ("fault", "fault", report.cause.address),
        ("", "pc", register(&["rip", "pc"])),
        ("", "stack pointer", register(&["rsp", "sp"])),
    ];
    for ((class, name, address), top) in marks.into_iter().zip([4.0, 21.0, 38.0]) {
        let Some((address, block)) =
            address.and_then(|address| Some((address, blocks.iter().rfind(|block| block.range.start <= address)?)))
        else {
            continue;
        };
        let x = block.left
            + block.width * (address - block.range.start) as f64 / (block.range.end - block.range.start) as f64;
        let (anchor, shift) = if x > WIDTH / 2.0 { ("end", -5.0) } else { ("start", 5.0) };
        let label = format!("{name} {address:#x}: {} {}", kind(block.area).1, block.area.map_or("", short_name));
        markup!(
            page,
            "<g class='mark {}'><path d='M{} {}V90'/><text x={} y={} text-anchor={}>{}</text></g>",
            class,
            round(x),
            top,
            round(x + shift),
            top + 10.0,
            anchor,
            label
        );
    }
    for ((class, meaning), x) in LEGEND.into_iter().zip((4..).step_by(120)) {
        markup!(
            page,
            "<rect class={} x={} y=119 width=12 height=12></rect><text x={} y=129>{}</text>",
            class,
            x,
            x + 17,
            meaning
        );
    }
    markup!(page, "</svg><details><summary class=faint>As a table</summary><table>");
    for area in &report.detail.areas {
        let (range, size) =
            (format!("{:#x}–{:#x}", area.start, area.end), byte_size(area.end.saturating_sub(area.start)));
        markup!(
            page,
            "<tr><th>{}<th>{}<td class=tight>{}<td>{}",
            range,
            size,
            area.permissions,
            if area.is_stack { "stack" } else { &area.name }
        );
    }
    markup!(page, "</table></details></section>\n");
}
