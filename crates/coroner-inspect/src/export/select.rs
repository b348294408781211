//! Chooses the memory that goes into a dump.

use std::io;
use std::ops::Range;

use coroner_core::Memory;
use rustc_hash::FxHashSet;

use super::DumpOptions;
use super::environment::Environment;
use crate::bytes::uint;
use crate::debuginfo::image::SegmentKind;
use crate::ranges::Addresses;
use crate::target::{PAGE_SIZE, Region};
use crate::text::byte_size;
use crate::{FileAddress, Module, Report, Stack, Target, Thread};

const RED_ZONE: u64 = 128;
/// Of a deeper stack, the rest is kept only where the report has read it.
const MAX_STACK_SIZE: u64 = 256 << 10;
/// How much of the top of a stack is searched for pointers, in the first thread and in the others.
const SEARCHED_STACK_SIZE: [u64; 2] = [16 << 10, 1 << 10];
/// What is kept around the place that a pointer leads to.
const REACH: [u64; 2] = [32, 224];
const POINTER_DEPTH: usize = 3;
const MAX_POINTERS: usize = 1500;
const MAX_GLOBALS_SIZE: u64 = 32 << 10;
const MAX_CODE_SIZE: u64 = 16 << 10;
/// A larger mapping is a reservation, such as a sanitizer's, and would take hours to read.
const MAX_REGION_SIZE: u64 = 64 << 30;
const BATCH_SIZE: u64 = 1 << 20;

pub(super) struct Selection<'t> {
    target: &'t Target,
    /// Not all of it need be readable.
    memory: Addresses,
    pub threads: Vec<Thread>,
    pub report: Report,
    /// Where the frames of all threads are.
    pub code: Vec<u64>,
    pub environment: Option<Vec<String>>,
    pub warnings: Vec<String>,
}

fn around(address: u64, [before, after]: [u64; 2]) -> Range<u64> {
    address.saturating_sub(before)..address.saturating_add(after)
}

impl<'t> Selection<'t> {
    pub fn new(target: &'t Target, options: &DumpOptions) -> Self {
        let environment = if target.saved().is_some() { Environment::default() } else { Environment::find(target) };
        let hidden = if options.has_environment { 0..0 } else { environment.range.clone() };
        let ((report, stacks), mut needed) = target.record(hidden.clone(), || {
            target.touch_incident();
            (Report::new(target), target.threads().iter().map(|thread| target.stack(thread)).collect::<Vec<_>>())
        });
        let mut code: Vec<_> = stacks.iter().flat_map(Stack::frames).map(|frame| frame.activation.lookup).collect();
        code.sort_unstable();
        code.dedup();
        let (mut whole, mut warnings) = (Vec::new(), Vec::new());
        let was_full = target
            .saved()
            .and_then(|saved| saved.container.header)
            .is_some_and(|header| header.flags & super::save::IS_FULL != 0);
        if options.is_full && !target.has_whole_pages() && !was_full {
            warnings.push("the dump lacks most of the memory, as did what it was made from".into());
        }
        if let Some(saved) = target.saved() {
            whole.extend(saved.memory.ranges());
        } else if options.is_full {
            // As in a core, what the files still hold is left out.
            let is_own =
                |region: &&Region| region.permissions().read && (region.permissions().write || region.file.is_none());
            let (kept, too_large): (Vec<_>, _) = target
                .map()
                .regions()
                .iter()
                .filter(is_own)
                .map(|region| region.range.clone())
                .partition(|range| range.end - range.start <= MAX_REGION_SIZE);
            warnings.extend(too_large.iter().map(|range| {
                format!(
                    "the dump leaves out {} at {:#x}, which is beyond the limit for a mapping",
                    byte_size(range.end - range.start),
                    range.start
                )
            }));
            whole = kept;
        }
        let mut extra = likely_useful(target, &stacks);
        if !options.has_environment {
            let mut copies = Vec::new();
            for range in extra.ranges() {
                // A copy that starts or ends outside counts too.
                _ = read_available(
                    target,
                    around(range.start, [PAGE_SIZE, (range.end - range.start).saturating_add(PAGE_SIZE)]),
                    &mut |address, bytes| {
                        copies.extend_from_slice(environment.copies_in(address, bytes).ranges());
                        Ok(())
                    },
                );
            }
            let copies: Addresses = copies.into_iter().collect();
            extra = extra.without(&copies);
            // A copy stays only if the report shows it anyway.
            let shown = serde_json::to_vec(&report).unwrap_or_default();
            let is_shown = |copy: &&Range<u64>| {
                target
                    .read_bytes(copy.start, (copy.end - copy.start) as usize)
                    .is_some_and(|value| memchr::memmem::find(&shown, &value).is_some())
            };
            needed = needed.without(&copies.ranges().iter().filter(|copy| !is_shown(copy)).cloned().collect());
        }
        // The paths of libraries are in the environment too, but a debugger cannot do without them.
        let ((), of_loader) = target.record(hidden.clone(), || target.touch_loader_data());
        let scrub = |thread: &Thread| if options.has_environment { thread.clone() } else { environment.scrub(thread) };
        let threads = target.threads().iter().map(scrub).collect();
        let all =
            [needed.ranges(), of_loader.ranges(), extra.ranges(), &whole, std::slice::from_ref(&environment.range)]
                .concat();
        let memory = all.into_iter().collect::<Addresses>().without(&std::iter::once(hidden).collect());
        let environment = target
            .saved()
            .map_or_else(|| options.has_environment.then(|| environment.entries()), |saved| saved.environment.clone());
        Self { target, memory, threads, report, code, environment, warnings }
    }

    /// Visits what can be read of the memory, in order.
    pub fn for_each_piece(&self, mut visit: impl FnMut(u64, &[u8]) -> io::Result<()>) -> io::Result<()> {
        self.memory.ranges().iter().try_for_each(|range| read_available(self.target, range.clone(), &mut visit))
    }

    /// What `for_each_piece` gives, with neighbours joined.
    pub fn readable(&self) -> Addresses {
        let mut ranges = Vec::new();
        _ = self.for_each_piece(|address, bytes| {
            ranges.push(address..address + bytes.len() as u64);
            Ok(())
        });
        ranges.into_iter().collect()
    }
}

fn read_available(
    target: &Target,
    range: Range<u64>,
    visit: &mut dyn FnMut(u64, &[u8]) -> io::Result<()>,
) -> io::Result<()> {
    let size = range.end - range.start;
    if size <= BATCH_SIZE
        && let Some(bytes) = target.read_bytes(range.start, size as usize)
    {
        return visit(range.start, &bytes);
    }
    // Memory is there by the page, unless it comes from a dump that has made its own choice.
    let grain = if target.has_whole_pages() { PAGE_SIZE } else { 16 };
    let is_absent = || [range.start, range.end - 1].into_iter().all(|address| target.read_uint(address, 1).is_none());
    if size <= 1 || size <= grain && is_absent() {
        return Ok(());
    }
    let middle = Some((range.start + size / 2) & !(PAGE_SIZE - 1))
        .filter(|&page| page > range.start)
        .unwrap_or(range.start + size / 2);
    read_available(target, range.start..middle, visit).and_then(|()| read_available(target, middle..range.end, visit))
}

/// What a report with more symbols than there are now, or a debugger, is likely to want.
fn likely_useful(target: &Target, stacks: &[Stack]) -> Addresses {
    let (arch, mut ranges, mut pointers) = (target.arch(), Vec::new(), Vec::new());
    let words = |range: Range<u64>| {
        let mut found = Vec::new();
        _ = read_available(target, range.start & !7..range.end, &mut |_, bytes| {
            found.extend(bytes.chunks_exact(8).map(uint));
            Ok(())
        });
        found
    };
    for (index, (thread, stack)) in target.threads().iter().zip(stacks).enumerate() {
        pointers.extend(arch.registers().filter_map(|(register, _)| thread.registers.get(register)));
        // The stack pointer may have left its stack, and a handler has a stack of its own.
        let mut regions = FxHashSet::default();
        for top in stack.frames().iter().filter_map(|frame| frame.activation.stack_pointer()) {
            let Some(Region { range, .. }) =
                target.map().at(top).filter(|region| region.is_accessible() && regions.insert(region.range.start))
            else {
                continue;
            };
            let top_of =
                |size: u64| top.saturating_sub(RED_ZONE).max(range.start)..top.saturating_add(size).min(range.end);
            ranges.push(top_of(MAX_STACK_SIZE));
            pointers.extend(words(top_of(SEARCHED_STACK_SIZE[index.min(1)])));
        }
        ranges.extend(thread.thread_pointer.map(|pointer| around(pointer, [512, 1024])));
        for (depth, frame) in stack.frames().iter().enumerate() {
            // Naming the bad value takes the whole function, in one of the first frames.
            let function = frame.activation.debug_info().filter(|_| index == 0 && depth < 8);
            let parts = function.into_iter().flat_map(|(module, info, address)| {
                info.code_around(address).into_iter().map(move |part| in_process(module, part))
            });
            ranges.extend(
                parts
                    .filter(|part| part.end - part.start <= MAX_CODE_SIZE)
                    .chain([around(frame.activation.lookup, [32, 32])]),
            );
        }
    }
    for module in target.modules() {
        // No file holds the kernel's own library, and gdb reads it to its last header.
        let vdso = target.map().at(module.range().start).filter(|_| module.name() == "[vdso]");
        ranges.push(vdso.map_or(around(module.range().start, [0, PAGE_SIZE]), |region| region.range.clone()));
        let is_wanted = |segment: &&crate::debuginfo::image::Segment| {
            segment.kind == SegmentKind::Note || module.is_executable() && segment.permissions.write
        };
        let wanted = module.segments().iter().filter(is_wanted).map(|segment| in_process(module, segment.range()));
        ranges.extend(wanted.filter(|range| range.end - range.start <= MAX_GLOBALS_SIZE));
    }
    let mut seen = FxHashSet::default();
    for _ in 0..POINTER_DEPTH {
        let is_data = |&pointer: &u64| {
            target.map().at(pointer).is_some_and(|region| region.permissions().read && !region.permissions().execute)
        };
        let followed = std::mem::take(&mut pointers)
            .into_iter()
            .filter(is_data)
            .filter(|pointer| seen.len() < MAX_POINTERS && seen.insert(pointer / 64));
        for range in followed.map(|pointer| around(pointer, REACH)).collect::<Vec<_>>() {
            pointers.extend(words(range.start + REACH[0].min(range.end - range.start)..range.end));
            ranges.push(range);
        }
    }
    ranges.into_iter().collect()
}

fn in_process(module: &Module, range: Range<u64>) -> Range<u64> {
    let start = module.process_address(FileAddress(range.start));
    start..start.saturating_add(range.end.saturating_sub(range.start))
}
