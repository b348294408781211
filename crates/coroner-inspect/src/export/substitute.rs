//! Takes from a binary the symbols and unwind rules that a dump's frames need.

use crate::debuginfo::image::Substitute;
use crate::text::lossy;
use crate::{FileAddress, Module};

/// Symbols that the diagnosis asks the C library for by name.
const WANTED_NAMES: [&str; 1] = ["__abort_msg"];

/// `code` is where the frames are, in order.
pub(super) fn of(module: &Module, code: &[u64]) -> Option<Substitute> {
    let Some(info) = module.debug_info_if_sought().flatten() else { return module.substitute().cloned() };
    if module.is_generated() {
        return Some(Substitute { file: info.binary().data().to_vec(), ..Substitute::default() });
    }
    let own = &code[code.partition_point(|&address| address < module.range().start)
        ..code.partition_point(|&address| address < module.range().end)];
    let addresses: Vec<_> = own.iter().map(|&address| module.file_address(address)).collect();
    let named = WANTED_NAMES
        .iter()
        .filter(|_| module.is_c_library())
        .filter_map(|name| Some(FileAddress(info.symbol_named(name.as_bytes())?.address)));
    let record = |address: FileAddress| {
        let found = info.symbol_at(address)?;
        // One without a size reaches to the next, which is not kept.
        Some((
            found.symbol.address,
            found.symbol.size.max(address.0 - found.symbol.address + 1),
            found.symbol.is_code(),
            lossy(found.name),
        ))
    };
    let mut symbols: Vec<_> = addresses.iter().copied().chain(named).filter_map(record).collect();
    symbols.dedup();
    Some(Substitute { symbols, unwind_tables: info.partial_unwind_tables(&addresses), file: Vec::new() })
}
