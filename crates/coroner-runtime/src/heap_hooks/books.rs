//! Keeps the ledger: the live blocks, what each stack has allocated, and the course of the total.

use coroner_core::profiling::ledger::{Block, Fault, Freed, HEAT_SHIFT, Ledger, SPANS, Settings, Site, Span};

use super::table::{Array, Table};
use crate::backtrace::trail::extend;

const FIRST_SPAN_SHIFT: u64 = 14;
/// The clock is read at each of the first so many changes, at each that is this large, and at every 16th.
const EXACT_CHANGES: u64 = 4096;

#[repr(C)]
pub(super) struct Books {
    pub settings: Settings,
    pub ledger: Ledger,
    pub fault: Fault,
    /// From the hash of a stack to its site.
    stacks: u64,
    sites: Array<Site>,
    timeline: Array<Span>,
    span: usize,
    changes: u64,
    pub quarantine: Array<Freed>,
    /// For each kind in it: how many have left and entered, and how many bytes are there.
    pub queues: [[u64; 3]; 2],
    pub guarded: u64,
    pub random: u64,
    pub has_aborted: bool,
}

fn now() -> u64 {
    unsafe extern "C" {
        fn clock_gettime(clock: i32, time: &mut [u64; 2]) -> i32;
    }
    let mut time = [0; 2];
    // SAFETY: it is a `timespec`. Unlike the system call, the C library reads the clock without the kernel.
    unsafe { clock_gettime(1, &mut time) };
    time[0] * 1_000_000_000 + time[1]
}

impl Books {
    pub const EMPTY: Self = Self {
        settings: Settings::ZERO,
        ledger: Ledger::ZERO,
        fault: Fault::ZERO,
        stacks: 0,
        sites: Array::EMPTY,
        timeline: Array::EMPTY,
        span: 0,
        changes: 0,
        quarantine: Array::EMPTY,
        queues: [[0; 3]; 2],
        guarded: 0,
        random: 0,
        has_aborted: false,
    };

    /// For a new process, which answers for none of the blocks that there are.
    pub fn begin(&mut self) {
        let ledger = &mut self.ledger;
        ledger.site_count = ledger.site_count.max(1);
        (ledger.process, ledger.first_own_site) = (crate::os::process_id().into(), ledger.site_count);
        (ledger.live_bytes, ledger.peak_bytes, ledger.unguarded) = (0, 0, 0);
        (ledger.start, ledger.span_shift, self.span, self.changes) = (now(), FIRST_SPAN_SHIFT, 0, 0);
        Table(&mut ledger.heat).replace(0);
        if self.timeline.len() == 0 {
            self.timeline.grow(&mut ledger.timeline, SPANS as u64);
        }
        self.timeline.at(ledger.timeline).fill(Span::ZERO);
        self.random = ledger.start;
        self.forget_stacks();
    }

    /// From now on, all sites are made anew.
    pub fn forget_stacks(&mut self) {
        Table(&mut self.stacks).replace(0);
    }

    pub fn blocks(&mut self) -> Table<'_> {
        Table(&mut self.ledger.blocks)
    }

    /// `addresses` begins with the outermost. 0 if there is no room for another.
    #[inline(always)]
    pub fn site(&mut self, hash: u64, addresses: &mut dyn Iterator<Item = u64>) -> u64 {
        let known = Table(&mut self.stacks).get(hash);
        known.or_else(|| self.add_sites(addresses)).unwrap_or(0)
    }

    #[cold]
    fn add_sites(&mut self, addresses: &mut dyn Iterator<Item = u64>) -> Option<u64> {
        let (mut hash, mut caller, ledger) = (0, 0, &mut self.ledger);
        for address in addresses {
            hash = extend(hash, address);
            if let Some(known) = Table(&mut self.stacks).get(hash) {
                caller = known;
                continue;
            }
            let index = Some(ledger.site_count).filter(|&index| index < Block::MAX_SITES)?;
            if index >= self.sites.len() {
                self.sites.grow(&mut ledger.sites, 1024.max(2 * index))?;
            }
            *self.sites.at(ledger.sites).get_mut(index as usize)? =
                Site { caller, return_address: address, ..Site::ZERO };
            *Table(&mut self.stacks).entry(hash)? = index;
            (ledger.site_count, caller) = (index + 1, index);
        }
        Some(caller)
    }

    /// `is_new` is false for a block that comes back because `realloc` has failed.
    #[inline(always)]
    pub fn add(&mut self, address: u64, block: Block, is_new: bool) {
        match self.blocks().entry(address).map(|slot| core::mem::replace(slot, block.0)) {
            Some(0) => {}
            // It has been freed behind our back.
            Some(old) => self.change(Block(old), Block(old).size().wrapping_neg(), false),
            None => return self.ledger.missed += 1,
        }
        if is_new
            && block.site() != 0
            && let Some(count) = Table(&mut self.ledger.heat).entry((address >> HEAT_SHIFT) << 7 | 1)
        {
            *count += 1;
        }
        self.change(block, block.size(), is_new);
    }

    #[inline(always)]
    pub fn remove(&mut self, address: u64) -> Option<Block> {
        self.blocks()
            .remove(address)
            .map(Block)
            .inspect(|&block| self.change(block, block.size().wrapping_neg(), false))
    }

    #[inline(always)]
    fn change(&mut self, block: Block, difference: u64, is_new: bool) {
        let ledger = &mut self.ledger;
        let site = self.sites.at(ledger.sites).get_mut(block.site() as usize);
        let Some(site) = site.filter(|_| block.site() >= ledger.first_own_site) else { return };
        if site.peak_number != ledger.peak_number {
            (site.bytes_at_peak, site.peak_number) = (site.live_bytes, ledger.peak_number);
        }
        site.allocations += u64::from(is_new);
        site.allocated_bytes += if is_new { difference } else { 0 };
        site.live_bytes = site.live_bytes.wrapping_add(difference);
        ledger.live_bytes = ledger.live_bytes.wrapping_add(difference);
        if ledger.live_bytes > ledger.peak_bytes {
            (ledger.peak_bytes, ledger.peak_number) = (ledger.live_bytes, ledger.peak_number + 1);
        }
        self.changes += 1;
        if self.changes.is_multiple_of(16) || self.changes < EXACT_CHANGES || block.size() >= EXACT_CHANGES {
            self.advance();
        }
        if let Some(span) = self.timeline.at(self.ledger.timeline).get_mut(self.span) {
            span.last = self.ledger.live_bytes + 1;
            span.highest = span.highest.max(span.last);
        }
    }

    fn advance(&mut self) {
        let (elapsed, spans) = (now().saturating_sub(self.ledger.start), self.timeline.at(self.ledger.timeline));
        while elapsed >> self.ledger.span_shift >= SPANS as u64 {
            for index in 0..SPANS {
                let [first, second] = [0, 1].map(|half| spans.get(2 * index + half).copied().unwrap_or(Span::ZERO));
                let last = if second.last == 0 { first.last } else { second.last };
                spans
                    .get_mut(index)
                    .into_iter()
                    .for_each(|span| *span = Span { highest: first.highest.max(second.highest), last });
            }
            self.ledger.span_shift += 1;
        }
        self.span = (elapsed >> self.ledger.span_shift) as usize;
    }

    /// The live block in which `address` lies, or at whose end.
    pub fn block_around(&mut self, address: u64) -> Option<(u64, Block)> {
        let mut blocks = self.blocks();
        let nearby = [address].into_iter().chain((0..512).map(|step| (address & !7).wrapping_sub(8 * step)));
        let nearest = nearby.filter(|&start| start != 0).find_map(|start| Some([start, blocks.get(start)?]));
        let holds = |&[start, block]: &[u64; 2]| address.wrapping_sub(start) <= Block(block).size();
        nearest.filter(holds).or_else(|| blocks.pairs().find(holds)).map(|[start, block]| (start, Block(block)))
    }
}
