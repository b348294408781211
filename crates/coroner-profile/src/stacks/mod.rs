//! Stacks from any number of processes. Addresses are recorded now, and named later.

mod code;
mod generated;
mod layout;
mod tree;

pub(crate) use code::{Code, Frame, Place};
pub(crate) use layout::{Layout, Mapping, mappings};
pub(crate) use tree::{CallTree, FunctionTree, Node};
