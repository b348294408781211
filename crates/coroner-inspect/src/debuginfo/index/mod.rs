//! The symbol index: the answer for every address of a binary, packed into one file that is used as
//! it is mapped. `docs/index-format.md` gives the format to the byte.

mod cache;
mod format;
mod lookup;
mod read;
mod write;

pub(super) use format::MAGIC;
pub(super) use read::Index;
