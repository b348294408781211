//! The profilers behind `coroner profile` and `coroner heap`.
//!
//! Each takes over the calling process as [`coroner_inspect::watch`] does, and keeps the debug info that it opens
//! for as long as that lasts.

mod heap;
mod page;
mod stacks;
mod time;
mod watching;

pub use heap::{HeapFormat, HeapOptions, HeapProfile, track_heap};
pub use time::{EVENT_NAMES, Profile, ProfileFormat, ProfileOptions, profile_command, profile_process};
