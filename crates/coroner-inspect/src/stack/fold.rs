//! Decides which frames of a deep stack to leave out.

/// The longest cycle of calls that is recognised.
const MAX_CYCLE: usize = 256;
const KEPT_TURNS: usize = 2;
/// A shorter recursion is shown whole, since the variables of each turn may matter.
const MIN_FOLDED: usize = 24;
/// Of a deep stack that has no regular cycle, this many frames are kept at either end.
const MAX_TOP: usize = 384;
const MAX_BOTTOM: usize = 128;

/// A run of machine frames that is left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fold {
    pub start: usize,
    pub count: usize,
    /// The length of the cycle that they repeat, if they do.
    pub cycle: Option<usize>,
}

/// The folds for a stack with these program counters, in order. A frame is kept between any two.
pub(super) fn plan(addresses: &[u64]) -> Vec<Fold> {
    let mut folds: Vec<Fold> = Vec::new();
    let (mut position, mut kept) = (0, 0);
    while position < addresses.len() {
        let left = addresses.len() - position;
        if let Some((cycle, length)) = cycle_at(&addresses[position..]) {
            // Whole turns only, so that the frames after the fold follow on from those before.
            let count = (length / cycle - KEPT_TURNS) * cycle;
            folds.push(Fold { start: position + KEPT_TURNS * cycle, count, cycle: Some(cycle) });
            (position, kept) = (position + KEPT_TURNS * cycle + count, kept + KEPT_TURNS * cycle);
        } else {
            (position, kept) = (position + 1, kept + 1);
        }
        if kept >= MAX_TOP && left > MAX_BOTTOM && addresses.len() - position > MAX_BOTTOM + MIN_FOLDED {
            let count = addresses.len() - position - 1 - MAX_BOTTOM;
            folds.push(Fold { start: position + 1, count, cycle: None });
            position += 1 + count;
        }
    }
    folds
}

/// The cycle that covers the most frames from the start, and how many it covers.
fn cycle_at(addresses: &[u64]) -> Option<(usize, usize)> {
    let mut best: Option<(usize, usize)> = None;
    for cycle in 1..addresses.len().min(MAX_CYCLE + 1) {
        // A longer cycle that fits twice into a shorter one's run is a multiple of it, or ends early.
        if best.is_some_and(|(_, length)| 2 * cycle <= length) {
            continue;
        }
        let length =
            cycle + addresses.iter().zip(&addresses[cycle..]).take_while(|(first, second)| first == second).count();
        let is_worthwhile = (length / cycle).saturating_sub(KEPT_TURNS) * cycle >= MIN_FOLDED;
        if is_worthwhile && best.is_none_or(|(_, longest)| length > longest) {
            best = Some((cycle, length));
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_cycle_keeps_two_turns_and_what_lies_below() {
        let stack: Vec<u64> = [9].into_iter().chain([1, 2, 3].repeat(1000)).chain([1, 7, 8]).collect();
        assert_eq!(plan(&stack), [Fold { start: 7, count: 2994, cycle: Some(3) }]);
    }

    #[test]
    fn a_short_recursion_is_shown_whole() {
        assert_eq!(plan(&[5; 20]), []);
    }

    proptest! {
        #![proptest_config(crate::seeded_proptest())]
        #[test]
        fn folds_are_apart_true_and_bound_what_is_kept(runs in prop::collection::vec((prop::collection::vec(0..4u64, 1..5), 1..40usize), 1..120)) {
            let stack: Vec<u64> = runs.iter().flat_map(|(turn, times)| turn.repeat(*times)).collect();
            let (mut end, mut kept) = (0, stack.len());
            for fold in plan(&stack) {
                prop_assert!(fold.start > end && fold.count > 0);
                (end, kept) = (fold.start + fold.count, kept - fold.count);
                prop_assert!(fold.cycle.is_none_or(|cycle| (fold.start..end).all(|index| stack[index] == stack[index - cycle])));
            }
            prop_assert!(end <= stack.len() && kept <= MAX_TOP + MAX_BOTTOM + 2 * MAX_CYCLE + MIN_FOLDED);
        }
    }
}
