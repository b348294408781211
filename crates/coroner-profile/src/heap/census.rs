//! Takes the figures of one process from its ledger.

use std::collections::BTreeMap;

use coroner_core::profiling::ledger::HEAT_SHIFT;
use coroner_inspect::Target;
use coroner_inspect::engine::{Heap, Tid};
use rustc_hash::FxHashMap;

use super::leaks;
use crate::stacks::{CallTree, Code, Layout, Node, Place};

#[derive(Clone, Copy, Default, serde::Serialize)]
pub(super) struct Figures {
    pub allocations: u64,
    pub allocated_bytes: u64,
    /// What was live at the peak of the process.
    pub peak_bytes: u64,
    pub leaked_bytes: u64,
    pub leaked_blocks: u64,
    pub held_bytes: u64,
    pub held_blocks: u64,
}

impl Figures {
    fn parts(&mut self) -> [&mut u64; 7] {
        let Self { allocations, allocated_bytes, peak_bytes, leaked_bytes, leaked_blocks, held_bytes, held_blocks } =
            self;
        [allocations, allocated_bytes, peak_bytes, leaked_bytes, leaked_blocks, held_bytes, held_blocks]
    }

    pub fn add(&mut self, mut other: Self) {
        self.parts().into_iter().zip(other.parts()).for_each(|(own, more)| *own = own.saturating_add(*more));
    }

    /// Peaks of different processes need not fall together, so the higher one counts.
    pub fn add_other_process(&mut self, other: Self) {
        let peak_bytes = self.peak_bytes.max(other.peak_bytes);
        self.add(other);
        self.peak_bytes = peak_bytes;
    }
}

/// A part of the address space.
#[derive(Clone, Copy, Default)]
pub(super) struct Cell {
    pub allocations: u64,
    pub live_bytes: u64,
    pub leaked_bytes: u64,
}

#[derive(Default)]
pub(super) struct Pictures {
    /// The most bytes that were live in each of equal spans of time.
    pub timeline: Vec<u64>,
    pub nanoseconds: u64,
    /// By their addresses, shifted by [`HEAT_SHIFT`].
    pub cells: BTreeMap<u64, Cell>,
}

#[derive(serde::Serialize)]
pub(super) struct Process {
    pub pid: u32,
    pub command: String,
    #[serde(flatten)]
    pub totals: Figures,
}

pub(super) struct Census {
    pub process: Process,
    pub sites: FxHashMap<Node, Figures>,
    pub pictures: Pictures,
}

/// The stacks of a process's sites, as far as they have been looked up.
#[derive(Default)]
pub(super) struct Stacks(Vec<Node>);

impl Stacks {
    pub fn catch_up(&mut self, target: &Target, heap: &Heap, process: u32, tree: &mut CallTree, code: &mut Code) {
        let layout = Layout::read(process, Tid(target.threads()[0].id as i32), code);
        self.0.resize(self.0.len().max(heap.ledger.first_own_site.min(1 << 24) as usize), 0);
        for site in heap.sites(self.0.len() as u64) {
            let place = layout.place(site.return_address.wrapping_sub(1)).unwrap_or(Place::Lost);
            self.0.push(tree.call(self.0.get(site.caller as usize).copied().unwrap_or(0), place, code));
        }
        code.generated.resolve(process, Some(target));
    }
}

fn timeline(heap: &Heap) -> (Vec<u64>, u64) {
    let (elapsed, shift) = (crate::watching::now().saturating_sub(heap.ledger.start), heap.ledger.span_shift.min(62));
    let (spans, count) = (Vec::from_iter(heap.timeline()), (elapsed >> shift) + 1);
    // The program may have been quiet for long since its last change.
    let (width, mut last) = (count.div_ceil(spans.len().max(1) as u64) as usize, 0);
    let highest = |index: usize| {
        let own = spans.iter().skip(index * width).take(width).filter(|span| span.last != 0);
        own.fold(last, |highest: u64, span| {
            last = span.last - 1;
            highest.max(span.highest.saturating_sub(1))
        })
    };
    ((0..(count as usize).div_ceil(width)).map(highest).collect(), elapsed)
}

impl Census {
    pub fn take(target: &Target, heap: &Heap, stacks: &Stacks) -> Self {
        let (ledger, mut sites, mut cells) =
            (heap.ledger, FxHashMap::<Node, Figures>::default(), BTreeMap::<u64, Cell>::new());
        let own = heap.sites(ledger.first_own_site).zip(stacks.0.iter().skip(ledger.first_own_site as usize));
        for (site, &stack) in own.filter(|(site, _)| site.allocations > 0) {
            let peak_bytes = if site.peak_number == ledger.peak_number { site.bytes_at_peak } else { site.live_bytes };
            let figures = Figures {
                allocations: site.allocations,
                allocated_bytes: site.allocated_bytes,
                peak_bytes,
                ..Figures::default()
            };
            sites.entry(stack).or_default().add(figures);
        }
        cells.extend(
            heap.pairs(ledger.heat)
                .into_iter()
                .map(|(key, allocations)| (key >> 7, Cell { allocations, ..Cell::default() })),
        );
        let blocks = heap.blocks();
        for (&(address, block), is_held) in blocks.iter().zip(leaks::reachable(target, heap, &blocks)) {
            let Some(&stack) = stacks.0.get(block.site() as usize).filter(|_| block.site() >= ledger.first_own_site)
            else {
                continue;
            };
            let (site, cell) = (sites.entry(stack).or_default(), cells.entry(address >> HEAT_SHIFT).or_default());
            let (bytes, count) = if is_held {
                (&mut site.held_bytes, &mut site.held_blocks)
            } else {
                (&mut site.leaked_bytes, &mut site.leaked_blocks)
            };
            (*bytes, *count) = (*bytes + block.size(), *count + 1);
            cell.live_bytes += block.size();
            cell.leaked_bytes += if is_held { 0 } else { block.size() };
        }
        let (mut totals, (timeline, nanoseconds)) = (Figures::default(), timeline(heap));
        sites.values().for_each(|&site| totals.add(site));
        let process = Process { pid: target.pid(), command: target.command().into(), totals };
        Self { process, sites, pictures: Pictures { timeline, nanoseconds, cells } }
    }
}

/// The figures of any number of processes.
#[derive(Default)]
pub(super) struct Sum {
    pub totals: Figures,
    pub processes: Vec<Process>,
    pub sites: FxHashMap<Node, Figures>,
    /// Of the process with the highest peak, whose index comes with them.
    pub pictures: (usize, Pictures),
}

impl Sum {
    pub fn add(&mut self, census: Census) {
        if census.process.totals.peak_bytes >= self.totals.peak_bytes {
            self.pictures = (self.processes.len(), census.pictures);
        }
        self.totals.add_other_process(census.process.totals);
        census.sites.into_iter().for_each(|(stack, site)| self.sites.entry(stack).or_default().add_other_process(site));
        self.processes.push(census.process);
    }
}
