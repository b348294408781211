//! The one lock, around the books.

use core::cell::UnsafeCell;
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use coroner_core::profiling::ledger::NOTE_TYPE;

use super::books::Books;

const FREE: u32 = 0;
const HELD: u32 = 1;
const AWAITED: u32 = 2;
const SPINS: usize = 100;

#[repr(C)]
struct Shared {
    books: UnsafeCell<Books>,
    state: AtomicU32,
}

// SAFETY: the books are reached only through `Locked`.
unsafe impl Sync for Shared {}

static SHARED: Shared = Shared { books: UnsafeCell::new(Books::EMPTY), state: AtomicU32::new(FREE) };

core::arch::global_asm!(
    ".pushsection .note.coroner, \"a\", %note",
    ".balign 4; .long 8, 8, {kind}; .asciz \"coroner\"; .quad {shared} - .",
    ".popsection",
    kind = const NOTE_TYPE,
    shared = sym SHARED,
);

pub(super) struct Locked(());

#[inline(always)]
pub(super) fn lock() -> Locked {
    if SHARED.state.compare_exchange(FREE, HELD, Acquire, Relaxed).is_err() {
        wait();
    }
    Locked(())
}

#[cold]
fn wait() {
    const WAIT_PRIVATE: u64 = 128;
    for _ in 0..SPINS {
        if SHARED.state.load(Relaxed) == FREE && SHARED.state.compare_exchange(FREE, HELD, Acquire, Relaxed).is_ok() {
            return;
        }
        core::hint::spin_loop();
    }
    while SHARED.state.swap(AWAITED, Acquire) != FREE {
        // SAFETY: the kernel only reads the word.
        unsafe { syscall!(FUTEX, SHARED.state.as_ptr(), WAIT_PRIVATE, AWAITED, 0) };
    }
}

impl Locked {
    /// # Safety
    /// The calling thread must have forgotten one.
    pub unsafe fn recall() -> Self {
        Self(())
    }
}

impl core::ops::Deref for Locked {
    type Target = Books;

    #[inline(always)]
    fn deref(&self) -> &Books {
        // SAFETY: the lock is held.
        unsafe { &*SHARED.books.get() }
    }
}

impl core::ops::DerefMut for Locked {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Books {
        // SAFETY: the lock is held.
        unsafe { &mut *SHARED.books.get() }
    }
}

impl Drop for Locked {
    #[inline(always)]
    fn drop(&mut self) {
        const WAKE_PRIVATE: u64 = 129;
        if SHARED.state.swap(FREE, Release) == AWAITED {
            // SAFETY: the call touches no memory.
            unsafe { syscall!(FUTEX, SHARED.state.as_ptr(), WAKE_PRIVATE, 1) };
        }
    }
}
