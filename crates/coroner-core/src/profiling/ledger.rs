//! What the heap hooks keep in a program's memory. Its watcher reads that while the program is stopped.

/// The type of the note that leads to the [`Ledger`]. A change of the layout needs a new one.
pub const NOTE_TYPE: u32 = 0x101;
/// How many spans of time the timeline has. When they are used up, each two become one.
pub const SPANS: usize = 1024;
/// Allocations are counted for each aligned 2^this bytes of the address space.
pub const HEAT_SHIFT: u32 = 14;
/// What a checked block is filled with at first and when it is freed, and what lies around it.
pub const FRESH: u8 = 0xcb;
pub const STALE: u8 = 0xdb;
pub const FENCE: u8 = 0xfb;

words! {
    /// The watcher fills this in.
    Settings {
        /// Of so many blocks, one gets a guard page. 0 means that nothing is checked.
        guard_one_in,
        /// How many blocks with one may be live, and how many of each kind are in quarantine.
        capacity,
        alignment,
        is_tracking,
    }
}

words! {
    /// It follows the [`Settings`], and is followed by a [`Fault`].
    Ledger {
        /// The id of the process that this is about. A child of `vfork` shares the memory.
        process,
        /// A table from the address of each live block to its [`Block`], and one from a part of the address space to
        /// the allocations there. A table is its capacity, its count, and pairs whose key is 0 if they are free.
        blocks,
        heat,
        /// An array of [`Site`]. The first stands for what is not tracked.
        sites,
        site_count,
        /// Those before it are the parent's.
        first_own_site,
        live_bytes,
        peak_bytes,
        /// How often the peak has risen.
        peak_number,
        /// An array of [`SPANS`] of [`Span`], each 2^`span_shift` nanoseconds long, from `start` on the monotonic clock.
        timeline,
        start,
        span_shift,
        /// An array of `capacity` of [`Freed`] with guard pages, and one of as many without.
        quarantine,
        /// Memory of the hooks, where copies of registers lie.
        scratch,
        scratch_size,
        /// How many allocations were due a guard page, and got none.
        unguarded,
        /// How many calls came from signal handlers that had interrupted a hook.
        missed,
    }
}

words! {
    /// A call in the tree of all stacks.
    Site {
        /// 0 for an outermost one.
        caller,
        return_address,
        allocations,
        allocated_bytes,
        live_bytes,
        /// What was live at the peak with this number. At any later one, `live_bytes` was.
        bytes_at_peak,
        peak_number,
    }
}

words! {
    /// One more than the most bytes that were live in it, and than the last; 0 if nothing happened.
    Span { highest, last, }
}

words! {
    Freed { address, block, site, }
}

words! {
    /// Why a hook has aborted.
    Fault {
        /// A [`FaultKind`], or 0.
        kind,
        /// The pointer that was passed, or the byte that has changed.
        address,
        /// The block concerned, as in [`Freed`]. `site` is 0 if it is live.
        start,
        block,
        site,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    DoubleFree = 1,
    InvalidFree,
    BrokenFence,
    WriteAfterFree,
}

/// From the top: 39 bits of size, whether it has a guard page, and 24 bits for the index of its site.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block(pub u64);

impl Block {
    pub const MAX_SITES: u64 = 1 << 24;
    pub const MAX_SIZE: u64 = (1 << 39) - 1;

    pub fn new(size: u64, is_guarded: bool, site: u64) -> Self {
        Self(size.min(Self::MAX_SIZE) << 25 | u64::from(is_guarded) << 24 | site)
    }

    pub fn size(self) -> u64 {
        self.0 >> 25
    }

    pub fn is_guarded(self) -> bool {
        self.0 & Self::MAX_SITES != 0
    }

    pub fn site(self) -> u64 {
        self.0 % Self::MAX_SITES
    }

    /// The pages of a guarded block at `address`, without the guard that follows. A fence of 16 bytes comes first.
    pub fn pages(self, address: u64, page_size: u64) -> core::ops::Range<u64> {
        let mask = page_size.wrapping_sub(1);
        address.wrapping_sub(16) & !mask..address.wrapping_add(self.size()).wrapping_add(mask) & !mask
    }
}
