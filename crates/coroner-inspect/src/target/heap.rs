//! The ledger that the hooks of `coroner heap` keep in a program.

use std::ops::Range;

use coroner_core::Memory;
use coroner_core::profiling::ledger::{Block, Fault, Freed, Ledger, NOTE_TYPE, SPANS, Settings, Site, Span};

use super::{PAGE_SIZE, Target, runtime};

#[doc(hidden)]
pub const HEAP_HOOKS: &str = "libcoroner_heap.so";
/// The program may have damaged the ledger, so no count in it is believed beyond this.
const MAX_ENTRIES: u64 = 1 << 32;
const MAX_DEPTH: usize = 1024;

#[doc(hidden)]
pub struct Heap<'t> {
    target: &'t Target,
    pub settings: Settings,
    pub ledger: Ledger,
    pub(crate) fault: Fault,
}

impl Target {
    #[doc(hidden)]
    pub fn heap(&self) -> Option<Heap<'_>> {
        let hooks = self.modules.iter().find(|module| module.is_heap_hooks())?;
        let settings = runtime::noted_address(hooks, self, NOTE_TYPE)?;
        let ledger = settings.checked_add(size_of::<Settings>() as u64)?;
        Some(Heap {
            target: self,
            settings: Settings::read(self, settings)?,
            ledger: Ledger::read(self, ledger)?,
            fault: Fault::read(self, ledger.checked_add(size_of::<Ledger>() as u64)?)?,
        })
    }
}

#[doc(hidden)]
impl Heap<'_> {
    fn array<T>(
        &self,
        start: u64,
        indexes: Range<u64>,
        read: fn(&dyn Memory, u64) -> Option<T>,
    ) -> impl Iterator<Item = T> {
        let indexes = indexes.start..indexes.end.min(if start == 0 { 0 } else { MAX_ENTRIES });
        indexes.map_while(move |index| read(self.target, start.checked_add(index * size_of::<T>() as u64)?))
    }

    /// The memory of a table's pairs.
    pub fn extent_of(&self, table: u64) -> Range<u64> {
        let (start, capacity) = (table.saturating_add(16), self.target.read_u64(table).unwrap_or(0));
        start..start.saturating_add(16 * capacity.min(MAX_ENTRIES))
    }

    /// In order of their keys.
    pub fn pairs(&self, table: u64) -> Vec<(u64, u64)> {
        let extent = self.extent_of(table);
        let pieces = extent.clone().step_by(PAGE_SIZE as usize);
        let mut pairs = Vec::new();
        for bytes in
            pieces.map_while(|start| self.target.read_bytes(start, (extent.end - start).min(PAGE_SIZE) as usize))
        {
            let all = bytes.as_chunks().0.iter().map(|&pair| u128::from_le_bytes(pair));
            pairs.extend(all.map(|pair| (pair as u64, (pair >> 64) as u64)).filter(|&(key, _)| key != 0));
        }
        pairs.sort_unstable();
        // One that was being moved is there twice.
        pairs.dedup_by_key(|&mut (key, _)| key);
        pairs
    }

    /// The live blocks, in order of address.
    pub fn blocks(&self) -> Vec<(u64, Block)> {
        self.pairs(self.ledger.blocks).into_iter().map(|(address, block)| (address, Block(block))).collect()
    }

    pub fn sites(&self, first: u64) -> impl Iterator<Item = Site> {
        self.array(self.ledger.sites, first..self.ledger.site_count, Site::read)
    }

    pub fn timeline(&self) -> impl Iterator<Item = Span> {
        self.array(self.ledger.timeline, 0..SPANS as u64, Span::read)
    }

    /// Whether a fault at `address` is one of a guard page, or of a freed block.
    pub fn is_closed(&self, address: u64) -> bool {
        let size = self.target.page_size();
        let live = self.blocks().into_iter().map(|(start, block)| (start, block, false));
        let mut all = live.chain(self.quarantine().map(|freed| (freed.address, Block(freed.block), true)));
        all.any(|(start, block, is_freed)| {
            let pages = block.pages(start, size);
            block.is_guarded()
                && (if is_freed { pages.start } else { pages.end }..pages.end.saturating_add(size)).contains(&address)
        })
    }

    pub(crate) fn quarantine(&self) -> impl Iterator<Item = Freed> {
        let all = self.array(self.ledger.quarantine, 0..self.settings.capacity.saturating_mul(2), Freed::read);
        all.filter(|freed| freed.address != 0)
    }

    /// The return addresses of a site, from the innermost.
    pub(crate) fn stack(&self, site: u64) -> Vec<u64> {
        let read = |index| self.sites(index).next().filter(|_| index != 0);
        std::iter::successors(read(site), |site| read(site.caller))
            .take(MAX_DEPTH)
            .map(|site| site.return_address)
            .collect()
    }
}
