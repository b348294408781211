//! What the library exports.

use coroner_core::profiling::call::Request;
use coroner_core::profiling::ledger::Block;

use super::{ENOMEM, Real, Visit, allocate, free, lock, reallocate};
use crate::arch::Caller;
use crate::os::libc::{Auxiliary, auxiliary, set_errno};

const EINVAL: i32 = 22;

/// Each takes up to three words, and has its caller's registers at hand.
macro_rules! hooks {
    ($($name:literal($first:pat, $second:pat, $third:pat, $caller:ident) => $body:expr;)*) => {$(
        const _: () = {
            #[unsafe(export_name = $name)]
            #[unsafe(naked)]
            unsafe extern "C" fn entry() {
                pass_caller!(hook)
            }

            unsafe extern "C" fn hook($first: u64, $second: u64, $third: u64, $caller: &Caller) -> u64 {
                #[allow(unused_unsafe, reason = "only some are given a pointer")]
                // SAFETY: the program promises what the C library's function asks.
                unsafe { $body }
            }
        };
    )*};
}

hooks! {
    "malloc"(size, _, _, caller) => allocate(size, 0, false, caller);
    "calloc"(count, size, _, caller) => allocate(count.saturating_mul(size), 0, true, caller);
    "realloc"(old, size, _, caller) => reallocate(old, size, caller);
    "reallocarray"(old, count, size, caller) => reallocate(old, count.saturating_mul(size), caller);
    "memalign"(alignment, size, _, caller) => aligned(alignment, size, caller);
    "aligned_alloc"(alignment, size, _, caller) => aligned(alignment, size, caller);
    "valloc"(size, _, _, caller) => aligned(page(), size, caller);
    "pvalloc"(size, _, _, caller) => aligned(page(), size.checked_next_multiple_of(page()).unwrap_or(!0), caller);
    "posix_memalign"(result, alignment, size, caller) => {
        if !alignment.is_power_of_two() || alignment < 8 {
            return EINVAL as u64;
        }
        match allocate(size, alignment, false, caller) {
            0 => ENOMEM as u64,
            address => {
                (result as *mut u64).write(address);
                0
            }
        }
    };
    "free"(address, _, _, caller) => {
        free(address, caller);
        0
    };
}

fn page() -> u64 {
    auxiliary(Auxiliary::PageSize)
}

fn aligned(alignment: u64, size: u64, caller: &Caller) -> u64 {
    let Some(alignment) = alignment.checked_next_power_of_two() else {
        set_errno(EINVAL);
        return 0;
    };
    allocate(size, alignment, false, caller)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn malloc_usable_size(address: u64) -> u64 {
    match Visit::begin().filter(|visit| visit.is_checking) {
        Some(_visit) => lock().blocks().get(address).map_or(0, |block| Block(block).size()),
        // SAFETY: the argument is the program's.
        None => unsafe { Real::UsableSize.call(address, 0) },
    }
}

/// Another library may take the addresses, so the stacks so far are named now, and later ones are kept apart.
#[unsafe(no_mangle)]
unsafe extern "C" fn dlclose(handle: u64) -> i32 {
    if let Some(_visit) = Visit::begin() {
        let _unchanging = lock();
        crate::watcher::call(Request::NameSites, 0, 0);
    }
    // SAFETY: the argument is the program's.
    let result = unsafe { Real::Dlclose.call(handle, 0) } as i32;
    if let Some(_visit) = Visit::begin() {
        crate::backtrace::step_cache::forget();
        lock().forget_stacks();
    }
    result
}

#[unsafe(no_mangle)]
extern "C" fn coroner_hook_set_tracking(is_on: u64, _: u64) -> bool {
    Visit::begin().is_some_and(|_visit| core::mem::replace(&mut lock().settings.is_tracking, is_on) != 0)
}

#[unsafe(no_mangle)]
extern "C" fn coroner_hook_contains(address: u64, size: u64) -> bool {
    let found = Visit::begin().and_then(|_visit| lock().block_around(address));
    found.is_some_and(|(start, block)| size <= block.size() - (address - start))
}
