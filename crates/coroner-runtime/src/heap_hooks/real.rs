//! The allocator that the program would have used.

use core::ffi::{CStr, c_void};
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU8, AtomicU64};

const EARLY_SIZE: u64 = 4096;

#[repr(align(16))]
struct Early([AtomicU8; EARLY_SIZE as usize]);

/// For what `dlsym` allocates while it finds `malloc`.
static EARLY: Early = Early([const { AtomicU8::new(0) }; EARLY_SIZE as usize]);

#[derive(Clone, Copy)]
pub(super) enum Real {
    Malloc,
    Calloc,
    Realloc,
    Memalign,
    UsableSize,
    Free,
    Dlclose,
}

const NAMES: [&CStr; 7] = [c"malloc", c"calloc", c"realloc", c"memalign", c"malloc_usable_size", c"free", c"dlclose"];
static FOUND: [AtomicU64; NAMES.len()] = [const { AtomicU64::new(0) }; NAMES.len()];

pub(super) fn find_all() {
    const RTLD_NEXT: *mut c_void = usize::MAX as *mut c_void;
    for (name, found) in NAMES.iter().zip(&FOUND) {
        // SAFETY: `name` ends in a NUL.
        found.store(unsafe { crate::os::libc::dlsym(RTLD_NEXT, name.as_ptr()) } as u64, Relaxed);
    }
}

pub(super) fn is_early(address: u64) -> bool {
    address.wrapping_sub(EARLY.0.as_ptr() as u64) < EARLY_SIZE
}

impl Real {
    /// # Safety
    /// The arguments must suit the function. One that it does not take is ignored.
    #[inline(always)]
    pub unsafe fn call(self, first: u64, second: u64) -> u64 {
        let address = FOUND.get(self as usize).map_or(0, |found| found.load(Relaxed));
        // SAFETY: each takes up to two words and gives up to one; the rest is the caller's promise.
        match unsafe { core::mem::transmute::<u64, Option<extern "C" fn(u64, u64) -> u64>>(address) } {
            Some(function) => function(first, second),
            None if matches!(self, Self::Malloc | Self::Calloc) => early(first),
            None => 0,
        }
    }
}

#[cold]
fn early(size: u64) -> u64 {
    static USED: AtomicU64 = AtomicU64::new(0);
    let size = size.clamp(1, 2 * EARLY_SIZE).next_multiple_of(16);
    let start = USED.fetch_add(size, Relaxed);
    if start + size <= EARLY_SIZE { EARLY.0.as_ptr() as u64 + start } else { 0 }
}

/// `alignment` is a power of two. Zeros are given only for one of 16 or less.
#[inline(always)]
pub(super) fn allocate(size: u64, alignment: u64, is_zeroed: bool) -> u64 {
    // SAFETY: these take numbers alone.
    unsafe {
        match (alignment > 16, is_zeroed) {
            (true, _) => Real::Memalign.call(alignment, size),
            (_, true) => Real::Calloc.call(size, 1),
            _ => Real::Malloc.call(size.max(alignment), 0),
        }
    }
}
