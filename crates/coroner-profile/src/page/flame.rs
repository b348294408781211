//! A flame graph, with the callers on top. It is whole without its script, which adds zoom and search.

use coroner_inspect::engine::Page;
use coroner_inspect::markup;

use super::percent;
use crate::stacks::{FunctionTree, Node};

const ROW_HEIGHT: usize = 18;
/// The narrowest of the rest are left out.
const MAX_BOXES: usize = 20_000;

pub(crate) fn draw(
    page: &mut Page,
    tree: &FunctionTree,
    weights: impl Iterator<Item = (Node, u64)>,
    show: &dyn Fn(u64) -> String,
) {
    let (functions, mut totals) = (&tree.functions, tree.own_weights(weights));
    for index in (1..functions.len()).rev() {
        totals[functions[index].caller] = totals[functions[index].caller].saturating_add(totals[index]);
    }
    if totals[0] == 0 {
        return markup!(page, "<p class=faint>There is nothing to show.</p>");
    }
    let mut shown: Vec<_> = (0..functions.len()).filter(|&index| totals[index] > 0).collect();
    // The sort is stable, so each caller stays before its callees.
    shown.sort_by_key(|&index| std::cmp::Reverse(totals[index]));
    shown.truncate(MAX_BOXES);
    let (mut free, mut depths) = (vec![0u64; functions.len()], vec![0; functions.len()]);
    let mut starts = free.clone();
    for &index in &shown[1..] {
        let caller = functions[index].caller;
        (starts[index], free[index], depths[index]) = (free[caller], free[caller], depths[caller] + 1);
        free[caller] = free[caller].saturating_add(totals[index]);
    }
    markup!(
        page,
        "<div class=flames><p><input type=search placeholder=Search aria-label=Search> <output></output> \
         <span class=faint>Click a function to zoom, and the top row to go back.</span><div class=scroll><div class=flame style='height:{}px'>",
        (depths.iter().max().unwrap_or(&0) + 1) * ROW_HEIGHT
    );
    let share = |amount: u64| (1e8 * amount as f64 / totals[0] as f64).round() / 1e6;
    for index in shown {
        let function = &functions[index];
        let hue = function.name.bytes().fold(0u32, |hash, byte| hash.wrapping_mul(31).wrapping_add(byte.into())) % 45;
        markup!(
            page,
            "<b class='{}' style='left:{}%;width:{}%;top:{}px;--hue:{}' title='{}: {}, {}'>{}</b>\n",
            if function.is_system { "library" } else { "" },
            share(starts[index]),
            share(totals[index]),
            depths[index] * ROW_HEIGHT,
            hue + 5,
            function.name,
            show(totals[index]),
            percent(totals[index], totals[0]),
            function.name
        );
    }
    markup!(page, "</div></div></div>");
}
