//! Finds the blocks that can still be reached from registers, stacks and static memory.
//!
//! Any word that points into a block counts, so a leak may be missed, but what is called one is one, unless the
//! program hides its pointers.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use coroner_core::profiling::ledger::Block;
use coroner_inspect::engine::{Heap, Tid};
use coroner_inspect::{Arch, Frame, Memory, Target, Thread};

use crate::stacks::{Mapping, mappings};

const RED_ZONE: u64 = 128;
/// glibc's heaps for other threads are aligned to their greatest size.
const ARENA_SIZE: u64 = 64 << 20;
const PIECE: u64 = 4096;
/// Of a larger range, only the pages that have been touched are read.
const MAX_DENSE_SIZE: u64 = 1 << 20;
const MAX_SEARCHED_FRAMES: usize = 32;

struct Search<'a> {
    target: &'a Target,
    blocks: &'a [(u64, Block)],
    is_reached: Vec<bool>,
    unread: Vec<usize>,
    page_map: Option<File>,
}

fn extent(&(address, block): &(u64, Block)) -> Range<u64> {
    address..address.saturating_add(block.size())
}

/// Below the call that has brought us here, the stack holds only leftovers, which could hide a leak.
fn innermost_of_program(target: &Target, thread: &Thread) -> Option<Frame> {
    let is_way_in = |frame: &Frame| {
        target.symbol_name_at(frame.pc.lookup_address()).is_some_and(|(name, _)| {
            matches!(name.trim_start_matches("__GI_"), "exit" | "_exit" | "_Exit" | "quick_exit")
                || ["coroner_heap_", "coroner_runtime::profiling::heap::"].iter().any(|prefix| name.starts_with(prefix))
        })
    };
    let frames: Vec<_> = target.machine_frames(thread).map(|(frame, _)| frame).take(MAX_SEARCHED_FRAMES).collect();
    frames.get(frames.iter().rposition(is_way_in)? + 1).copied()
}

impl Search<'_> {
    /// The allocator points to the header of the next chunk, which overlaps the last word of a block.
    fn follow(&mut self, pointer: u64, is_allocators: bool) {
        if self.blocks.first().is_some_and(|&(lowest, _)| pointer >= lowest)
            && let index = self.blocks.partition_point(|&(address, _)| address <= pointer) - 1
            && let Range { start, end } = extent(&self.blocks[index])
            && (pointer == start
                || (pointer < end && !(is_allocators && pointer.is_multiple_of(16) && pointer + 8 >= end)))
            && !std::mem::replace(&mut self.is_reached[index], true)
        {
            self.unread.push(index);
        }
    }

    fn read_all(&mut self, mut range: Range<u64>, is_allocators: bool) {
        let mut buffer = [0; PIECE as usize];
        while range.end.saturating_sub(range.start) >= 8 {
            // A block with a guard page may be placed with less alignment than its words have.
            let bytes = &mut buffer
                [..(range.end - range.start).min((PIECE - range.start % PIECE).next_multiple_of(8)) as usize];
            if self.target.read(range.start, bytes).is_some() {
                bytes.as_chunks().0.iter().for_each(|&word| self.follow(u64::from_le_bytes(word), is_allocators));
            }
            range.start += bytes.len() as u64;
        }
    }

    fn read(&mut self, range: Range<u64>, is_allocators: bool) {
        const PRESENT_OR_SWAPPED: u8 = 0xc0;
        if range.end.saturating_sub(range.start) <= MAX_DENSE_SIZE || !range.start.is_multiple_of(8) {
            return self.read_all(range, is_allocators);
        }
        let (size, mut entries) = (self.target.page_size(), vec![[0; 8]; 8192]);
        for first in (range.start / size..range.end.div_ceil(size)).step_by(entries.len()) {
            let entries = &mut entries[..(range.end.div_ceil(size) - first).min(8192) as usize];
            if self
                .page_map
                .as_ref()
                .is_none_or(|file| file.read_exact_at(entries.as_flattened_mut(), 8 * first).is_err())
            {
                entries.fill([PRESENT_OR_SWAPPED; 8]);
            }
            for (page, _) in (first..).zip(entries).filter(|(_, entry)| entry[7] & PRESENT_OR_SWAPPED != 0) {
                self.read_all(range.start.max(page * size)..range.end.min((page + 1) * size), is_allocators);
            }
        }
    }

    /// The heaps that glibc has made in a mapping. Each begins with its arena, its predecessor and two sizes.
    fn arenas(&self, range: &Range<u64>) -> impl Iterator<Item = Range<u64>> {
        (range.start.next_multiple_of(ARENA_SIZE)..range.end).step_by(ARENA_SIZE as usize).filter_map(|start| {
            let [arena, used, writable] = [0, 16, 24].map(|offset| self.target.read_u64(start + offset).unwrap_or(0));
            let is_sound = (1..256).contains(&(arena % ARENA_SIZE))
                && (PIECE..=writable).contains(&used)
                && writable <= ARENA_SIZE;
            (is_sound && (used | writable).is_multiple_of(PIECE)).then(|| start..start + writable)
        })
    }

    /// glibc keeps the stacks of threads that have ended. Only their descriptors, at the top, still count.
    fn abandoned_stack(&self, guard: &Mapping, stack: &Mapping) -> Option<Range<u64>> {
        let is_guarded =
            guard.range.end == stack.range.start && guard.permissions.starts_with(b"---") && stack.inode == 0;
        (is_guarded && self.target.arch() == Arch::X86_64).then_some(())?;
        let is_descriptor =
            |&place: &u64| [0, 16].map(|offset| self.target.read_u64(place + offset)) == [Some(place); 2];
        let descriptor = (stack.range.end.saturating_sub(PIECE)..stack.range.end).step_by(64).find(is_descriptor)?;
        self.target
            .threads()
            .iter()
            .all(|thread| thread.thread_pointer != Some(descriptor))
            .then_some(stack.range.start..descriptor)
    }

    fn read_roots(&mut self, heap: &Heap) {
        let (target, arch) = (self.target, self.target.arch());
        let all = mappings(Tid(target.threads()[0].id as i32));
        let mut skipped = vec![
            heap.extent_of(heap.ledger.blocks),
            heap.ledger.scratch..heap.ledger.scratch.saturating_add(heap.ledger.scratch_size),
        ];
        for (index, thread) in target.threads().iter().enumerate() {
            let caller = (index == 0).then(|| innermost_of_program(target, thread)).flatten();
            let registers = caller.map_or(thread.registers, |frame| frame.registers);
            arch.registers()
                .filter_map(|(register, _)| registers.get(register))
                .for_each(|value| self.follow(value, false));
            let vectors = if caller.is_some() { &[] } else { thread.vector_set.as_chunks().0 };
            vectors.iter().for_each(|&word| self.follow(u64::from_le_bytes(word), false));
            let top = registers.get(arch.stack_pointer()).unwrap_or(0);
            // A coroutine's stack may lie among other things.
            let is_stack = |pair: &&[Mapping]| {
                let (below, own) = (&pair[0], &pair[1]);
                own.range.contains(&top)
                    && (own.path.starts_with("[stack]")
                        || (below.range.end == own.range.start && below.permissions.starts_with(b"---")))
            };
            skipped.extend(
                all.windows(2)
                    .find(is_stack)
                    .map(|pair| pair[1].range.start..top - if caller.is_some() { 0 } else { RED_ZONE }),
            );
        }
        let roots = || {
            all.iter().filter(|mapping| {
                mapping.permissions[1] == b'w'
                    && (mapping.permissions[3] == b'p'
                        || !mapping.path.starts_with("/dev/")
                        || mapping.path.starts_with("/dev/zero"))
            })
        };
        skipped.extend(roots().flat_map(|mapping| self.arenas(&mapping.range)));
        skipped.extend(all.windows(2).filter_map(|pair| self.abandoned_stack(&pair[0], &pair[1])));
        // The kernel may count the end of the program's static memory to the heap.
        let static_end = target.executable().map_or(0, |program| program.range().end);
        let main_heap =
            all.iter().filter(|mapping| mapping.path.starts_with("[heap]")).map(|mapping| mapping.range.clone());
        skipped.extend(main_heap.map(|range| if range.contains(&static_end) { static_end..range.end } else { range }));
        skipped.extend(self.blocks.iter().map(extent));
        skipped.sort_by_key(|range| range.start);
        let mut skipped = skipped.into_iter().peekable();
        let mut done = 0;
        for Mapping { range, .. } in roots() {
            let is_allocators = target.module_at(range.start).is_some_and(|module| module.is_c_library());
            done = range.start.max(done);
            while let Some(gap) = skipped.next_if(|gap| gap.start < range.end) {
                self.read(done..gap.start, is_allocators);
                done = done.max(gap.end.next_multiple_of(8));
            }
            self.read(done..range.end, is_allocators);
        }
    }
}

/// For each of `blocks`, which are in order of address.
pub(super) fn reachable(target: &Target, heap: &Heap, blocks: &[(u64, Block)]) -> Vec<bool> {
    let page_map = File::open(format!("/proc/{}/pagemap", target.threads()[0].id)).ok();
    let mut search = Search { target, blocks, is_reached: vec![false; blocks.len()], unread: Vec::new(), page_map };
    search.read_roots(heap);
    while !search.unread.is_empty() {
        // In order of address, each page is fetched once in a round.
        let mut round = std::mem::take(&mut search.unread);
        round.sort_unstable();
        round.into_iter().for_each(|index| search.read(extent(&blocks[index]), false));
    }
    search.is_reached
}
