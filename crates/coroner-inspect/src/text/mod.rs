//! Text on its way in and out.

mod fields;
mod raw;
mod safe;
mod saved;
mod words;

pub(crate) use fields::{Word, address, hex_bytes, pairs};
pub use raw::{hex, parse_hex, replaced, unhex};
pub(crate) use raw::{lossy, path_from_bytes, until_nul};
pub(crate) use safe::shell_word;
pub use safe::{command_line, printable, quoted, terminal_safe_json, without_escapes};
pub use saved::read_saved;
pub(crate) use saved::{decoded, plain_lines};
pub use words::{byte_size, count, date};
