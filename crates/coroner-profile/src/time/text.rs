//! The summary for a terminal, and folded stacks.

use coroner_inspect::engine::printable;

use super::Profile;
use super::recording::Recording;
use super::summary::Summary;
use crate::page::percent;
use crate::stacks::FunctionTree;

const MAX_NAME_WIDTH: usize = 48;

pub(super) fn summary(profile: &Profile) -> String {
    let summary = Summary::new(profile);
    let mut lines = vec![format!("profile of {}: {}", profile.recording.command, summary.headline)];
    for (title, rows) in summary.tables().into_iter().filter(|(_, rows)| !rows.is_empty()) {
        lines.extend([String::new(), format!("  self   total  {title}")]);
        let widths = rows.iter().map(|row| row.function.chars().count());
        let width = widths.filter(|&width| width <= MAX_NAME_WIDTH).max().unwrap_or(0);
        for row in rows {
            let [own, total] = [row.own, row.total].map(|weight| percent(weight, summary.weight));
            lines.push(format!("{own:>6}  {total:>6}  {:width$}  {}", row.function, row.place));
        }
    }
    lines.extend([String::new(), "totals".into()]);
    lines.extend(summary.totals.iter().map(|(name, total)| format!("  {name:16}  {total}")));
    lines.extend(profile.warnings().iter().map(|warning| format!("warning: {warning}")));
    lines.iter().map(|line| printable(line.trim_end()).into_owned() + "\n").collect()
}

pub(super) fn folded(recording: &Recording) -> String {
    let tree = FunctionTree::new(&recording.tree, &recording.code);
    let line = |(index, weight)| {
        let names: Vec<_> = tree.path(index).into_iter().map(|name| printable(name).replace(';', ":")).collect();
        format!("{} {weight}\n", names.join(";"))
    };
    let weights = tree.own_weights(recording.weights()).into_iter().enumerate();
    let mut lines: Vec<_> = weights.filter(|&(_, weight)| weight > 0).map(line).collect();
    lines.sort_unstable();
    lines.concat()
}
