//! Remembers how to unwind from each return address, without a lock.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Acquire, Relaxed};

use coroner_core::unwind::{AddressSpace, Frame, Step};
use coroner_core::{Arch, Registers};

use crate::arch::{ARCH, ticks};
use crate::os::pages;
use crate::process::space::OwnSpace;

const ENTRIES: usize = 16384;
/// An address may be in any entry of its cache line.
const WAYS: usize = 4;

static TABLE: AtomicU64 = AtomicU64::new(0);

/// A [`Step`] or one of the constants, in a word: from the top, 16 bits each for the places of the
/// frame pointer and the return address, 30 for the offset, and two flags.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Packed(u64);

impl Packed {
    const IS_FROM_FRAME_POINTER: u64 = 1;
    const IS_SPECIAL: u64 = 2;

    pub const OUTERMOST: Self = Self(Self::IS_SPECIAL);
    pub const SIGNAL_FRAME: Self = Self(4 | Self::IS_SPECIAL);
    /// Only the whole unwinder can go on.
    pub const COMPLEX: Self = Self(8 | Self::IS_SPECIAL);
    /// Code without unwind rules, which may keep a frame pointer.
    pub const UNDESCRIBED: Self = Self(12 | Self::IS_SPECIAL);
    pub const NOT_CODE: Self = Self(16 | Self::IS_SPECIAL);
    pub const FRAME_RECORD: Self = Self::new(Step::through_frame_record(ARCH));

    const fn new(step: Step) -> Self {
        /// How many words below the canonical frame address something is saved, or 0.
        const fn depth(offset: Option<i64>) -> u64 {
            match offset {
                None => 0,
                Some(offset) if offset < 0 && offset % 8 == 0 => offset.unsigned_abs() / 8,
                Some(_) => u64::MAX,
            }
        }
        let (return_address, frame_pointer) = (depth(step.return_address), depth(step.frame_pointer));
        if (return_address | frame_pointer) >> 16 != 0 || step.offset >> 32 != 0 || step.offset % 4 != 0 {
            return Self::COMPLEX;
        }
        Self(frame_pointer << 48 | return_address << 32 | step.offset as u64 | step.is_from_frame_pointer as u64)
    }

    pub fn is_special(self) -> bool {
        self.0 & Self::IS_SPECIAL != 0
    }

    pub fn is_from_frame_pointer(self) -> bool {
        self.0 & Self::IS_FROM_FRAME_POINTER != 0
    }

    pub fn offset(self) -> u64 {
        (self.0 as u32 & !3).into()
    }

    /// In bytes below the canonical frame address; 0 if it is in the link register.
    pub fn return_address_depth(self) -> u64 {
        // A constant here takes a step off the chain of dependent loads.
        if matches!(ARCH, Arch::X86_64) { 8 } else { (self.0 >> 32 & 0xffff) * 8 }
    }

    /// In bytes below the canonical frame address; 0 if it is unchanged.
    pub fn frame_pointer_depth(self) -> u64 {
        (self.0 >> 48) * 8
    }
}

/// The key is stored mixed with the step, so that halves from two racing writers match no address.
#[repr(C, align(16))]
struct Entry {
    mixed_key: AtomicU64,
    step: AtomicU64,
}

impl Entry {
    #[inline(always)]
    fn get(&self, key: u64) -> Option<Packed> {
        let step = self.step.load(Relaxed);
        (self.mixed_key.load(Relaxed) ^ step == key).then_some(Packed(step))
    }

    fn set(&self, key: u64, step: u64) {
        self.step.store(step, Relaxed);
        self.mixed_key.store(key ^ step, Relaxed);
    }
}

#[derive(Clone, Copy)]
pub(super) struct StepCache(&'static [Entry; ENTRIES]);

impl StepCache {
    #[inline(always)]
    pub fn get() -> Option<Self> {
        let table = pages::map_once(&TABLE, size_of::<[Entry; ENTRIES]>() as u64)?;
        // SAFETY: the mapping is of this size, stays, and is all atomics.
        Some(Self(unsafe { &*(table as *const [Entry; ENTRIES]) }))
    }

    #[inline(always)]
    fn entry(self, key: u64, way: usize) -> Option<&'static Entry> {
        // Instructions are aligned on the others.
        let shift = if matches!(ARCH, Arch::X86_64) { 0 } else { 1 };
        self.0.get(((key >> shift) as usize ^ way) % ENTRIES)
    }

    /// The step for the instruction that ends at `key`, which is not 0.
    #[inline(always)]
    pub fn step(self, key: u64) -> Packed {
        self.entry(key, 0).and_then(|entry| entry.get(key)).unwrap_or_else(|| self.search(key))
    }

    /// The same, if it need not be worked out, which takes much stack.
    #[cfg(feature = "heap-hooks")]
    #[inline(always)]
    pub fn known_step(self, key: u64) -> Option<Packed> {
        (0..WAYS).find_map(|way| self.entry(key, way)?.get(key))
    }

    #[cold]
    #[inline(never)]
    fn search(self, key: u64) -> Packed {
        let ways = || (0..WAYS).filter_map(|way| self.entry(key, way));
        ways().find_map(|entry| entry.get(key)).unwrap_or_else(|| {
            let step = work_out(key);
            let free = ways().find(|entry| entry.mixed_key.load(Relaxed) == 0);
            // Code may yet appear where there is none.
            if let Some(entry) =
                free.or(self.entry(key, ticks() as usize / 8 % WAYS)).filter(|_| step != Packed::NOT_CODE)
            {
                entry.set(key, step.0);
            }
            step
        })
    }
}

#[inline(never)]
fn work_out(key: u64) -> Packed {
    let (space, address) = (OwnSpace::default(), key.wrapping_sub(1));
    let rule = space.rule(address);
    let step = rule.and_then(|rule| rule.as_step(ARCH)).map(Packed::new);
    match (rule, step) {
        (_, Some(step)) if step.is_special() || step.return_address_depth() == (step.0 >> 32 & 0xffff) * 8 => step,
        _ if Frame::calling(key, Registers::default()).is_signal_trampoline(&space) => Packed::SIGNAL_FRAME,
        (Some(rule), _) if rule.is_outermost() => Packed::OUTERMOST,
        (Some(_), _) => Packed::COMPLEX,
        (None, _) if space.is_code(address) => Packed::UNDESCRIBED,
        (None, _) => Packed::NOT_CODE,
    }
}

/// For when a library is unloaded, since another may take its addresses.
pub(crate) fn forget() {
    if let Some(cache) = (TABLE.load(Acquire) != 0).then(StepCache::get).flatten() {
        cache.0.iter().filter(|entry| entry.mixed_key.load(Relaxed) != 0).for_each(|entry| entry.set(0, 0));
    }
}
