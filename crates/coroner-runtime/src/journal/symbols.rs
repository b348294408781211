//! Names for code that no symbol table has, such as a JIT's.

use core::sync::atomic::Ordering::Relaxed;

use coroner_core::Memory;
use coroner_core::journal::layout::SymbolSlot;
use coroner_core::journal::{Journal, Symbol, Text};

use super::{JOURNAL, push};
use crate::os::pages;

const MAX_NAME: usize = 1024;

/// Names the `size` bytes of code at `address` in backtraces and reports, and returns whether there
/// was memory to do so. With a size of 0, the name holds up to the next one. A later name wins.
pub fn register_symbol(address: *const u8, size: usize, name: &str) -> bool {
    register(address as u64, size as u64, name.as_bytes()).is_some()
}

pub(crate) fn register(address: u64, size: u64, name: &[u8]) -> Option<()> {
    let name = pages::keep(&[name.get(..MAX_NAME).unwrap_or(name)])?;
    // SAFETY: the memory is aligned, zeroed and ours for good.
    let slot = unsafe { &*pages::allocate(size_of::<SymbolSlot>())?.as_mut_ptr().cast::<SymbolSlot>() };
    slot.address.store(address, Relaxed);
    slot.size.store(size, Relaxed);
    slot.name.store(Text::terminated(name).0, Relaxed);
    push(&JOURNAL.symbols, &slot.next);
    Some(())
}

pub(crate) fn find(memory: &dyn Memory, address: u64) -> Option<Symbol> {
    Symbol::find(Journal::new(memory, super::address()).symbols(), address)
}
