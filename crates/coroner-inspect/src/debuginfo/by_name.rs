//! Finds functions by the names that people type.

use std::sync::atomic::{AtomicUsize, Ordering};

use gimli::constants as dw;

use super::demangle::{Detail, demangle, without_clone_suffix};
use super::{DebugInfo, FileAddress, Function};
use crate::parallel::on_all_cores;
use crate::text::lossy;

fn without_type_arguments(name: &str) -> String {
    let mut depth = 0u32;
    let is_outside = |&character: &char| {
        depth += u32::from(character == '<');
        let is_outside = depth == 0;
        depth = depth.saturating_sub((character == '>').into());
        is_outside
    };
    name.chars().filter(is_outside).collect()
}

/// `wanted` may leave out namespaces from the front, and type arguments.
fn is_meant(full: &str, wanted: &str) -> bool {
    let fits = |name: &str| name.strip_suffix(wanted).is_some_and(|front| front.is_empty() || front.ends_with("::"));
    // Rust calls a trait's method `<Type as Trait>::method`.
    let of_type = || Some(format!("{}::{}", full.strip_prefix('<')?.split_once(" as ")?.0, full.rsplit_once("::")?.1));
    fits(full)
        || fits(without_type_arguments(full).trim_end_matches(':'))
        || of_type().is_some_and(|name| fits(&without_type_arguments(&name)))
}

impl DebugInfo {
    /// The entries of the functions, and the starts and identities of their inlined copies.
    pub(crate) fn functions_called(
        &self,
        wanted: &str,
        with_copies: bool,
    ) -> (Vec<FileAddress>, Vec<(FileAddress, usize)>) {
        let (name, has_parameters) = wanted
            .split_once('(')
            .filter(|(name, _)| !name.ends_with("operator"))
            .map_or((wanted, false), |(name, _)| (name, true));
        let bare = without_type_arguments(name);
        let last = bare.trim_end_matches(':').rsplit("::").next().unwrap_or_default();
        // Destructors and operators are mangled without their spelling.
        let finder =
            memchr::memmem::Finder::new(if last.starts_with("operator") { "_Z" } else { last.trim_start_matches('~') });
        let is_wanted = |mangled: &[u8]| {
            let plain = without_clone_suffix(mangled);
            let is_piece = [&b".cold"[..], b".part"]
                .iter()
                .any(|suffix| memchr::memmem::find(&mangled[plain.len()..], suffix).is_some());
            let detail = if has_parameters { Detail::Signature } else { Detail::Name };
            !is_piece
                && (plain == wanted.as_bytes() || demangle(plain, detail).is_some_and(|full| is_meant(&full, wanted)))
        };
        let mut entries = Vec::new();
        for image in self.symbol_images() {
            let named = image
                .symbols()
                .iter()
                .filter(|symbol| symbol.is_code())
                .map(|symbol| (symbol.address, image.symbol_name(symbol)));
            entries.extend(
                named
                    .filter(|(_, name)| finder.find(name).is_some() && is_wanted(name))
                    .map(|(address, _)| FileAddress(address)),
            );
        }
        let Some(dwarf) = (with_copies && !has_parameters).then(|| self.dwarf()).flatten() else {
            return (entries, Vec::new());
        };
        let next = AtomicUsize::new(0);
        let search = || {
            let indices = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
                .take_while(|&index| index < dwarf.unit_count());
            let dies = indices
                .filter_map(|index| dwarf.code_unit(index))
                .flat_map(|unit| unit.all_scopes())
                .filter_map(|scope| scope.die());
            let is_it = |function: &Function| {
                function.die.name().is_some_and(|own| own.starts_with(last.as_bytes()))
                    && function.name().is_some_and(|full| is_meant(&full, wanted))
            };
            let start = |function: Function| {
                let (die, ranges) = (function.die, function.die.ranges());
                let stated =
                    die.address(dw::DW_AT_entry_pc).filter(|entry| ranges.iter().any(|range| range.contains(entry)));
                Some((
                    FileAddress(stated.or(ranges.first().map(|range| range.start))?),
                    function.is_inlined().then(|| die.identity()),
                ))
            };
            dies.map(|die| Function { die }).filter(is_it).filter_map(start).collect::<Vec<_>>()
        };
        let mut copies = Vec::new();
        for (start, scope) in on_all_cores(search).concat() {
            let is_piece =
                || self.symbol_at(start).is_some_and(|symbol| memchr::memmem::find(symbol.name, b".part").is_some());
            match scope {
                Some(scope) => copies.push((start, scope)),
                None => entries.extend(Some(start).filter(|_| !is_piece())),
            }
        }
        (entries, copies)
    }

    pub(crate) fn symbol_names_from(&self, prefix: &str) -> Vec<String> {
        let finder = memchr::memmem::Finder::new(prefix.split(':').next().unwrap_or_default());
        let names =
            self.symbol_images().flat_map(|image| image.symbols().iter().map(|symbol| image.symbol_name(symbol)));
        let shown = names.filter(|name| finder.find(name).is_some()).map(without_clone_suffix);
        shown
            .map(|name| demangle(name, Detail::Name).unwrap_or_else(|| lossy(name)))
            .filter(|name| name.starts_with(prefix))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::is_meant;

    #[test]
    fn namespaces_and_type_arguments_may_be_left_out() {
        for wanted in ["push", "Stack::push", "app::Stack<int>::push"] {
            assert!(is_meant("app::Stack<int>::push", wanted), "{wanted}");
        }
        assert!(is_meant("<app::Shape as core::fmt::Display>::fmt", "Shape::fmt") && is_meant("app::max::<u8>", "max"));
        assert!(!is_meant("app::Stack<int>::push", "ush") && !is_meant("app::Stack<int>::push", "Queue::push"));
    }
}
