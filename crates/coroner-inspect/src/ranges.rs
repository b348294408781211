//! Sets of addresses.

use std::ops::Range;

/// As ranges in order, none touching the next.
#[derive(Clone, Default)]
pub(crate) struct Addresses(Vec<Range<u64>>);

impl FromIterator<Range<u64>> for Addresses {
    fn from_iter<I: IntoIterator<Item = Range<u64>>>(ranges: I) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        ranges.sort_by_key(|range| range.start);
        ranges.dedup_by(|next, last| (next.start <= last.end).then(|| last.end = last.end.max(next.end)).is_some());
        Self(ranges)
    }
}

impl Addresses {
    pub fn ranges(&self) -> &[Range<u64>] {
        &self.0
    }

    pub fn size(&self) -> u64 {
        self.0.iter().map(|range| range.end - range.start).sum()
    }

    /// How many of the addresses in `range` it has.
    pub fn count_in(&self, range: &Range<u64>) -> u64 {
        let from = &self.0[self.0.partition_point(|own| own.end <= range.start)..];
        from.iter()
            .take_while(|own| own.start < range.end)
            .map(|own| own.end.min(range.end).saturating_sub(own.start.max(range.start)))
            .sum()
    }

    pub fn count_shared(&self, other: &Self) -> u64 {
        other.0.iter().map(|range| self.count_in(range)).sum()
    }

    pub fn holds(&self, range: &Range<u64>) -> bool {
        self.count_in(range) == range.end.saturating_sub(range.start)
    }

    pub fn without(&self, other: &Self) -> Self {
        let mut left = Vec::new();
        for range in &self.0 {
            let mut start = range.start;
            for hole in other.0[other.0.partition_point(|hole| hole.end <= range.start)..]
                .iter()
                .take_while(|hole| hole.start < range.end)
            {
                left.push(start..hole.start);
                start = hole.end;
            }
            left.push(start..range.end);
        }
        left.into_iter().collect()
    }
}
