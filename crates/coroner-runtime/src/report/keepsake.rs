//! Chooses the memory that goes into the report's data.

use core::cell::Cell;
use core::ops::Range;

use coroner_core::Memory;

use crate::os::libc::{Auxiliary, auxiliary};
use crate::process::maps::WRITE;
use crate::process::space::OwnSpace;

pub(super) const CHUNK: u64 = 64;
const MAX_CHUNKS: usize = 1024;

/// The addresses of the chosen chunks, in order. Zeros are a valid value.
pub(super) struct Chunks {
    addresses: [Cell<u64>; MAX_CHUNKS],
    count: Cell<usize>,
}

impl Chunks {
    pub fn reset(&self) {
        self.count.set(0);
    }
}

/// Memory that keeps whatever is read of it, except what the modules' files still hold.
pub(super) struct Keepsake<'a> {
    space: &'a OwnSpace,
    chunks: &'a Chunks,
    last_constant: Cell<u64>,
}

impl<'a> Keepsake<'a> {
    pub fn new(space: &'a OwnSpace, chunks: &'a Chunks) -> Self {
        Self { space, chunks, last_constant: Cell::new(0) }
    }

    pub fn addresses(&self) -> &[Cell<u64>] {
        self.chunks.addresses.get(..self.chunks.count.get()).unwrap_or_default()
    }

    /// Whether any of the chosen memory lies in `range`.
    pub fn touches(&self, range: &Range<u64>) -> bool {
        self.addresses().get(self.place_of(range.start)).is_some_and(|next| next.get() < range.end)
    }

    fn place_of(&self, address: u64) -> usize {
        self.addresses().partition_point(|chunk| chunk.get() < address)
    }

    /// A library's own data is seldom what a report needs, and leads on to much more.
    pub fn is_in_library(&self, address: u64) -> bool {
        self.space.module_at(address).is_some_and(|module| !module.is_executable())
    }

    fn is_constant(&self, address: u64) -> bool {
        let segment = self.space.module_at(address).and_then(|module| module.loaded_at(&self.space.memory, address));
        segment.is_some_and(|segment| segment.permissions & WRITE == 0)
    }

    #[inline(never)]
    pub fn keep(&self, address: u64, size: u64) {
        for chunk in (address / CHUNK..address.saturating_add(size).div_ceil(CHUNK)).map(|number| number * CHUNK) {
            let place = self.place_of(chunk);
            let is_known =
                chunk == self.last_constant.get() || self.addresses().get(place).map(Cell::get) == Some(chunk);
            if is_known || is_secret(chunk) || !self.space.memory.is_readable(chunk) {
                continue;
            }
            if self.is_constant(chunk.max(address)) {
                self.last_constant.set(chunk);
            } else if let Some(later) = self.chunks.addresses.get(place..=self.chunks.count.get()) {
                later.iter().fold(chunk, |moved, slot| slot.replace(moved));
                self.chunks.count.set(self.chunks.count.get() + 1);
            }
        }
    }
}

/// The top of the main stack holds the environment, and the seed of the stack protector.
fn is_secret(chunk: u64) -> bool {
    let (seed, last) = (auxiliary(Auxiliary::Random), auxiliary(Auxiliary::ExecutableName));
    (seed.min(last) / CHUNK..=seed.max(last) / CHUNK).contains(&(chunk / CHUNK))
}

impl Memory for Keepsake<'_> {
    fn read(&self, address: u64, buffer: &mut [u8]) -> Option<()> {
        self.space.read(address, buffer).map(|()| self.keep(address, buffer.len() as u64))
    }
}
