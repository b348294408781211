//! Notes which memory a piece of work reads, so that a dump can hold just that.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::Target;
use crate::ranges::Addresses;

const GRAIN: u64 = 64;

pub(super) struct Recorder {
    grains: FxHashSet<u64>,
    hidden: Range<u64>,
    /// If there is one, only the reads that it refuses are noted.
    is_at_hand: Option<Box<dyn Fn(u64, usize) -> bool>>,
}

impl Recorder {
    /// Whether the read is allowed.
    pub fn note(&mut self, address: u64, size: usize) -> bool {
        let end = address.saturating_add(size as u64);
        let is_at_hand = self.is_at_hand.as_ref().map(|is_at_hand| is_at_hand(address, size));
        let is_allowed = is_at_hand.unwrap_or(end <= self.hidden.start || address >= self.hidden.end);
        self.grains.extend((address / GRAIN..end.div_ceil(GRAIN)).filter(|_| is_allowed == is_at_hand.is_none()));
        is_allowed
    }
}

impl Target {
    /// Runs `work` as if `hidden` could not be read, and returns what it has read.
    pub(crate) fn record<T>(&self, hidden: Range<u64>, work: impl FnOnce() -> T) -> (T, Addresses) {
        self.with_recorder(Recorder { grains: FxHashSet::default(), hidden, is_at_hand: None }, work)
    }

    /// Runs `work` as if only what `is_at_hand` could be read, and returns what else it has asked for.
    #[doc(hidden)]
    pub fn rehearse(&self, is_at_hand: Box<dyn Fn(u64, usize) -> bool>, work: impl FnOnce()) -> Vec<Range<u64>> {
        let recorder = Recorder { grains: FxHashSet::default(), hidden: 0..0, is_at_hand: Some(is_at_hand) };
        self.with_recorder(recorder, work).1.ranges().to_vec()
    }

    fn with_recorder<T>(&self, recorder: Recorder, work: impl FnOnce() -> T) -> (T, Addresses) {
        self.recorder.replace(Some(recorder));
        let result = work();
        let grains = self.recorder.take().into_iter().flat_map(|recorder| recorder.grains);
        (result, grains.map(|grain| grain * GRAIN..(grain * GRAIN).saturating_add(GRAIN)).collect())
    }
}
