//! Live processes, through ptrace and `/proc`.

mod attach;
pub(crate) mod attendant;
mod job_control;
mod parent;
pub(crate) mod proc;
pub(crate) mod ptrace;
pub(crate) mod snapshot;
mod spawn;
pub(crate) mod watch;

pub(super) use attach::attach;
pub(crate) use parent::Parent;
pub use watch::{Ending, Event, watch};
