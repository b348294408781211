//! Finds the environment at the top of the main stack, so that its secrets can be left out.

use std::ops::Range;

use coroner_core::Memory;

use rustc_hash::FxHashSet;

use crate::bytes::uint;
use crate::ranges::Addresses;
use crate::text::lossy;
use crate::{Target, Thread};

/// More than the kernel allows with the usual size of stack.
const MAX_SIZE: u64 = 8 << 20;
const STEP: u64 = 4096;
/// A shorter piece of a value turns up by chance.
const PIECE_SIZE: usize = 8;

#[derive(Default)]
pub(super) struct Environment {
    pub range: Range<u64>,
    entries: Vec<Vec<u8>>,
    pieces: FxHashSet<u64>,
}

impl Environment {
    /// The stack ends with the arguments, the environment, and the program's path.
    pub fn find(target: &Target) -> Self {
        let stack_end = |address| target.map().at(address).map(|region| region.range.end);
        let stack_pointers =
            target.threads().iter().filter_map(|thread| thread.registers.get(target.arch().stack_pointer()));
        let ends = target.executable_name_address().into_iter().chain(stack_pointers).filter_map(stack_end);
        ends.into_iter().find_map(|end| Self::before(target, end)).unwrap_or_default()
    }

    fn before(target: &Target, end: u64) -> Option<Self> {
        let (mut start, mut bytes) = (end, Vec::new());
        loop {
            let more = start.checked_sub((end - start).max(STEP)).filter(|&next| end - next <= MAX_SIZE);
            // What is left of the stack may be less than a whole step.
            let mut candidates =
                more.into_iter().flat_map(|next| (next..start).step_by(((start - next) / 256) as usize));
            let next = candidates.find(|&next| target.read_uint(next, 1).is_some());
            let front = next.and_then(|next| target.read_bytes(next, (start - next) as usize));
            let is_all = front.is_none();
            (start, bytes) = (next.filter(|_| !is_all).unwrap_or(start), [front.unwrap_or_default(), bytes].concat());

            let path_end = bytes.iter().rposition(|&byte| byte != 0)?;
            let strings_end = bytes[..path_end].iter().rposition(|&byte| byte == 0).unwrap_or(0);
            let entries = bytes[..strings_end]
                .rsplit(|&byte| byte == 0)
                .take_while(|entry| entry.iter().skip(1).any(|&byte| byte == b'='));
            let mut entries: Vec<_> = entries.map(<[u8]>::to_vec).collect();
            let size = entries.iter().map(|entry| entry.len() + 1).sum::<usize>().saturating_sub(1);
            // The first string may go on further down, with its `=` there.
            if is_all || bytes[..(strings_end - size).saturating_sub(1)].contains(&0) {
                entries.reverse();
                let range = start + (strings_end - size) as u64..start + strings_end as u64;
                let values = entries.iter().filter_map(|entry| entry.splitn(2, |&byte| byte == b'=').nth(1));
                let pieces = values.flat_map(|value| value.windows(PIECE_SIZE)).map(uint).collect();
                return (!entries.is_empty()).then_some(Self { range, entries, pieces });
            }
        }
    }

    pub fn entries(&self) -> Vec<String> {
        self.entries.iter().map(|entry| lossy(entry)).collect()
    }

    /// Where `bytes`, which are at `address`, have a piece of one of the values.
    pub fn copies_in(&self, address: u64, bytes: &[u8]) -> Addresses {
        let windows = bytes.windows(PIECE_SIZE).zip(0..).filter(|(window, _)| self.pieces.contains(&uint(window)));
        windows.map(|(_, at)| address + at..address + at + PIECE_SIZE as u64).collect()
    }

    /// `memcpy` leaves what it has copied in the vector registers.
    pub fn scrub(&self, thread: &Thread) -> Thread {
        let mut clean = thread.clone();
        for copy in self.copies_in(0, &thread.vector_set).ranges() {
            clean.vector_set[copy.start as usize..copy.end as usize].fill(0);
        }
        clean
    }
}
