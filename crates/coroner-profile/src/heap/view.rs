//! What all forms of the report choose and say alike, and the JSON.

use std::collections::BTreeSet;

use coroner_inspect::Report;
use coroner_inspect::engine::{byte_size, count, terminal_safe_json};
use serde_json::{Value, json};

use super::census::{Figures, Sum};
use super::{HeapFormat, HeapProfile, html, text};
use crate::stacks::{Frame, Node};

/// For each measure, the JSON has so many sites, and one without frames for all the rest.
const JSON_SITES: usize = 1000;
const SHOWN_FRAMES: usize = 8;
/// What lies between `new` or Rust's allocator and `malloc`.
const WRAPPERS: [&str; 8] = [
    "operator new",
    "__rust_",
    "__rdl_",
    "__rustc::__r",
    "alloc::alloc::",
    "std::sys::alloc::",
    "<alloc::alloc::Global",
    "<std::alloc::System",
];

/// A way to rank sites.
pub(super) struct Measure {
    pub title: &'static str,
    pub of: fn(&Figures) -> u64,
    pub describe: fn(&Figures) -> String,
    pub show: fn(u64) -> String,
    pub shown_sites: usize,
}

fn in_blocks(bytes: u64, blocks: u64) -> String {
    format!("{} in {}", byte_size(bytes), count(blocks, "block"))
}

pub(super) const MEASURES: [Measure; 4] = [
    Measure {
        title: "leaked",
        of: |site| site.leaked_bytes,
        describe: |site| in_blocks(site.leaked_bytes, site.leaked_blocks),
        show: byte_size,
        shown_sites: 20,
    },
    Measure {
        title: "at the peak",
        of: |site| site.peak_bytes,
        describe: |site| byte_size(site.peak_bytes),
        show: byte_size,
        shown_sites: 5,
    },
    Measure {
        title: "allocated",
        of: |site| site.allocations,
        describe: |site| in_blocks(site.allocated_bytes, site.allocations),
        show: |number| count(number, "allocation"),
        shown_sites: 5,
    },
    Measure {
        title: "still held",
        of: |site| site.held_bytes,
        describe: |site| in_blocks(site.held_bytes, site.held_blocks),
        show: byte_size,
        shown_sites: 3,
    },
];

#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub profile: &'a HeapProfile,
    pub sum: &'a Sum,
}

impl View<'_> {
    pub fn render(self, format: HeapFormat, crash: Option<&Report>) -> String {
        match format {
            HeapFormat::Text => text::render(self),
            HeapFormat::Json => {
                terminal_safe_json(&serde_json::to_string_pretty(&self.json(crash)).unwrap_or_default())
            }
            HeapFormat::Html => html::render(self),
        }
    }

    pub fn headline(self) -> String {
        let totals = &self.sum.totals;
        let leaks = if totals.leaked_blocks == 0 {
            "no leak".into()
        } else {
            format!("{} leaked", in_blocks(totals.leaked_bytes, totals.leaked_blocks))
        };
        match self.sum.processes.len() {
            0 => "nothing was tracked".into(),
            _ => format!(
                "{leaks}, {} at the peak, {}",
                byte_size(totals.peak_bytes),
                count(totals.allocations, "allocation")
            ),
        }
    }

    /// The sites that have any of it, from the most.
    pub fn ranked(self, measure: &Measure) -> Vec<(Node, Figures)> {
        let mut sites: Vec<_> = self
            .sum
            .sites
            .iter()
            .map(|(&stack, &site)| (stack, site))
            .filter(|(_, site)| (measure.of)(site) > 0)
            .collect();
        sites.sort_unstable_by_key(|(stack, site)| (std::cmp::Reverse((measure.of)(site)), *stack));
        sites
    }

    fn frames(self, stack: Node) -> Vec<Frame> {
        let mut frames: Vec<_> = self.profile.tree.frames(stack, &self.profile.code).collect();
        let is_wrapper = |frame: &Frame| WRAPPERS.iter().any(|name| frame.function.starts_with(name));
        let in_library = frames.iter().take_while(|frame| frame.is_system || is_wrapper(frame)).count();
        frames.drain(..frames[..in_library].iter().rposition(is_wrapper).map_or(0, |last| last + 1));
        frames
    }

    /// From the call that the program has made into a library, with how many of its callers are left out.
    pub fn brief_frames(self, stack: Node) -> (Vec<Frame>, usize) {
        let mut frames = self.frames(stack);
        let is_own = |frame: &Frame| !frame.is_system && &*frame.function != "_start";
        let last =
            frames.iter().rposition(|frame| is_own(frame) && frame.line.is_some()).or(frames.iter().rposition(is_own));
        frames.truncate(last.map_or(usize::MAX, |last| last + 1));
        frames.drain(..frames.iter().position(is_own).unwrap_or(0).saturating_sub(1));
        let more = frames.split_off(frames.len().min(SHOWN_FRAMES)).len();
        (frames, more)
    }

    fn json(self, crash: Option<&Report>) -> Value {
        let (mut seen, mut rest) = (BTreeSet::new(), Figures::default());
        let chosen = MEASURES.iter().flat_map(|measure| self.ranked(measure).into_iter().take(JSON_SITES));
        let site = |figures: Figures, frames: Vec<Frame>| {
            let mut site = json!(figures);
            site["frames"] = json!(frames);
            site
        };
        let mut sites: Vec<_> =
            chosen.filter(|&(stack, _)| seen.insert(stack)).map(|(stack, own)| site(own, self.frames(stack))).collect();
        self.sum.sites.iter().filter(|(stack, _)| !seen.contains(stack)).for_each(|(_, &site)| rest.add(site));
        sites.extend((rest.allocations > 0).then(|| site(rest, Vec::new())));
        let mut all = json!(self.sum.totals);
        (all["schema"], all["processes"], all["sites"]) = (1.into(), json!(self.sum.processes), sites.into());
        all["warnings"] = json!(self.profile.warnings());
        for (name, value) in json!(crash).as_object_mut().map(std::mem::take).unwrap_or_default() {
            match (&mut all[&name], value) {
                (Value::Array(own), Value::Array(more)) => own.extend(more),
                (own, value) => *own = value,
            }
        }
        all
    }
}
