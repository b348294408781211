//! Turns C++ and Rust linkage names into source names.

use std::ffi::{CStr, CString, c_char, c_int};
use std::fmt::{self, Write};
use std::ptr::{NonNull, null_mut};
use std::sync::OnceLock;

use cpp_demangle::{DemangleOptions, Symbol};

/// Substitutions let a short mangled name expand exponentially.
const MAX_LENGTH: usize = 1 << 20;
/// Three references back into a name can triple it, so with this many it grows 100,000-fold at most.
const SAFE_SUBSTITUTIONS: usize = 30;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Detail {
    /// The qualified name alone.
    Name,
    /// With C++ parameter and return types.
    Signature,
}

struct Bounded(String);

impl Write for Bounded {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0.push_str(text);
        if self.0.len() > MAX_LENGTH { Err(fmt::Error) } else { Ok(()) }
    }
}

/// `None` if `name` is not mangled.
pub(crate) fn demangle(name: &[u8], detail: Detail) -> Option<String> {
    let mut out = Bounded(String::new());
    if is_rust(name)
        && let Ok(name) = rustc_demangle::try_demangle(str::from_utf8(name).ok()?)
    {
        return write!(out, "{name:#}").ok().map(|()| out.0);
    }
    if !name.starts_with(b"_Z") {
        return None;
    }
    let (name, options) = match detail {
        Detail::Name => (
            without_clone_suffix(name),
            DemangleOptions::new().no_params().no_return_type().hide_expression_literal_types(),
        ),
        Detail::Signature => (name, DemangleOptions::new()),
    };
    let own = || Symbol::new(name).ok()?.structured_demangle(&mut out, &options).ok().map(|()| out.0);
    let Some(system) = (detail == Detail::Signature).then(SystemDemangler::load).flatten() else { return own() };
    // The system's demangler has no limit on its output, so a name that could explode is tried first.
    let is_reference = |pair: &&[u8]| matches!(pair, [b'S' | b'T', b'_' | b'0'..=b'9' | b'A'..=b'Z']);
    if name.windows(2).filter(is_reference).count() > SAFE_SUBSTITUTIONS {
        own()?;
    }
    system.demangle(name)
}

/// The C++ runtime's demangler. Its text is that of GNU's tools, whereas `cpp_demangle` loses the
/// parameters of some templates.
#[derive(Clone, Copy)]
#[repr(transparent)]
struct SystemDemangler(unsafe extern "C" fn(*const c_char, *mut c_char, *mut usize, *mut c_int) -> *mut c_char);

impl SystemDemangler {
    fn load() -> Option<Self> {
        static LOADED: OnceLock<Option<SystemDemangler>> = OnceLock::new();
        // SAFETY: the library is never closed, and the Itanium ABI fixes the function's signature.
        *LOADED.get_or_init(|| unsafe {
            let library = NonNull::new(libc::dlopen(c"libstdc++.so.6".as_ptr(), libc::RTLD_LAZY))?;
            let function = NonNull::new(libc::dlsym(library.as_ptr(), c"__cxa_demangle".as_ptr()))?;
            Some(std::mem::transmute::<NonNull<libc::c_void>, Self>(function))
        })
    }

    fn demangle(self, name: &[u8]) -> Option<String> {
        let name = CString::new(name).ok()?;
        // SAFETY: given no buffer, it returns null or a string from `malloc`, which is freed after the copy.
        unsafe {
            let result = NonNull::new(self.0(name.as_ptr(), null_mut(), null_mut(), null_mut()))?.as_ptr();
            let text = CStr::from_ptr(result).to_string_lossy().into_owned();
            libc::free(result.cast());
            Some(text)
        }
    }
}

/// `name` without the `.cold` or `.isra.0` that marks a part or copy made by the optimiser.
pub(crate) fn without_clone_suffix(name: &[u8]) -> &[u8] {
    let suffixes = [&b".cold"[..], b".isra.", b".part.", b".constprop.", b".lto_priv.", b".llvm."];
    &name[..suffixes.iter().filter_map(|suffix| memchr::memmem::find(name, suffix)).min().unwrap_or(name.len())]
}

/// Rust's older scheme shares C++'s prefix, but always ends in a 16-digit hash.
fn is_rust(name: &[u8]) -> bool {
    let has_hash =
        |at: usize| name.get(at + 19) == Some(&b'E') && name[at + 3..at + 19].iter().all(u8::is_ascii_hexdigit);
    name.starts_with(b"_R") || (name.starts_with(b"_ZN") && memchr::memmem::rfind_iter(name, b"17h").any(has_hash))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_languages_are_demangled() {
        let name = |mangled: &str| demangle(mangled.as_bytes(), Detail::Name);
        assert_eq!(name("_ZNK5store5Table4sizeEv.cold").unwrap(), "store::Table::size");
        assert_eq!(name("_ZN4demo4walk17h0123456789abcdefE").unwrap(), "demo::walk");
        assert_eq!(name("_RNvCs1234_4demo4walk").unwrap(), "demo::walk");
        assert_eq!(name("main"), None);
        assert_eq!(demangle(b"_Z3addii", Detail::Signature).unwrap(), "add(int, int)");
    }
}
