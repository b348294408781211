//! Runs programs: breakpoints, steps, and what their stops mean.

mod breakpoint;
mod hooks;
mod inferior;
mod inspect;
mod judge;
mod plan;
mod session;
mod traps;

pub(crate) use breakpoint::{Breakpoint, Location, Trigger};
pub(crate) use inferior::{Inferior, Reason, State, Stop};
pub(crate) use inspect::FrameId;
pub(crate) use judge::signal_name;
pub(crate) use plan::Motion;
pub(crate) use session::{Session, Source};
