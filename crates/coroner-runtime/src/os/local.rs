//! The runtime's thread-local variables. They use the initial-exec model, as the others may allocate
//! on first use, which a signal handler must not.

use core::cell::Cell;

use crate::arch;

#[repr(C)]
pub(crate) struct Local {
    /// The thread's slot in the journal, or 0. Readers expect it first.
    pub slot: Cell<u64>,
    /// The part of the thread's own stack that is known to be readable.
    pub stack_start: Cell<u64>,
    pub stack_end: Cell<u64>,
    /// The last page that was found to be on some other stack.
    pub foreign_page: Cell<u64>,
    /// The innermost call of one of the program's signal handlers. It may have been left by `longjmp`.
    pub handling: Cell<u64>,
    #[cfg(feature = "heap-hooks")]
    pub heap: Hooks,
}

#[cfg(feature = "heap-hooks")]
#[repr(C)]
pub(crate) struct Hooks {
    pub is_in_hook: Cell<bool>,
    pub is_forking: Cell<bool>,
    /// A signal handler has got past the hooks, which the ledger has yet to hear of.
    pub has_missed: Cell<bool>,
}

core::arch::global_asm!(
    ".pushsection .tbss.coroner_thread_local, \"awT\", %nobits",
    ".weak coroner_thread_local; .hidden coroner_thread_local; .type coroner_thread_local, %tls_object",
    ".balign 8; coroner_thread_local: .zero {size}; .size coroner_thread_local, {size}",
    ".popsection",
    size = const size_of::<Local>(),
);

/// The calling thread's variables. `Local` is not `Sync`, so the reference stays with the thread.
#[inline(always)]
pub(crate) fn local() -> &'static Local {
    // SAFETY: this is the block above, and zeros are a valid `Local`.
    unsafe { &*(arch::thread_pointer().wrapping_add(arch::thread_local_offset()) as *const Local) }
}
