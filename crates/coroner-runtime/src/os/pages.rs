//! Memory straight from the kernel, apart from the program's heap. Only a [`Mapping`] is ever given back.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use super::libc::{Auxiliary, auxiliary};

const BLOCK_SIZE: u64 = 64 << 10;

/// `size` bytes of zeros. A guard page below stops a stack in them, and an overrun of the mapping before.
pub(crate) fn map(size: u64, is_guarded: bool) -> Option<u64> {
    const READ_WRITE: u64 = 3;
    const PRIVATE_ANONYMOUS_NORESERVE: u64 = 0x4022;
    let guard = if is_guarded { auxiliary(Auxiliary::PageSize) } else { 0 };
    // SAFETY: the mapping is new, so nothing else uses it or its first page.
    unsafe {
        let start =
            u64::try_from(syscall!(MMAP, 0, guard + size, READ_WRITE, PRIVATE_ANONYMOUS_NORESERVE, -1i64)).ok()?;
        syscall!(MPROTECT, start, guard, 0);
        Some(start + guard)
    }
}

/// The mapping that `cell` holds, which is made on first use.
#[inline]
pub(crate) fn map_once(cell: &AtomicU64, size: u64) -> Option<u64> {
    match cell.load(Acquire) {
        0 => map(size, true).map(|new| cell.compare_exchange(0, new, AcqRel, Acquire).err().unwrap_or(new)),
        address => Some(address),
    }
}

/// `size` bytes of zeros, aligned to 8, without a lock.
pub(crate) fn allocate(size: usize) -> Option<&'static mut [u8]> {
    /// The block in use. Its first word says how much of the rest is taken.
    static BLOCK: AtomicU64 = AtomicU64::new(0);
    let rounded = (size as u64).checked_next_multiple_of(8).filter(|&size| size <= BLOCK_SIZE / 2)?;
    loop {
        let block = map_once(&BLOCK, 8 + BLOCK_SIZE)?;
        // SAFETY: blocks stay mapped, and each part of one is handed out once.
        unsafe {
            let taken = (*(block as *const AtomicU64)).fetch_add(rounded, Relaxed);
            if taken + rounded <= BLOCK_SIZE {
                return Some(core::slice::from_raw_parts_mut((block + 8 + taken) as *mut u8, size));
            }
        }
        _ = BLOCK.compare_exchange(block, 0, AcqRel, Acquire);
    }
}

/// A copy of `parts`, joined and followed by a NUL.
pub(crate) fn keep(parts: &[&[u8]]) -> Option<u64> {
    let copy = allocate(parts.iter().map(|part| part.len()).sum::<usize>() + 1)?;
    copy.iter_mut().zip(parts.iter().copied().flatten()).for_each(|(slot, byte)| *slot = *byte);
    Some(copy.as_ptr() as u64)
}

/// Zeros that are unmapped when this is dropped.
pub(crate) struct Mapping {
    pub start: u64,
    size: u64,
}

impl Mapping {
    pub fn new(size: u64) -> Option<Self> {
        Some(Self { start: map(size.max(1), false)?, size })
    }

    pub fn bytes(&self) -> &[u8] {
        // SAFETY: they are mapped for as long as this lives.
        unsafe { core::slice::from_raw_parts(self.start as *const u8, self.size as usize) }
    }

    #[cfg(feature = "heap-hooks")]
    pub fn keep(self) -> u64 {
        core::mem::ManuallyDrop::new(self).start
    }

    /// # Safety
    /// They must be those of one that was kept, and is no longer used.
    #[cfg(feature = "heap-hooks")]
    pub unsafe fn from_parts(start: u64, size: u64) -> Self {
        Self { start, size }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours.
        unsafe { syscall!(MUNMAP, self.start, self.size.max(1)) };
    }
}
