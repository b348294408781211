//! `heap --check`: guard pages, fences, poison and the quarantine.
//!
//! A guarded block ends at a page that cannot be touched, and loses its own pages when it is freed. Any other comes
//! from the real allocator, and damage to it is found later.

use core::ops::Range;

use coroner_core::Memory;
use coroner_core::profiling::ledger::{Block, FENCE, FRESH, Fault, FaultKind, Freed, STALE};

use super::books::Books;
use super::real::{self, Real};
use crate::os::libc::{Auxiliary, auxiliary};
use crate::process::memory::OwnMemory;

const FENCE_SIZE: u64 = 16;
const MAX_FRONT_FENCE: u64 = 256;
/// Poison makes the kernel provide the pages, which a sparse array may never need.
const MAX_POISON: u64 = 1 << 20;
/// Of memory for plain blocks, and of addresses alone for guarded ones.
const QUARANTINE_BYTES: [u64; 2] = [1 << 32, 64 << 20];

fn pages(address: u64, block: Block) -> Range<u64> {
    block.pages(address, auxiliary(Auxiliary::PageSize))
}

fn fences(address: u64, block: Block) -> [Range<u64>; 2] {
    let end = address + block.size();
    match block.is_guarded() {
        true => [(address - MAX_FRONT_FENCE).max(pages(address, block).start)..address, end..pages(address, block).end],
        false => [0..0, end..end + FENCE_SIZE],
    }
}

fn poisoned(address: u64, block: Block) -> Range<u64> {
    address..address + block.size().min(MAX_POISON)
}

/// `range` is of a block that has not gone back to the system.
fn fill(range: Range<u64>, byte: u8) {
    if !range.is_empty() {
        // SAFETY: such memory is writable, and is not the program's to use at this moment.
        unsafe { (range.start as *mut u8).write_bytes(byte, (range.end - range.start) as usize) };
    }
}

/// `range` is as for [`fill`].
fn first_other(mut range: Range<u64>, byte: u8) -> Option<u64> {
    // SAFETY: such memory is readable.
    range.find(|&address| unsafe { *(address as *const u8) } != byte)
}

/// At `start` if that is not 0, in place of what is there.
fn reserve(start: u64, size: u64) -> Option<u64> {
    const PRIVATE_ANONYMOUS: u64 = 0x22;
    const FIXED: u64 = 0x10;
    // SAFETY: only the pages of a freed block are replaced.
    u64::try_from(unsafe {
        syscall!(MMAP, start, size, 0, PRIVATE_ANONYMOUS | if start == 0 { 0 } else { FIXED }, -1i64)
    })
    .ok()
}

fn unmap(pages: Range<u64>) {
    // SAFETY: they are those of one block, and its guard.
    unsafe { syscall!(MUNMAP, pages.start, pages.end - pages.start + auxiliary(Auxiliary::PageSize)) };
}

fn allocate_guarded(size: u64, alignment: u64) -> Option<u64> {
    const READ_WRITE: u64 = 3;
    let page = Some(auxiliary(Auxiliary::PageSize)).filter(|&page| alignment <= page)?;
    let rounded = size.next_multiple_of(alignment);
    let length = (rounded + FENCE_SIZE).next_multiple_of(page);
    let start = reserve(0, length + page)?;
    // SAFETY: the mapping is new.
    if unsafe { syscall!(MPROTECT, start, length, READ_WRITE) } != 0 {
        unmap(start..start + length);
        return None;
    }
    Some(start + length - rounded)
}

impl Books {
    /// The address, or 0, and whether it is guarded. `alignment` is 0 where the program has asked for none.
    pub fn allocate_checked(&mut self, size: u64, alignment: u64, is_zeroed: bool) -> (u64, bool) {
        if size > Block::MAX_SIZE {
            crate::os::libc::set_errno(super::ENOMEM);
            return (0, false);
        }
        self.random = self.random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        let is_due = (self.random >> 32).is_multiple_of(self.settings.guard_one_in);
        let has_room = self.guarded < self.settings.capacity;
        let guarded = (is_due && has_room).then(|| allocate_guarded(size, alignment.max(self.settings.alignment)));
        let (guarded, is_guarded) = (guarded.flatten(), guarded.flatten().is_some());
        self.guarded += u64::from(is_guarded);
        self.ledger.unguarded += u64::from(is_due && !has_room);
        let address = guarded.unwrap_or_else(|| real::allocate(size + FENCE_SIZE, alignment, is_zeroed));
        if address != 0 {
            let block = Block::new(size, is_guarded, 0);
            fences(address, block).into_iter().for_each(|fence| fill(fence, FENCE));
            fill(if is_zeroed { 0..0 } else { poisoned(address, block) }, FRESH);
        }
        (address, is_guarded)
    }

    /// The first fault is the one that counts.
    fn blame(&mut self, kind: FaultKind, address: u64, Freed { address: start, block, site }: Freed) {
        if self.fault.kind == 0 {
            self.fault = Fault { kind: kind as u64, address, start, block, site };
        }
    }

    /// The block in the quarantine or the live one in which `address` lies.
    fn known_around(&mut self, address: u64) -> Option<Freed> {
        let holds =
            |freed: &&Freed| freed.address != 0 && address.wrapping_sub(freed.address) <= Block(freed.block).size();
        let freed = self.quarantine.at(self.ledger.quarantine).iter().find(holds).copied();
        freed.or_else(|| self.block_around(address).map(|(address, block)| Freed { address, block: block.0, site: 0 }))
    }

    /// Whether a pointer that is not in the table looks like one from glibc, which a library or a signal handler
    /// may have reached without us. That then makes its own checks.
    pub fn is_foreign(&mut self, address: u64) -> bool {
        let is_chunk = |header: u64| {
            let (size, is_mapped) = (header & !7, header & 2 != 0);
            let next = || OwnMemory::default().read_u64(address.checked_add(size)? - 8);
            size >= 32
                && size.is_multiple_of(16)
                && if is_mapped {
                    size.is_multiple_of(4096)
                } else {
                    next().is_some_and(|next| next & 1 == 1 && next >> 40 == 0)
                }
        };
        address.is_multiple_of(16)
            && OwnMemory::default().read_u64(address.wrapping_sub(8)).is_some_and(is_chunk)
            && self.known_around(address).is_none()
    }

    /// For a pointer that is freed, but is not that of a live block.
    pub fn refuse(&mut self, address: u64) {
        let known = self.known_around(address).unwrap_or(Freed::ZERO);
        self.blame(
            if known.address == address { FaultKind::DoubleFree } else { FaultKind::InvalidFree },
            address,
            known,
        );
    }

    fn check_fences(&mut self, address: u64, block: Block) {
        let [before, after] = fences(address, block);
        if let Some(damage) = first_other(after, FENCE).or_else(|| first_other(before, FENCE)) {
            self.blame(FaultKind::BrokenFence, damage, Freed { address, block: block.0, site: 0 });
        }
    }

    fn check_poison(&mut self, freed: Freed) {
        if let Some(damage) = first_other(poisoned(freed.address, Block(freed.block)), STALE) {
            self.blame(FaultKind::WriteAfterFree, damage, freed);
        }
    }

    /// Takes a block that has just left the table into the quarantine.
    pub fn retire(&mut self, address: u64, block: Block, site: u64) {
        self.check_fences(address, block);
        if self.fault.kind != 0 {
            return;
        }
        if block.is_guarded() {
            let pages = pages(address, block);
            reserve(pages.start, pages.end - pages.start);
            self.guarded -= 1;
        } else {
            fill(poisoned(address, block), STALE);
        }
        let (kind, capacity) = (usize::from(!block.is_guarded()), self.settings.capacity.max(1));
        if self.quarantine.len() == 0 {
            self.quarantine.grow(&mut self.ledger.quarantine, 2 * capacity);
        }
        let Some((&[mut left, entered, mut bytes], &limit)) = self.queues.get(kind).zip(QUARANTINE_BYTES.get(kind))
        else {
            return;
        };
        let swap = |books: &mut Self, number: u64, new| {
            let index = kind * capacity as usize + (number % capacity) as usize;
            books.quarantine.at(books.ledger.quarantine).get_mut(index).map(|slot| core::mem::replace(slot, new))
        };
        bytes += block.size();
        while entered - left == capacity || (bytes > limit && left < entered) {
            let oldest = swap(self, left, Freed::ZERO).unwrap_or(Freed::ZERO);
            (left, bytes) = (left + 1, bytes - Block(oldest.block).size());
            self.release(oldest);
        }
        swap(self, entered, Freed { address, block: block.0, site });
        self.queues.get_mut(kind).into_iter().for_each(|queue| *queue = [left, entered + 1, bytes]);
    }

    fn release(&mut self, freed: Freed) {
        if Block(freed.block).is_guarded() {
            return unmap(pages(freed.address, Block(freed.block)));
        }
        self.check_poison(freed);
        // SAFETY: it came from the real allocator.
        unsafe { Real::Free.call(freed.address, 0) };
    }

    /// Looks for the damage that nothing has come upon so far.
    pub fn check_all(&mut self) {
        let is_broken = |&[address, block]: &[u64; 2]| {
            fences(address, Block(block)).into_iter().any(|fence| first_other(fence, FENCE).is_some())
        };
        let broken = self.blocks().pairs().find(is_broken);
        broken.into_iter().for_each(|[address, block]| self.check_fences(address, Block(block)));
        for index in self.settings.capacity..self.quarantine.len() {
            let freed = self.quarantine.at(self.ledger.quarantine).get(index as usize).copied();
            freed.into_iter().for_each(|freed| self.check_poison(freed));
        }
    }
}
