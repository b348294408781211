//! Filters that turn addresses in text into functions and lines.

mod addr2line;
mod annotate;
mod batches;
mod mention;
mod modules;

pub use addr2line::Addr2Line;
pub use annotate::annotate;
