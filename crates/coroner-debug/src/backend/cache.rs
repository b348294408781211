//! A back end's memory, remembered until the program runs again.

use std::cell::{Cell, RefCell, RefMut};
use std::collections::BTreeSet;
use std::ops::Range;

use coroner_inspect::Memory;
use rustc_hash::FxHashMap;

use super::Backend;

const BLOCK: u64 = 512;
const MAX_BLOCKS: usize = 64 << 10;
/// Where a chip has its peripherals, for which reading is an act.
const DEVICES: [Range<u64>; 2] = [0x4000_0000..0x6000_0000, 0xa000_0000..0x1_0000_0000];

pub(crate) struct Cached {
    backend: RefCell<Box<dyn Backend>>,
    /// By number, as far as each can be read.
    blocks: RefCell<FxHashMap<u64, Vec<u8>>>,
    pub is_chip: Cell<bool>,
}

fn blocks_of(range: &Range<u64>) -> Range<u64> {
    range.start / BLOCK..range.end.div_ceil(BLOCK).min(u64::MAX / BLOCK)
}

impl Cached {
    pub fn new(backend: Box<dyn Backend>) -> Self {
        Self { backend: backend.into(), blocks: RefCell::default(), is_chip: false.into() }
    }

    pub fn backend(&self) -> RefMut<'_, Box<dyn Backend>> {
        self.backend.borrow_mut()
    }

    pub fn forget(&self) {
        self.blocks.take();
    }

    pub fn size(&self) -> u64 {
        self.blocks.borrow().len() as u64 * BLOCK
    }

    pub fn has(&self, range: &Range<u64>) -> bool {
        blocks_of(range).all(|number| self.blocks.borrow().contains_key(&number))
    }

    /// Reads in one go what is lacking of `ranges`.
    pub fn fetch(&self, ranges: &[Range<u64>]) {
        let mut blocks = self.blocks.borrow_mut();
        if blocks.len() > MAX_BLOCKS {
            blocks.clear();
        }
        let lacking: BTreeSet<_> =
            ranges.iter().flat_map(blocks_of).filter(|number| !blocks.contains_key(number)).collect();
        let wanted: Vec<_> = lacking.iter().map(|number| number * BLOCK..(number + 1) * BLOCK).collect();
        if !wanted.is_empty() {
            let found = self.backend().read(&wanted).unwrap_or_default();
            blocks.extend(lacking.into_iter().zip(found.into_iter().chain(std::iter::repeat(Vec::new()))));
        }
    }

    fn read_cached(&self, range: &Range<u64>) -> Option<Vec<u8>> {
        self.fetch(std::slice::from_ref(range));
        let (blocks, mut bytes) = (self.blocks.borrow(), Vec::new());
        for number in blocks_of(range) {
            let start = number * BLOCK;
            bytes.extend(
                blocks
                    .get(&number)?
                    .get(range.start.saturating_sub(start) as usize..(range.end - start).min(BLOCK) as usize)?,
            );
        }
        Some(bytes)
    }
}

impl Memory for Cached {
    fn read(&self, address: u64, buffer: &mut [u8]) -> Option<()> {
        let range = address..address.checked_add(buffer.len() as u64)?;
        let is_device = self.is_chip.get() && DEVICES.iter().any(|devices| devices.contains(&address));
        let bytes = if is_device { self.backend().read(&[range]).ok()?.pop()? } else { self.read_cached(&range)? };
        (bytes.len() == buffer.len()).then(|| buffer.copy_from_slice(&bytes))
    }
}
