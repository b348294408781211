//! What only the page for a browser shows: the source of each frame, the code at the fault, and the memory map.

use std::collections::BTreeMap;
use std::path::PathBuf;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::snippet::Snippet;
use crate::code::{Listing, decode_at};
use crate::stack::source::Source;
use crate::target::Region;
use crate::{Stack, StackFrame, Target};

const CONTEXT_LINES: u32 = 3;
const CONTEXT_INSTRUCTIONS: usize = 6;
const MAX_EXCERPTS: usize = 200;
const MAX_AREAS: usize = 500;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Detail {
    /// By the key of a place.
    pub excerpts: BTreeMap<String, Snippet>,
    pub instructions: Vec<(u64, String)>,
    pub areas: Vec<Area>,
    #[serde(skip)]
    sources: FxHashMap<PathBuf, Option<Source>>,
}

/// One mapping, or several that are alike and side by side.
#[derive(Serialize, Deserialize)]
pub(super) struct Area {
    pub start: u64,
    pub end: u64,
    /// As in `r-x`.
    pub permissions: String,
    pub name: String,
    pub is_stack: bool,
}

pub(super) fn key(path: &str, line: u32, column: Option<u32>) -> String {
    format!("{path}:{line}:{}", column.unwrap_or(0))
}

impl Detail {
    pub fn new(target: &Target, crashed: Option<&Stack>) -> Self {
        let top = crashed.filter(|_| !target.has_lost_pc()).map(|stack| stack.frames()[0].machine_frame().pc.address());
        Self {
            instructions: top.map(|pc| instructions(target, pc)).unwrap_or_default(),
            areas: areas(target),
            ..Self::default()
        }
    }

    /// Nothing is downloaded for these.
    pub fn add_excerpts(&mut self, stack: &Stack) {
        stack.frames().iter().filter(|frame| !frame.is_system_code()).for_each(|frame| _ = self.add_excerpt(frame));
    }

    fn add_excerpt(&mut self, frame: &StackFrame) -> Option<()> {
        let location = frame.location().filter(|_| self.excerpts.len() < MAX_EXCERPTS)?;
        let path = frame.source_path(location.file);
        let key = key(&path.display().to_string(), location.line?, location.column);
        if !self.excerpts.contains_key(&key) {
            let source = self.sources.entry(path).or_insert_with(|| frame.local_source()).as_ref()?;
            self.excerpts.insert(key, Snippet::with_context(source, location, CONTEXT_LINES)?);
        }
        Some(())
    }

    pub fn finish(self) -> Self {
        Self { sources: FxHashMap::default(), ..self }
    }
}

fn instructions(target: &Target, pc: u64) -> Vec<(u64, String)> {
    let listing = Listing::around(target, pc);
    let before = listing
        .index_of(pc)
        .map_or(&[][..], |index| &listing.instructions[index.saturating_sub(CONTEXT_INSTRUCTIONS)..index]);
    let from_here = std::iter::successors(decode_at(target, pc), |last| decode_at(target, last.end()));
    let after = from_here.take(CONTEXT_INSTRUCTIONS).map(|instruction| (instruction.address, instruction.text));
    before.iter().map(|instruction| (instruction.address, instruction.text.clone())).chain(after).collect()
}

fn areas(target: &Target) -> Vec<Area> {
    let stack_pointers =
        target.threads().iter().filter_map(|thread| thread.registers.get(target.arch().stack_pointer()));
    // One that has overflowed is just below its stack.
    let stack_of = |top: u64| {
        [top, top.saturating_add(4096)]
            .into_iter()
            .find_map(|address| target.map().at(address).filter(|region| region.permissions().write))
    };
    let stacks: rustc_hash::FxHashSet<_> =
        stack_pointers.filter_map(stack_of).map(|region| region.range.start).collect();
    let area = |region: &Region| Area {
        start: region.range.start,
        end: region.range.end,
        permissions: region.permissions().letters(),
        name: region
            .file
            .as_ref()
            .map(|file| file.path.display().to_string())
            .or_else(|| {
                target
                    .modules()
                    .iter()
                    .find(|module| module.range().start == region.range.start)
                    .map(crate::Module::name)
            })
            .unwrap_or_default(),
        is_stack: stacks.contains(&region.range.start),
    };
    let regions = target.map().regions();
    let mut areas: Vec<_> = regions.iter().map(area).collect();
    areas.dedup_by(|next, last| {
        let is_alike = (last.end, &last.permissions, &last.name, last.is_stack)
            == (next.start, &next.permissions, &next.name, next.is_stack);
        is_alike.then(|| last.end = next.end).is_some()
    });
    if areas.len() > MAX_AREAS {
        // Those near the fault matter most.
        let fault = target.signal().and_then(|info| info.address).unwrap_or(0);
        let nearest =
            areas.partition_point(|area| area.end <= fault).saturating_sub(MAX_AREAS / 2).min(areas.len() - MAX_AREAS);
        return areas.drain(nearest..nearest + MAX_AREAS).collect();
    }
    areas
}
