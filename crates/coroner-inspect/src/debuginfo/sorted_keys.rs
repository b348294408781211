//! A sorted list of addresses that is searched with one or two cache misses, where a binary search
//! of a large list takes a dozen.

/// How many keys share a bucket if they are spread evenly.
const KEYS_PER_BUCKET: usize = 8;

#[derive(Default)]
pub(super) struct SortedKeys {
    first: u64,
    /// Each key's distance from the first, if all fit, as they do in one binary. Otherwise `far` has them.
    near: Vec<u32>,
    far: Vec<u64>,
    /// For each stretch of `1 << shift` addresses from the first key, how many keys lie before it.
    buckets: Vec<u32>,
    shift: u32,
}

impl SortedKeys {
    pub fn new(keys: Vec<u64>) -> Self {
        let (Some(&first), Some(&last)) = (keys.first(), keys.last()) else { return Self::default() };
        let shift = ((last - first) / (keys.len() / KEYS_PER_BUCKET + 1) as u64)
            .checked_ilog2()
            .map_or(0, |log| log + 1)
            .min(63);
        let mut buckets = Vec::with_capacity(((last - first) >> shift) as usize + 2);
        for (count, &key) in keys.iter().enumerate() {
            buckets.resize(((key - first) >> shift) as usize + 1, count as u32);
        }
        buckets.push(keys.len() as u32);
        let distances = keys.iter().map(|key| key - first);
        match u32::try_from(last - first) {
            Ok(_) => Self {
                first,
                near: distances.map(|distance| distance as u32).collect(),
                far: Vec::new(),
                buckets,
                shift,
            },
            Err(_) => Self { first, near: Vec::new(), far: distances.collect(), buckets, shift },
        }
    }

    pub fn all(&self) -> impl Iterator<Item = u64> {
        self.near.iter().map(|&near| near.into()).chain(self.far.iter().copied()).map(|distance| self.first + distance)
    }

    /// How many keys are at or below `address`.
    #[inline]
    pub fn count_up_to(&self, address: u64) -> usize {
        let Some(distance) = address.checked_sub(self.first) else { return 0 };
        let Some(&[start, end, ..]) =
            usize::try_from(distance >> self.shift).ok().and_then(|bucket| self.buckets.get(bucket..))
        else {
            return self.near.len() + self.far.len();
        };
        let bucket = start as usize..end as usize;
        bucket.start
            + match self.near.get(bucket.clone()) {
                Some(near) => near.partition_point(|&near| u64::from(near) <= distance),
                None => self.far[bucket].partition_point(|&far| far <= distance),
            }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn key() -> impl Strategy<Value = u64> {
        prop_oneof![9 => 0..500u64, 1 => any::<u64>(), 1 => Just(u64::MAX)]
    }

    proptest! {
        #![proptest_config(crate::seeded_proptest())]
        #[test]
        fn counts_as_a_binary_search_does(mut keys in prop::collection::vec(key(), 0..60), near in prop::collection::vec(0..500u64, 0..200), address in key()) {
            for keys in [&mut keys, &mut near.clone()] {
                keys.sort_unstable();
                prop_assert!(SortedKeys::new(keys.clone()).all().eq(keys.iter().copied()));
                prop_assert_eq!(SortedKeys::new(keys.clone()).count_up_to(address), keys.partition_point(|&key| key <= address));
            }
        }
    }
}
