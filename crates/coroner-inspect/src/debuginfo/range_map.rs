use std::ops::Range;

use super::sorted_keys::SortedKeys;

/// Values by address range. Ranges may overlap.
pub(crate) struct RangeMap<T> {
    starts: SortedKeys,
    entries: Vec<Entry<T>>,
}

struct Entry<T> {
    range: Range<u64>,
    /// The highest end of this and all earlier ranges, which bounds a backward search.
    reach: u64,
    value: T,
}

impl<T> RangeMap<T> {
    /// The entries that cover `address`: the latest start first, and among equal starts, in the
    /// order in which they were given.
    pub fn covering(&self, address: u64) -> impl Iterator<Item = (&Range<u64>, &T)> {
        let after = self.starts.count_up_to(address);
        self.entries[..after]
            .iter()
            .rev()
            .take_while(move |entry| entry.reach > address)
            .filter(move |entry| entry.range.end > address)
            .map(|entry| (&entry.range, &entry.value))
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Range<u64>, &T)> {
        self.entries.iter().map(|entry| (&entry.range, &entry.value))
    }

    pub fn ranges(&self) -> impl Iterator<Item = &Range<u64>> {
        self.iter().map(|(range, _)| range)
    }

    pub fn get(&self, address: u64) -> Option<&T> {
        self.covering(address).next().map(|(_, value)| value)
    }
}

impl<T> FromIterator<(Range<u64>, T)> for RangeMap<T> {
    fn from_iter<I: IntoIterator<Item = (Range<u64>, T)>>(items: I) -> Self {
        let mut entries: Vec<_> = items.into_iter().map(|(range, value)| Entry { range, reach: 0, value }).collect();
        entries.reverse();
        entries.sort_by_key(|entry| entry.range.start);
        let mut reach = 0;
        for entry in &mut entries {
            reach = entry.range.end.max(reach);
            entry.reach = reach;
        }
        Self { starts: SortedKeys::new(entries.iter().map(|entry| entry.range.start).collect()), entries }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded_proptest())]
        #[test]
        fn finds_what_a_linear_search_finds(spans in prop::collection::vec((0..50u64, 0..20u64), 0..30), address in 0..70u64) {
            let ranges: Vec<_> = spans.iter().map(|&(start, size)| start..start + size).collect();
            let map: RangeMap<usize> = ranges.iter().cloned().zip(0..).collect();
            let mut expected: Vec<_> = (0..ranges.len()).filter(|&index| ranges[index].contains(&address)).collect();
            expected.sort_by_key(|&index| std::cmp::Reverse(ranges[index].start));
            prop_assert_eq!(map.covering(address).map(|(_, &index)| index).collect::<Vec<_>>(), expected);
        }
    }
}
