//! Turns C++ and Rust linkage names into source names.

use std::fmt::{self, Write};

use cpp_demangle::{DemangleOptions, Symbol};

/// Substitutions let a short mangled name expand exponentially.
const MAX_LENGTH: usize = 64 << 10;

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
        Detail::Name => (without_clone_suffix(name), DemangleOptions::new().no_params().no_return_type()),
        Detail::Signature => (name, DemangleOptions::new()),
    };
    Symbol::new(name).ok()?.structured_demangle(&mut out, &options).ok().map(|()| out.0)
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
