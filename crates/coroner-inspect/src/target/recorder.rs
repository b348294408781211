//! Notes which memory a piece of work reads, so that a dump can hold just that.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::Target;
use crate::ranges::Addresses;

const GRAIN: u64 = 64;

pub(super) struct Recorder {
    grains: FxHashSet<u64>,
    hidden: Range<u64>,
}

impl Recorder {
    /// Whether the read is allowed.
    pub fn note(&mut self, address: u64, size: usize) -> bool {
        let end = address.saturating_add(size as u64);
        let is_allowed = end <= self.hidden.start || address >= self.hidden.end;
        self.grains.extend((address / GRAIN..end.div_ceil(GRAIN)).filter(|_| is_allowed));
        is_allowed
    }
}

impl Target {
    /// Runs `work` as if `hidden` could not be read, and returns what it has read.
    pub(crate) fn record<T>(&self, hidden: Range<u64>, work: impl FnOnce() -> T) -> (T, Addresses) {
        self.recorder.replace(Some(Recorder { grains: FxHashSet::default(), hidden }));
        let result = work();
        let grains = self.recorder.take().into_iter().flat_map(|recorder| recorder.grains);
        (result, grains.map(|grain| grain * GRAIN..(grain * GRAIN).saturating_add(GRAIN)).collect())
    }
}
