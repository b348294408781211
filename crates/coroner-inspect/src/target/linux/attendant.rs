//! What a profiler needs of the watcher.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::io;
use std::rc::Rc;
use std::time::Duration;

use coroner_core::profiling::call::{self, Call, Request};

use super::proc::{self, ProcessMemory, ThreadStatus};
use super::ptrace::{RawSignalInfo, Status, Tid};
use super::{Event, snapshot};
use crate::bytes::uint_at;
use crate::target::live::Live;
use crate::{Result, SearchPaths, Target, Thread};

/// Accompanies a watched program.
#[doc(hidden)]
pub trait Attendant {
    /// Whether it is told of the end of each thread and process, and may be called on.
    const IS_PROFILER: bool = true;

    fn observe(&mut self, event: Event);

    /// What to add to the program's environment.
    fn environment(&self) -> Vec<(OsString, OsString)> {
        Vec::new()
    }

    /// Before the program is executed. `refusal` says why it cannot be traced. After an error it is not run.
    fn prepare(&mut self, _program: Tid, refusal: Option<String>) -> io::Result<()> {
        refusal
            .into_iter()
            .for_each(|reason| self.observe(Event::Problem(format!("the program runs unwatched: {reason}"))));
        Ok(())
    }

    /// Is called often, and returns the longest time until it must be again.
    fn tick(&mut self) -> Option<Duration> {
        None
    }

    /// Sees each change of a thread, before that goes on.
    fn see(&mut self, _thread: Tid, _status: Status) {}

    /// Whether a fault is a crash although the program has a handler for it.
    fn condemns(&mut self, _thread: Tid, _fault: coroner_core::SignalInfo) -> bool {
        false
    }

    /// A process is ending of something else than a reported crash.
    fn part_with(&mut self, _scene: &mut Scene) {}

    fn answer(&mut self, _request: Request, _arguments: [u64; 2], _scene: &mut Scene) -> Option<u64> {
        None
    }
}

/// A process of which one thread is stopped.
#[doc(hidden)]
pub struct Scene<'a> {
    pub process: Tid,
    pub thread: Tid,
    pub(super) search: &'a SearchPaths,
    pub(super) backlog: &'a mut VecDeque<(Tid, Status)>,
}

impl Scene<'_> {
    /// Stops the other threads too, until the watcher's next turn. The one that was stopped comes first.
    pub fn capture(&mut self) -> Result<Target> {
        let mut waiting = Vec::new();
        let mut stopped = snapshot::stop_threads(self.process, Some(self.thread), |other| {
            let known = self.backlog.iter().find(|&&(thread, _)| thread == other);
            waiting.extend(known);
            known.is_none() && other.interrupt().is_ok()
        });
        self.backlog.extend(&stopped.statuses);
        stopped.statuses.splice(..0, [(self.thread, Status::Paused)].into_iter().chain(waiting));
        Ok(Target::new(snapshot::capture(self.process, None, &stopped, ())?, self.search))
    }

    /// Returns whether all was written. It cannot write what the program could not.
    pub fn write(&self, address: u64, bytes: &[u8]) -> bool {
        let local = libc::iovec { iov_base: bytes.as_ptr().cast_mut().cast(), iov_len: bytes.len() };
        let remote = libc::iovec { iov_base: std::ptr::without_provenance_mut(address as usize), ..local };
        // SAFETY: of this process, the kernel only reads `bytes`.
        unsafe { libc::process_vm_writev(self.thread.0, &local, 1, &remote, 1, 0) == bytes.len() as isize }
    }

    /// Whether the whole process goes with the thread, which is ending.
    pub(super) fn is_ending(&self) -> bool {
        let call = proc::read(self.thread, "syscall").unwrap_or_default();
        let has_ended =
            |other| other == self.thread || ThreadStatus::read(other).is_none_or(|status| status.has_ended());
        !call.starts_with(format!("{} ", libc::SYS_exit).as_bytes())
            || proc::threads(self.process).into_iter().all(has_ended)
    }

    /// Deals with the signal that the thread is about to get, if that is a call. Returns whether it was.
    pub(super) fn take_call(&mut self, info: &RawSignalInfo, attendant: &mut impl Attendant) -> bool {
        let [mark, code, address] = [0, 8, 24].map(|offset| uint_at(&info.0, offset, 8).unwrap_or(0));
        if [mark, code] != call::MARK {
            return false;
        }
        let answer = memory_of(self.thread)
            .and_then(|memory| Call::read(&memory, address))
            .and_then(|call| attendant.answer(Request::from_number(call.request)?, [call.first, call.second], self));
        answer.into_iter().for_each(|answer| _ = self.write(address, &answer.saturating_add(1).to_le_bytes()));
        true
    }
}

/// Each page is read once, so this is for a moment's use.
pub fn memory_of(thread: Tid) -> Option<impl coroner_core::Memory> {
    ProcessMemory::open(thread, ()).ok()
}

impl Target {
    /// The modules and memory of a process that need not be stopped. It has no registers.
    #[doc(hidden)]
    pub fn glimpse(thread: Tid, search: &SearchPaths) -> Option<Self> {
        let (pid, auxv) = (ThreadStatus::read(thread)?.own_process_id()?.0 as u32, proc::read(thread, "auxv").ok()?);
        let live = Live { arch: snapshot::host_arch()?, pid, command: String::new(), auxv, is_local: true };
        let (maps, memory) = (proc::read(thread, "maps").ok()?, Rc::new(memory_of(thread)?));
        Some(Self::live(live, Thread::blank(thread.0 as u32, 0), Some(&maps), memory, search))
    }
}
