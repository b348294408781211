//! A sorted list of addresses that is searched with one or two cache misses, where a binary search
//! of a large list takes a dozen.

/// How many keys share a bucket if they are spread evenly.
const KEYS_PER_BUCKET: usize = 8;

#[derive(Default)]
pub(super) struct SortedKeys {
    keys: Vec<u64>,
    /// For each stretch of `1 << shift` addresses from the first key, how many keys lie before it.
    buckets: Vec<u32>,
    shift: u32,
}

impl SortedKeys {
    pub fn new(mut keys: Vec<u64>) -> Self {
        keys.shrink_to_fit();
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
        Self { keys, buckets, shift }
    }

    pub fn all(&self) -> &[u64] {
        &self.keys
    }

    /// How many keys are at or below `address`.
    #[inline]
    pub fn count_up_to(&self, address: u64) -> usize {
        let Some(distance) = self.keys.first().and_then(|&first| address.checked_sub(first)) else { return 0 };
        let Some(&[start, end, ..]) =
            usize::try_from(distance >> self.shift).ok().and_then(|bucket| self.buckets.get(bucket..))
        else {
            return self.keys.len();
        };
        start as usize + self.keys[start as usize..end as usize].partition_point(|&key| key <= address)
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
                prop_assert_eq!(SortedKeys::new(keys.clone()).count_up_to(address), keys.partition_point(|&key| key <= address));
            }
        }
    }
}
