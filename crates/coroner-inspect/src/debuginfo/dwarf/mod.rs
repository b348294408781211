//! Lazy access to DWARF: a unit is parsed when an address or a reference first leads to it.

mod audit;
mod die;
mod file;
mod lines;
mod outline;
mod program;
mod root;
mod scopes;
mod split;
mod statements;
mod tombstone;
mod unit;
mod walker;

pub(crate) use die::Die;
pub(crate) use outline::{NameKind, qualified_name};
pub(crate) use program::Dwarf;
pub(crate) use scopes::ScopeRef;
pub use statements::Statement;
pub(crate) use unit::{Language, UnitRef};

/// A part of a section. It is valid only while its [`Dwarf`] lives, so whatever holds one
/// borrows from that or is owned by it.
pub(crate) type Slice = gimli::EndianSlice<'static, gimli::LittleEndian>;
pub(crate) type AttributeValue = gimli::AttributeValue<Slice>;
pub(crate) type Expression = gimli::Expression<Slice>;
