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
    let mut out = Bounded(String::with_capacity(2 * name.len()));
    if rust_legacy(name, &mut out.0).is_some() {
        return Some(out.0);
    }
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

/// The common case of Rust's older scheme, several times faster than `rustc_demangle`, which takes
/// the rest. `out` is left empty on failure.
fn rust_legacy(name: &[u8], out: &mut String) -> Option<()> {
    const ESCAPES: [(&str, &str); 16] = [
        ("LT$", "<"),
        ("GT$", ">"),
        ("u20$", " "),
        ("C$", ","),
        ("RF$", "&"),
        ("LP$", "("),
        ("RP$", ")"),
        ("u7b$", "{"),
        ("u7d$", "}"),
        ("u5b$", "["),
        ("u5d$", "]"),
        ("BP$", "*"),
        ("u3b$", ";"),
        ("u2b$", "+"),
        ("u3d$", "="),
        ("u27$", "'"),
    ];
    let (path, hash) = name.strip_prefix(b"_ZN")?.strip_suffix(b"E")?.split_last_chunk::<19>()?;
    let mut path = str::from_utf8(path)
        .ok()
        .filter(|path| !path.is_empty() && hash.starts_with(b"17h") && hash[3..].iter().all(u8::is_ascii_hexdigit))?;
    let mut translate = || {
        while !path.is_empty() {
            let (digits, rest) = path.split_at(path.bytes().position(|byte| !byte.is_ascii_digit())?);
            let (part, rest) = rest.split_at_checked(digits.parse().ok()?)?;
            let mut part = if part.starts_with("_$") { &part[1..] } else { part };
            while let Some(special) = part.bytes().position(|byte| byte == b'$' || byte == b'.') {
                let after = &part[special + 1..];
                let (code, text) = match part.as_bytes()[special] {
                    b'$' => *ESCAPES.iter().find(|(code, _)| after.starts_with(code))?,
                    _ if after.starts_with('.') => (".", "::"),
                    _ => ("", "."),
                };
                out.extend([&part[..special], text]);
                part = &after[code.len()..];
            }
            out.extend([part, if rest.is_empty() { "" } else { "::" }]);
            path = rest;
        }
        Some(())
    };
    let result = translate();
    out.truncate(result.map_or(0, |()| out.len()));
    result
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

    proptest::proptest! {
        #![proptest_config(crate::seeded_proptest())]
        #[test]
        fn the_fast_path_agrees_with_the_library(parts in proptest::collection::vec(r"[a_]([a-c_.]|\$(LT|GT|u20|C|u7b|u7e|XX)\$|\$){0,8}", 1..4)) {
            let name = format!("_ZN{}17h0123456789abcdefE", parts.iter().map(|part| format!("{}{part}", part.len())).collect::<String>());
            proptest::prop_assert_eq!(demangle(name.as_bytes(), Detail::Name), Some(format!("{:#}", rustc_demangle::demangle(&name))));
        }
    }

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
