//! Stops every thread of a process and captures it.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::{Duration, Instant};

use coroner_core::{Arch, SignalInfo};

use super::proc::{self, ProcessMemory, ThreadStatus};
use super::ptrace::{self, Status, Tid};
use crate::error::describe_io;
use crate::target::auxv::Auxv;
use crate::target::{Capture, Origin, Thread};
use crate::text::lossy;
use crate::{Error, Result};

/// A thread in uninterruptible sleep cannot be stopped.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);

const NT_PRSTATUS: usize = 1;
const NT_FPREGSET: usize = 2;
const NT_X86_XSTATE: usize = 0x202;
const NT_ARM_TLS: usize = 0x401;

#[doc(hidden)]
pub fn host_arch() -> Option<Arch> {
    [Arch::X86_64, Arch::AArch64, Arch::RiscV64].into_iter().find(|arch| arch.name() == std::env::consts::ARCH)
}

/// The threads that `stop_threads` dealt with.
#[derive(Default)]
pub(super) struct Stopped {
    /// What each reported. Whoever stopped them must act on it to let them go on.
    pub statuses: Vec<(Tid, Status)>,
    pub stuck: Vec<Tid>,
}

/// Calls `interrupt` on each thread but `except`, and waits for those for which it returns true.
pub(super) fn stop_threads(process: Tid, except: Option<Tid>, mut interrupt: impl FnMut(Tid) -> bool) -> Stopped {
    let mut stopped = Stopped::default();
    let mut seen: BTreeSet<_> = except.into_iter().collect();
    let deadline = Instant::now() + STOP_TIMEOUT;
    loop {
        // Threads that still run may start more.
        let new: Vec<_> = proc::threads(process).into_iter().filter(|&thread| seen.insert(thread)).collect();
        let is_settled = new.is_empty() && stopped.stuck.is_empty();
        stopped.stuck.extend(new.into_iter().filter(|&thread| interrupt(thread)));
        stopped.stuck.retain(|&thread| match ptrace::poll(Some(thread)) {
            Ok(Some(change)) => {
                stopped.statuses.push(change);
                false
            }
            // A main thread that has exited reports nothing until the others have too.
            Ok(None) => thread != process || ThreadStatus::read(thread).is_some_and(|status| !status.has_ended()),
            Err(_) => false,
        });
        if is_settled || Instant::now() > deadline {
            stopped.statuses.sort_by_key(|&(thread, _)| (thread != process, thread));
            return stopped;
        }
        if !stopped.stuck.is_empty() {
            std::thread::sleep(Duration::from_micros(100));
        }
    }
}

/// A stopped thread's general-purpose registers alone.
pub fn read_registers(id: Tid) -> Option<Thread> {
    Thread::new(id.0 as u32, host_arch()?, &id.register_set(NT_PRSTATUS)?)
}

#[doc(hidden)]
pub fn read_thread(id: Tid) -> Option<Thread> {
    let mut thread = read_registers(id)?;
    thread.name = std::fs::read(format!("/proc/{id}/task/{id}/comm")).ok().map(|name| lossy(name.trim_ascii_end()));
    // The extended state starts like the plain one, and adds the upper halves of the AVX registers.
    let extended = (host_arch() == Some(Arch::X86_64)).then(|| id.register_set(NT_X86_XSTATE)).flatten();
    thread.vector_set = extended.or_else(|| id.register_set(NT_FPREGSET)).unwrap_or_default();
    if host_arch() == Some(Arch::AArch64) {
        thread.thread_pointer = id.register_set(NT_ARM_TLS).map(|set| crate::bytes::uint(&set));
    }
    Some(thread)
}

/// Captures a stopped process. `crashed` is a thread that is not in `stopped`, with its signal.
/// `guard` is dropped once the memory is no longer needed.
pub(super) fn capture(
    process: Tid,
    crashed: Option<(Tid, SignalInfo)>,
    stopped: &Stopped,
    guard: impl Sized + 'static,
) -> Result<Capture> {
    let fail = |cause: &str| Error::new(format!("process {process}"), cause);
    let others = stopped.statuses.iter().filter(|(_, status)| !status.is_end()).map(|&(thread, _)| thread);
    let ids: Vec<_> = crashed.map(|(thread, _)| thread).into_iter().chain(others).collect();
    let first = *ids
        .first()
        .ok_or_else(|| fail("has no thread that can be stopped: it has ended, or is in uninterruptible sleep"))?;
    let unsupported = || fail("is not a 64-bit x86, Arm or RISC-V program, or has just been killed");
    let mut threads = vec![read_thread(first).ok_or_else(unsupported)?];
    threads.extend(ids[1..].iter().copied().filter_map(read_thread));
    let unreadable = |error| fail(&format!("its memory cannot be read: {}", describe_io(&error)));
    Ok(Capture {
        pid: ThreadStatus::read(first).and_then(|status| status.own_process_id()).unwrap_or(process).0 as u32,
        command: crate::text::command_line(&proc::read(first, "cmdline").unwrap_or_default()),
        threads,
        signal: crashed.map(|(_, info)| info),
        map: proc::memory_map(first).map_err(unreadable)?,
        auxv: Auxv::parse(&proc::read(first, "auxv").unwrap_or_default()),

        warnings: stopped
            .stuck
            .iter()
            .map(|thread| format!("thread {thread} is in uninterruptible sleep and is left out"))
            .collect(),
        ..Capture::new(
            Origin::Process,
            host_arch().ok_or_else(unsupported)?,
            Rc::new(ProcessMemory::open(first, guard).map_err(unreadable)?),
        )
    })
}
