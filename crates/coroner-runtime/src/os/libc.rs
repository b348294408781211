//! The little that is used of the C library. A signal handler may call `auxiliary` alone.

use core::ffi::{CStr, c_char, c_int, c_void};

unsafe extern "C" {
    safe fn getauxval(kind: u64) -> u64;
    fn getenv(name: *const c_char) -> *const c_char;
    pub fn dlsym(handle: *mut c_void, name: *const c_char) -> *mut c_void;
    pub safe fn abort() -> !;
    pub safe fn atexit(callback: extern "C" fn()) -> c_int;
    pub safe fn pthread_atfork(
        before: Option<extern "C" fn()>,
        in_parent: Option<extern "C" fn()>,
        in_child: Option<extern "C" fn()>,
    ) -> c_int;
    safe fn __errno_location() -> *mut c_int;
}

/// An entry of the auxiliary vector.
#[derive(Clone, Copy)]
pub(crate) enum Auxiliary {
    ProgramHeaders = 3,
    PageSize = 6,
    Secure = 23,
    Random = 25,
    ExecutableName = 31,
    Vdso = 33,
    MinimumSignalStack = 51,
}

/// The entry, or 0 if there is none.
pub(crate) fn auxiliary(entry: Auxiliary) -> u64 {
    // SAFETY: the pointer is to this thread's `errno`.
    let errno = unsafe { *__errno_location() };
    let value = getauxval(entry as u64);
    set_errno(errno);
    value
}

pub(crate) fn set_errno(errno: c_int) {
    // SAFETY: the pointer is to this thread's `errno`.
    unsafe { *__errno_location() = errno };
}

/// Whether the program has privileges that its user has not.
pub(crate) fn is_privileged() -> bool {
    auxiliary(Auxiliary::Secure) != 0
}

/// A variable of the environment, which a privileged program does not have. Use it at once.
pub(crate) fn variable(name: &CStr) -> Option<&'static [u8]> {
    // SAFETY: `name` ends in a NUL, and so does the result.
    unsafe {
        let value = getenv(name.as_ptr());
        (!value.is_null() && !is_privileged()).then(|| CStr::from_ptr(value).to_bytes())
    }
}
