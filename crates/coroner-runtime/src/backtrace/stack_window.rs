//! Checks the reads of a backtrace with a comparison, by remembering how far the thread's stack reaches.

use crate::os::libc::{Auxiliary, auxiliary};
use crate::os::local::local;
use crate::process::memory::{PAGE, is_readable};
use crate::{arch, os};

/// A stack pointer further below the top of the thread's stack is taken to be on another.
const MAX_STACK_SIZE: u64 = 1 << 30;

/// A run of readable memory.
#[derive(Clone, Copy)]
pub(super) struct Window {
    start: u64,
    /// A word may begin at fewer than this many bytes from the start.
    reach: u64,
}

impl Window {
    #[inline(always)]
    fn new(start: u64, end: u64) -> Self {
        Self { start, reach: end.saturating_sub(start).saturating_sub(7) }
    }

    #[inline(always)]
    pub fn of_own_stack() -> Self {
        let local = local();
        Self::new(local.stack_start.get(), local.stack_end.get())
    }

    /// Reads a word, after moving the window if it lies elsewhere.
    #[inline(always)]
    pub fn read(&mut self, address: u64) -> Option<u64> {
        if address.wrapping_sub(self.start) >= self.reach {
            *self = Self::around(address);
            (self.reach != 0).then_some(())?;
        }
        // SAFETY: the word is inside the window.
        Some(unsafe { (address as *const u64).read_unaligned() })
    }

    /// Empty if the word at `address` cannot be read.
    #[cold]
    #[inline(never)]
    fn around(address: u64) -> Self {
        let page = address & !(PAGE - 1);
        if address.is_multiple_of(8) {
            let (own, local) = (Self::of_own_stack(), local());
            if address.wrapping_sub(own.start) < own.reach || (page != local.foreign_page.get() && extend_to(page)) {
                return Self::of_own_stack();
            }
            local.foreign_page.set(page);
            // An alternate stack or a coroutine's may be freed, so it is checked anew each time.
            if is_readable(page) {
                return Self::new(page, page + PAGE);
            }
        }
        Self::new(0, 0)
    }
}

/// Takes `page` to be on the thread's own stack if all is readable from there to the known part.
fn extend_to(page: u64) -> bool {
    let local = local();
    if local.stack_end.get() == 0 {
        // The C library keeps a new thread's own data at the top of its stack.
        let is_main = os::thread_id() == os::process_id();
        let top = if is_main { auxiliary(Auxiliary::ExecutableName) } else { arch::thread_pointer() } & !7;
        // In this order, a signal handler that comes between sees an empty window.
        local.stack_start.set(top);
        core::sync::atomic::compiler_fence(core::sync::atomic::Ordering::SeqCst);
        local.stack_end.set(top);
    }
    let known = local.stack_start.get();
    let is_own = page < known && known - page < MAX_STACK_SIZE && (page..known).step_by(PAGE as usize).all(is_readable);
    if is_own {
        local.stack_start.set(page);
    }
    is_own && local.stack_end.get() - page >= PAGE
}
