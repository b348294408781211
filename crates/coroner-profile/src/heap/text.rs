//! The report for a terminal.

use coroner_inspect::engine::{byte_size, count, printable};

use super::view::{MEASURES, View};

const MAX_PROCESSES: usize = 10;

pub(super) fn render(view: View) -> String {
    let mut lines = vec![format!("heap of {}: {}", view.profile.command, view.headline())];
    for measure in &MEASURES {
        let sites = view.ranked(measure);
        if !sites.is_empty() {
            lines.extend([String::new(), format!("{}: {}", measure.title, (measure.describe)(&view.sum.totals))]);
        }
        for (stack, site) in sites.iter().take(measure.shown_sites) {
            let (frames, more) = view.brief_frames(*stack);
            lines.push(format!("  {}", (measure.describe)(site)));
            lines.extend(frames.iter().map(|frame| format!("      {}  {}", frame.function, frame.place())));
            lines.extend((more > 0).then(|| format!("      … {}", count(more as u64, "more frame"))));
        }
        if let Some(more @ 1..) = sites.len().checked_sub(measure.shown_sites) {
            lines.push(format!("  … from {}", count(more as u64, "more stack")));
        }
    }
    if view.sum.processes.len() > 1 {
        let mut processes = Vec::from_iter(&view.sum.processes);
        processes.sort_by_key(|process| std::cmp::Reverse((process.totals.leaked_bytes, process.totals.peak_bytes)));
        lines.extend([String::new(), format!("{} processes, of which the highest peak counts", processes.len())]);
        for process in processes.into_iter().take(MAX_PROCESSES) {
            let [leaked, peak] = [process.totals.leaked_bytes, process.totals.peak_bytes].map(byte_size);
            lines.push(format!("  {leaked:>10} leaked, {peak:>10} at the peak: {} {}", process.pid, process.command));
        }
    }
    lines.extend(view.profile.warnings().iter().map(|warning| format!("warning: {warning}")));
    lines.iter().map(|line| printable(line.trim_end()).into_owned() + "\n").collect()
}
