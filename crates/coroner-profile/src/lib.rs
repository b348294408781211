//! The profilers behind `coroner profile` and `coroner heap`.
//!
//! Each takes over the calling process as [`coroner_inspect::watch`] does, and keeps the debug info that it opens
//! for as long as that lasts.
//!
//! ```no_run
//! use coroner_profile::{ProfileFormat, ProfileOptions, profile_command};
//!
//! let (_ending, profile) = profile_command(&["./program".into()], &ProfileOptions::default(), |_crash| {})?;
//! print!("{}", profile.render(ProfileFormat::Folded));
//! # Ok::<(), std::io::Error>(())
//! ```

mod heap;
mod page;
mod stacks;
mod time;
mod watching;

pub use heap::{HeapFormat, HeapOptions, HeapProfile, track_heap};
pub use time::{EVENT_NAMES, Profile, ProfileFormat, ProfileOptions, profile_command, profile_process};
