//! What the pages of both profilers are made of.

pub(crate) mod flame;

use base64::Engine;
use coroner_inspect::engine::Page;
use coroner_inspect::markup;

const SCRIPT: &str = include_str!("flame.js");
/// Of every drawing.
pub(crate) const WIDTH: f64 = 1000.0;

/// With its first section open.
pub(crate) fn begin(kind: &str, command: &str, headline: &str, warnings: &[String]) -> Page {
    let hash = base64::prelude::BASE64_STANDARD.encode(ring::digest::digest(&ring::digest::SHA256, SCRIPT.as_bytes()));
    let mut page = Page::with(&format!("{kind} of {command}"), include_str!("style.css"), Some((SCRIPT, &hash)));
    markup!(page, "<section><span class=faint>{} of <code>{}</code></span><h1>{}</h1>", kind, command, headline);
    warnings.iter().for_each(|warning| markup!(page, "<p class=warning>{}</p>", warning));
    page
}

/// Such as "1.25 s".
pub(crate) fn duration(nanoseconds: u64) -> String {
    let unit = [(1e9, "s"), (1e6, "ms"), (1e3, "µs")].into_iter().find(|&(size, _)| nanoseconds as f64 >= size);
    unit.map_or(format!("{nanoseconds} ns"), |(size, name)| format!("{:.2} {name}", nanoseconds as f64 / size))
}

pub(crate) fn percent(part: u64, whole: u64) -> String {
    format!("{:.1}%", 100.0 * part as f64 / whole.max(1) as f64)
}

/// Columns of equal width, each as high as its share of the highest.
pub(crate) fn columns(page: &mut Page, values: &[f64], height: f64) {
    let (highest, width) =
        (values.iter().copied().fold(f64::MIN_POSITIVE, f64::max), WIDTH / values.len().max(1) as f64);
    let step = |(index, value): (usize, &f64)| {
        format!("V{:.1}H{:.1}", height * (1.0 - value.max(0.0) / highest), width * (index + 1) as f64)
    };
    let outline: String = values.iter().enumerate().map(step).collect();
    markup!(
        page,
        "<svg class=chart viewBox='0 0 {} {}'><path class=code d='M0 {}{}V{}Z'/></svg>",
        WIDTH,
        height,
        height,
        outline,
        height
    );
}

pub(crate) fn time_axis(page: &mut Page, nanoseconds: u64) {
    markup!(page, "<div class='axis faint'>");
    (0..=4).for_each(|quarter| {
        markup!(page, "<span>{}</span>", if quarter == 0 { "0".into() } else { duration(nanoseconds / 4 * quarter) })
    });
    markup!(page, "</div>");
}
