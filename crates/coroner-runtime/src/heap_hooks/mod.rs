//! The library that `coroner heap` preloads. It stands in for the `malloc` family, and keeps a ledger.

mod books;
mod exports;
mod guard;
mod lock;
mod real;
mod stacks;
mod table;

use core::sync::atomic::AtomicU8;
use core::sync::atomic::Ordering::{Acquire, Release, SeqCst};
use core::sync::atomic::compiler_fence;

use coroner_core::profiling::call::Request;
use coroner_core::profiling::ledger::{Block, Settings};
use lock::{Locked, lock};
use real::Real;

use crate::arch::Caller;
use crate::os::libc;
use crate::os::local::local;
use crate::watcher;

const ENOMEM: i32 = 12;
/// What the allocator has left in a block could make another look reachable. Larger ones mostly come as zeros.
const MAX_CLEARED: u64 = 64 << 10;

const UNSTARTED: u8 = 0;
const UNWATCHED: u8 = 1;
const TRACKING: u8 = 2;
const CHECKING: u8 = 3;
static MODE: AtomicU8 = AtomicU8::new(UNSTARTED);

/// A thread's time in a hook. A signal handler that allocates meanwhile goes straight to the real allocator.
struct Visit {
    is_checking: bool,
}

#[cold]
fn start() -> u8 {
    let mut books = lock();
    if MODE.load(Acquire) == UNSTARTED {
        real::find_all();
        books.begin();
        let settings = &raw mut books.settings;
        let is_watched = watcher::call(Request::StartHeap, settings.expose_provenance() as u64, 0).is_some();
        // SAFETY: it is ours, and the watcher may have written it.
        let Settings { guard_one_in, .. } = unsafe { settings.read_volatile() };
        MODE.store(if is_watched { TRACKING + u8::from(guard_one_in != 0) } else { UNWATCHED }, Release);
    }
    MODE.load(Acquire)
}

impl Visit {
    #[inline(always)]
    fn begin() -> Option<Self> {
        if local().heap.is_in_hook.replace(true) {
            local().heap.has_missed.set(MODE.load(Acquire) >= TRACKING);
            return None;
        }
        compiler_fence(SeqCst);
        let mode = Some(MODE.load(Acquire)).filter(|&mode| mode != UNSTARTED).unwrap_or_else(start);
        Some(Self { is_checking: mode == CHECKING }).filter(|_| mode != UNWATCHED)
    }

    /// The books, and the site of the call.
    #[inline(always)]
    fn arrive(&mut self, caller: &Caller) -> (Locked, u64) {
        let mut books = lock();
        let site = books.site_of(caller).unwrap_or(0);
        if local().heap.has_missed.take() {
            books.ledger.missed += 1;
        }
        (books, site)
    }

    #[inline(always)]
    fn record(books: &mut Locked, address: u64, size: u64, is_guarded: bool, site: u64) {
        if address != 0 {
            let site = if books.settings.is_tracking == 0 { 0 } else { site };
            books.add(address, Block::new(size, is_guarded, site), true);
        }
    }

    fn free_checked(books: &mut Locked, address: u64, site: u64) {
        match books.remove(address) {
            Some(block) => books.retire(address, block, site),
            // SAFETY: it is one of the real allocator's, as far as can be told.
            None if books.is_foreign(address) => _ = unsafe { Real::Free.call(address, 0) },
            None => books.refuse(address),
        }
    }

    /// Aborts if a check has failed. A handler of the program's may then still allocate.
    fn conclude(self, mut books: Locked) {
        let has_failed = books.fault.kind != 0 && !core::mem::replace(&mut books.has_aborted, true);
        drop((books, self));
        if has_failed {
            libc::abort();
        }
    }
}

impl Drop for Visit {
    #[inline(always)]
    fn drop(&mut self) {
        compiler_fence(SeqCst);
        local().heap.is_in_hook.set(false);
    }
}

#[inline(always)]
fn clear(address: u64, from: u64, to: u64) {
    if address != 0 && from < to && to - from <= MAX_CLEARED {
        // SAFETY: these bytes of the block have just been allocated.
        unsafe { ((address + from) as *mut u8).write_bytes(0, (to - from) as usize) };
    }
}

/// `alignment` is a power of two, or 0.
fn allocate(size: u64, alignment: u64, is_zeroed: bool, caller: &Caller) -> u64 {
    let Some(mut visit) = Visit::begin() else { return real::allocate(size, alignment, is_zeroed) };
    if visit.is_checking {
        let (mut books, site) = visit.arrive(caller);
        let (address, is_guarded) = books.allocate_checked(size, alignment, is_zeroed);
        Visit::record(&mut books, address, size, is_guarded, site);
        return address;
    }
    let address = real::allocate(size, alignment, is_zeroed);
    clear(address, 0, if is_zeroed { 0 } else { size });
    let (mut books, site) = visit.arrive(caller);
    Visit::record(&mut books, address, size, false, site);
    address
}

/// # Safety
/// As for `free`, unless all is checked.
unsafe fn free(address: u64, caller: &Caller) {
    if address == 0 || real::is_early(address) {
        return;
    }
    match Visit::begin() {
        Some(mut visit) if visit.is_checking => {
            let (mut books, site) = visit.arrive(caller);
            Visit::free_checked(&mut books, address, site);
            return visit.conclude(books);
        }
        Some(_visit) => _ = lock().remove(address),
        // It may be none of the real allocator's.
        None if MODE.load(Acquire) == CHECKING => return,
        None => {}
    }
    // SAFETY: the caller's promise.
    unsafe { Real::Free.call(address, 0) };
}

/// # Safety
/// As for `realloc`, unless all is checked.
unsafe fn reallocate(old: u64, size: u64, caller: &Caller) -> u64 {
    if old == 0 {
        return allocate(size, 0, false, caller);
    }
    let Some(mut visit) = Visit::begin() else {
        // SAFETY: the caller's promise.
        return if MODE.load(Acquire) == CHECKING { 0 } else { unsafe { Real::Realloc.call(old, size) } };
    };
    if !visit.is_checking {
        let block = lock().remove(old);
        // SAFETY: the caller's promise.
        let new = unsafe { Real::Realloc.call(old, size) };
        clear(new, block.map_or(size, Block::size), size);
        let (mut books, site) = visit.arrive(caller);
        block.filter(|_| new == 0 && size != 0).into_iter().for_each(|block| books.add(old, block, false));
        Visit::record(&mut books, new, size, false, site);
        return new;
    }
    // The block always moves, so that pointers to the old one are caught.
    let (mut books, site) = visit.arrive(caller);
    let kept = match books.blocks().get(old) {
        Some(block) => Block(block).size(),
        // SAFETY: it is one of the real allocator's, as far as can be told.
        None if books.is_foreign(old) => unsafe { Real::UsableSize.call(old, 0) },
        None => 0,
    };
    let (new, is_guarded) = if size == 0 { (0, false) } else { books.allocate_checked(size, 0, false) };
    if new != 0 {
        // SAFETY: both blocks are live, and have this many bytes.
        unsafe { core::ptr::copy_nonoverlapping(old as *const u8, new as *mut u8, kept.min(size) as usize) };
    }
    if new != 0 || size == 0 {
        Visit::free_checked(&mut books, old, site);
    }
    Visit::record(&mut books, new, size, is_guarded, site);
    visit.conclude(books);
    new
}

extern "C" fn before_fork() {
    if let Some(visit) = Visit::begin() {
        local().heap.is_forking.set(true);
        core::mem::forget((visit, lock()));
    }
}

extern "C" fn after_fork() {
    if local().heap.is_forking.take() {
        // SAFETY: `before_fork` has forgotten it.
        let (_visit, mut books) = (Visit { is_checking: false }, unsafe { Locked::recall() });
        if books.ledger.process != crate::os::process_id().into() {
            books.begin();
        }
    }
}

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = {
    extern "C" fn start_up() {
        drop(Visit::begin());
        libc::pthread_atfork(Some(before_fork), Some(after_fork), Some(after_fork));
    }
    start_up
};

#[used]
#[unsafe(link_section = ".fini_array")]
static DESTRUCTOR: extern "C" fn() = {
    extern "C" fn check_at_exit() {
        if let Some(visit) = Visit::begin().filter(|visit| visit.is_checking) {
            let mut books = lock();
            books.check_all();
            visit.conclude(books);
        }
    }
    check_at_exit
};
