//! Takes a snapshot of a running process and lets it carry on.

use nix::errno::Errno;

use super::proc::ThreadStatus;
use super::ptrace::{self, NO_SIGNAL, Status, Tid};
use super::snapshot;
use crate::target::Capture;
use crate::{Error, Result};

/// Detaches from its threads when dropped.
struct Attached(Vec<(Tid, Status)>);

impl Drop for Attached {
    fn drop(&mut self) {
        for &(thread, status) in &self.0 {
            // A signal that arrived at that very moment must not be lost.
            thread.detach(if let Status::Signal(signal) = status { signal } else { NO_SIGNAL });
        }
    }
}

pub(in crate::target) fn attach(pid: u32) -> Result<Capture> {
    let fail = |cause: String| Error::new(format!("process {pid}"), cause);
    let status = i32::try_from(pid).ok().and_then(|pid| ThreadStatus::read(Tid(pid)));
    let Some((process, status)) = status.and_then(|status| Some((status.process()?, status))) else {
        return Err(fail("no such process".into()));
    };
    let mut refusal = None;
    let stopped = snapshot::stop_threads(process, None, |thread| {
        let result = thread.seize(0).and_then(|()| thread.interrupt());
        let has_ended = || ThreadStatus::read(thread).is_none_or(|status| status.has_ended());
        refusal = refusal.or(result.err().filter(|&errno| errno != Errno::ESRCH && !has_ended()));
        result.is_ok()
    });
    let guard = Attached(stopped.statuses.clone());
    match refusal {
        Some(errno) => Err(fail(ptrace::explain_refusal(errno, status.tracer()))),
        None => snapshot::capture(process, None, &stopped, guard),
    }
}
