//! Live processes, through ptrace and `/proc`.

mod attach;
mod job_control;
mod parent;
mod proc;
mod ptrace;
mod snapshot;
mod spawn;
mod watch;

pub(super) use attach::attach;
pub(crate) use parent::Parent;
pub use watch::{Ending, Event, watch};
