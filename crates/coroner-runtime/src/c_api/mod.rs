//! The functions of `include/coroner.h`, which documents them.

mod backtrace;
#[cfg(feature = "linux")]
mod checks;
#[cfg(feature = "linux")]
mod profiling;
#[cfg(feature = "linux")]
mod setup;
#[cfg(feature = "linux")]
mod trace;

/// A C string that may be null, or wrong. It is read later, and with care.
#[cfg(feature = "linux")]
#[derive(Clone, Copy)]
#[repr(transparent)]
struct CText(*const core::ffi::c_char);

#[cfg(feature = "linux")]
impl CText {
    fn get(self) -> coroner_core::journal::Text {
        coroner_core::journal::Text::terminated(self.0 as u64)
    }

    /// # Safety
    /// It must be null or a valid string.
    unsafe fn bytes<'a>(self) -> Option<&'a [u8]> {
        // SAFETY: the caller's promise.
        (!self.0.is_null()).then(|| unsafe { core::ffi::CStr::from_ptr(self.0) }.to_bytes())
    }
}
