//! Readable names, as far as a signal handler can afford them.

use crate::os::leading_number;
use crate::out::{Foreign, Out, Show};

pub(crate) struct Demangled<'a>(pub &'a [u8]);

impl Show for Demangled<'_> {
    fn show(&self, out: &mut Out) {
        #[cfg(feature = "std")]
        if rust(self.0, out).is_some() {
            return;
        }
        if components(self.0, &mut |_| {}).is_none() {
            return Foreign(self.0).show(out);
        }
        let mut separator = "";
        components(self.0, &mut |part| put!(out, core::mem::replace(&mut separator, "::"), Foreign(part)));
    }
}

#[cfg(feature = "std")]
fn rust(name: &[u8], out: &mut Out) -> Option<()> {
    struct Adapter<'a, 'b>(&'a mut Out<'b>);
    impl core::fmt::Write for Adapter<'_, '_> {
        fn write_str(&mut self, text: &str) -> core::fmt::Result {
            Foreign(text.as_bytes()).show(self.0);
            Ok(())
        }
    }
    let name = rustc_demangle::try_demangle(str::from_utf8(name).ok()?).ok()?;
    _ = core::fmt::write(&mut Adapter(out), format_args!("{name:#}"));
    Some(())
}

/// The parts of a C++ name without templates or operators. Any other is left mangled rather than wrong.
fn components(name: &[u8], visit: &mut dyn FnMut(&[u8])) -> Option<()> {
    let rest = name.strip_prefix(b"_Z")?;
    let nested = rest.strip_prefix(b"NK").or_else(|| rest.strip_prefix(b"N"));
    let mut rest = nested.unwrap_or(rest);
    if let Some(after) = rest.strip_prefix(b"St") {
        visit(b"std");
        rest = after;
    }
    loop {
        rest = rest.strip_prefix(b"L").unwrap_or(rest);
        let length = leading_number(rest, 10)?;
        let (part, after) = rest.get(length.checked_ilog10()? as usize + 1..)?.split_at_checked(length as usize)?;
        let is_rust_hash = length == 17 && part.starts_with(b"h") && after.starts_with(b"E");
        if !is_rust_hash {
            visit(part);
        }
        if nested.is_none() || after.starts_with(b"E") {
            return Some(());
        }
        rest = after;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_names_are_demangled_and_others_are_kept() {
        for (mangled, expected) in [
            ("main", "main"),
            ("_ZL4walkP4Node", "walk"),
            ("_ZNK2ir5Block4sizeEv", "ir::Block::size"),
            ("_ZSt9terminatev", "std::terminate"),
            ("_ZN3BoxIiE3getEv", "_ZN3BoxIiE3getEv"),
            ("_ZN99shortE", "_ZN99shortE"),
        ] {
            assert_eq!(crate::out::join(&mut [0; 64], &[&Demangled(mangled.as_bytes())]), expected.as_bytes());
        }
    }
}
