//! The C library's own versions of the functions that `interpose` stands in for.

use core::ffi::{CStr, c_void};
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use crate::os::libc::dlsym;

#[derive(Clone, Copy)]
pub(super) enum Real {
    PthreadCreate,
    Sigaction,
    Dlclose,
    Signal,
}

const ALL: [(Real, &CStr); 4] = [
    (Real::PthreadCreate, c"pthread_create"),
    (Real::Sigaction, c"sigaction"),
    (Real::Dlclose, c"dlclose"),
    (Real::Signal, c"signal"),
];

// A static C library has them under second names. Weak references pull nothing out of an archive, so
// `mq_notify` (glibc) and `pthread_exit` (musl) are named to bring `__pthread_create` along.
core::arch::global_asm!(
    ".pushsection .data.rel.ro.coroner_second_names, \"aw\", %progbits",
    ".weak __pthread_create, __sigaction, __dlclose",
    ".weak coroner_second_names; .hidden coroner_second_names; .balign 8",
    "coroner_second_names: .quad __pthread_create, __sigaction, __dlclose, 0, mq_notify, pthread_exit",
    // These bring in the interposers and the constructor, wherever the compiler has put them.
    ".quad coroner_interposers, {}",
    ".popsection",
    sym crate::start_up::CONSTRUCTOR,
);

unsafe extern "C" {
    safe static coroner_second_names: [u64; ALL.len()];
}

static FOUND: [AtomicU64; ALL.len()] = [const { AtomicU64::new(0) }; ALL.len()];

impl Real {
    pub fn address(self) -> Option<*const ()> {
        const RTLD_NEXT: *mut c_void = usize::MAX as *mut c_void;
        let (found, (_, name)) = (FOUND.get(self as usize)?, ALL.get(self as usize)?);
        let is_static = coroner_second_names[0] != 0;
        if found.load(Relaxed) == 0 {
            let second = *coroner_second_names.get(self as usize)?;
            // SAFETY: `name` ends in a NUL.
            let next = if is_static { 0 } else { unsafe { dlsym(RTLD_NEXT, name.as_ptr()) as u64 } };
            found.store(if next == 0 { second } else { next }, Relaxed);
        }
        Some(found.load(Relaxed) as *const ()).filter(|address| !address.is_null())
    }
}

/// `dlsym` takes a lock, and a signal handler may be the first to call `sigaction`.
pub(crate) fn find_all() {
    ALL.into_iter().for_each(|(real, _)| _ = real.address());
}
