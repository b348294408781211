//! Reads the process's own memory without faulting.

use core::cell::Cell;

use coroner_core::Memory;
use coroner_core::journal::Text;

use crate::out::{Foreign, Out, Show};

/// The smallest page of any supported system.
pub(crate) const PAGE: u64 = 4096;

/// Asks the kernel. `rt_sigprocmask` copies its mask in before it rejects a bad request, needs no
/// descriptor, and unlike `process_vm_readv` is allowed by every sandbox.
pub(crate) fn is_readable(address: u64) -> bool {
    const EINVAL: i64 = -22;
    // SAFETY: the request is not valid, so nothing changes.
    address >= PAGE && unsafe { syscall!(RT_SIGPROCMASK, -1i64, address & !7, 0, 8) } == EINVAL
}

/// Remembers the pages that it has checked, so keep one only for a moment.
#[derive(Default)]
pub(crate) struct OwnMemory {
    readable: [Cell<u64>; 32],
    avoided: Cell<u64>,
}

impl OwnMemory {
    /// For the page of a bus error: broken memory is best left alone, and qemu dies of probing it.
    pub fn avoid(&self, address: u64) {
        self.avoided.set(address / PAGE);
    }

    pub fn is_readable(&self, address: u64) -> bool {
        let page = address / PAGE;
        let Some(known) = self.readable.get(page as usize % self.readable.len()) else { return false };
        if known.get() != page && self.avoided.get() != page && is_readable(address) {
            known.set(page);
        }
        page != 0 && known.get() == page
    }
}

impl Memory for OwnMemory {
    #[inline(never)]
    fn read(&self, address: u64, buffer: &mut [u8]) -> Option<()> {
        let end = address.checked_add(buffer.len() as u64)?;
        (address / PAGE..end.div_ceil(PAGE)).all(|page| self.is_readable(page * PAGE)).then_some(())?;
        for (source, slot) in (address..end).zip(buffer) {
            // SAFETY: the page was found readable. Other threads may be writing, hence volatile.
            *slot = unsafe { (source as *const u8).read_volatile() };
        }
        Some(())
    }
}

/// A string of the program's, to be shown.
#[derive(Clone, Copy)]
pub(crate) struct Stored<'a>(pub Text, pub &'a dyn Memory);

impl<'a> Stored<'a> {
    pub fn if_any(text: Text, memory: &'a dyn Memory) -> Option<Self> {
        (text != Text::NONE).then_some(Self(text, memory))
    }
}

impl Show for Stored<'_> {
    fn show(&self, out: &mut Out) {
        Foreign(self.0.read(self.1, &mut [0; 1024]).trim_ascii_end()).show(out);
    }
}

/// The little-endian number of `size` bytes at `offset`, or 0 beyond the end.
pub(super) fn number_at(bytes: &[u8], offset: usize, size: usize) -> u64 {
    bytes.get(offset..offset + size).unwrap_or_default().iter().rev().fold(0, |all, &byte| all << 8 | u64::from(byte))
}
