//! The process's view of itself. Nothing here takes a lock or trusts a pointer.

mod demangle;
mod elf_file;
pub(crate) mod maps;
pub(crate) mod memory;
pub(crate) mod modules;
pub(crate) mod names;
pub(crate) mod space;
