//! The page: a timeline, a flame graph for each measure, and a heat map.

use std::collections::BTreeMap;

use coroner_core::profiling::ledger::HEAT_SHIFT;
use coroner_inspect::engine::{Page, byte_size, count};
use coroner_inspect::markup;

use super::census::Cell;
use super::view::{MEASURES, View};
use crate::page::{self, flame};
use crate::stacks::FunctionTree;

const MAX_CELLS: usize = 2000;
/// A gap of more cells begins another region.
const MAX_GAP: u64 = 8;
const MAX_REGIONS: usize = 24;

pub(super) fn render(view: View) -> String {
    let (profile, (index, pictures)) = (view.profile, &view.sum.pictures);
    let mut page = page::begin("heap", &profile.command, &view.headline(), &profile.warnings());
    if let Some(process) = view.sum.processes.get(*index) {
        let peak = byte_size(process.totals.peak_bytes);
        markup!(
            page,
            "<div id=timeline><h3>Live bytes of process {}, <code>{}</code>, up to {}</h3>",
            process.pid,
            process.command,
            peak
        );
        page::columns(&mut page, &Vec::from_iter(pictures.timeline.iter().map(|&bytes| bytes as f64)), 110.0);
        page::time_axis(&mut page, pictures.nanoseconds);
        markup!(page, "</div>");
    }
    markup!(page, "</section>\n");
    let tree = FunctionTree::new(&profile.tree, &profile.code);
    let measures =
        MEASURES.iter().map(|measure| (measure, view.ranked(measure))).filter(|(_, sites)| !sites.is_empty());
    for (number, (measure, sites)) in measures.enumerate() {
        let state = if number == 0 { "open" } else { "" };
        markup!(
            page,
            "<section><details {}><summary><h2>{}: {}</h2></summary>",
            state,
            measure.title,
            (measure.describe)(&view.sum.totals)
        );
        flame::draw(&mut page, &tree, sites.iter().map(|(stack, site)| (*stack, (measure.of)(site))), &measure.show);
        markup!(page, "<p><table>");
        for (stack, site) in sites.iter().take(measure.shown_sites) {
            markup!(page, "<tr class=frame><td class=number>{}<td>", (measure.describe)(site));
            for frame in view.brief_frames(*stack).0 {
                markup!(page, "<div>{} <span class=place>{}</span></div>", frame.function, frame.place());
            }
        }
        markup!(page, "</table></details></section>\n");
    }
    heat_map(&pictures.cells, &mut page);
    page.finish()
}

fn heat_map(fine: &BTreeMap<u64, Cell>, page: &mut Page) {
    let regions_of = |cells: &[(u64, Cell)]| {
        cells.chunk_by(|left, right| right.0 - left.0 <= MAX_GAP).map(Vec::from).collect::<Vec<_>>()
    };
    let (mut cells, mut shift) = (Vec::from_iter(fine.iter().map(|(&index, &cell)| (index, cell))), HEAT_SHIFT);
    let width = |region: &Vec<(u64, Cell)>| (region[region.len() - 1].0 - region[0].0 + 1) as usize;
    while let regions = regions_of(&cells)
        && (regions.len() > MAX_REGIONS || regions.iter().map(width).sum::<usize>() > MAX_CELLS)
    {
        cells.iter_mut().for_each(|(index, _)| *index /= 2);
        cells.dedup_by(|(next, more), (last, cell)| {
            let sums = [
                (&mut cell.allocations, more.allocations),
                (&mut cell.live_bytes, more.live_bytes),
                (&mut cell.leaked_bytes, more.leaked_bytes),
            ];
            (next == last).then(|| sums.map(|(own, more)| *own = own.saturating_add(more))).is_some()
        });
        shift += 1;
    }
    markup!(
        page,
        "<section id=map><h2>Address space</h2><p class=faint>Each square is {}. The stronger its colour, the more blocks \
         have begun there. A red edge marks a leak.</p>",
        byte_size(1u64.wrapping_shl(shift))
    );
    let most = cells.iter().map(|(_, cell)| cell.allocations).max().unwrap_or(0);
    for region in regions_of(&cells) {
        let (first, known) = (region[0].0, BTreeMap::from_iter(region.iter().copied()));
        markup!(page, "<h3><code>{}</code></h3><div class=heat>", format!("{:#x}", first.wrapping_shl(shift)));
        for index in first..first + width(&region) as u64 {
            let cell = known.get(&index).copied().unwrap_or_default();
            let heat = if cell.allocations == 0 {
                0.0
            } else {
                20.0 + 80.0 * (cell.allocations as f64).ln_1p() / (most as f64).ln_1p()
            };
            markup!(
                page,
                "<i class='{}' style='--heat:{}%' title='{}: {}; {} live at the end, {} leaked'></i>",
                if cell.leaked_bytes > 0 { "leak" } else { "" },
                heat.round(),
                format!("{:#x}", index.wrapping_shl(shift)),
                count(cell.allocations, "allocation"),
                byte_size(cell.live_bytes),
                byte_size(cell.leaked_bytes)
            );
        }
        markup!(page, "</div>");
    }
    markup!(page, "</section>\n");
}
