//! Starts a program so that it is traced from its first instruction.

use std::ffi::{CString, OsString};
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::unistd::{self, ForkResult};

use super::job_control::Signals;
use super::proc::ThreadStatus;
use super::ptrace::{self, Tid};

const OPTIONS: i32 =
    libc::PTRACE_O_TRACEFORK | libc::PTRACE_O_TRACEVFORK | libc::PTRACE_O_TRACECLONE | libc::PTRACE_O_TRACEEXEC;

pub(super) struct Child {
    pub id: Tid,
    /// Holds an `errno` if the program could not be executed.
    exec_failure: File,
}

impl Child {
    /// Call this only after the child has ended.
    pub fn exec_error(mut self) -> Option<io::Error> {
        let mut errno = [0; 4];
        self.exec_failure.read_exact(&mut errno).ok()?;
        Some(io::Error::from_raw_os_error(i32::from_ne_bytes(errno)))
    }
}

/// `prepare` comes before the program is executed, and is told why the child cannot be traced, if so.
pub(super) fn spawn(
    command: &[OsString],
    additions: &[(OsString, OsString)],
    stops_at_exit: bool,
    signals: &Signals,
    prepare: impl FnOnce(Tid, Option<String>) -> io::Result<()>,
) -> io::Result<Child> {
    let inherited = std::env::vars_os().filter(|(name, _)| additions.iter().all(|(added, _)| added != name));
    let entry = |(name, value): (OsString, OsString)| CString::new([name.as_bytes(), b"=", value.as_bytes()].concat());
    let environment = inherited.chain(additions.iter().cloned()).map(entry).collect::<Result<Vec<_>, _>>()?;
    let variables: Vec<_> = environment.iter().map(|entry| entry.as_ptr()).chain([std::ptr::null()]).collect();
    let arguments = command.iter().map(|word| CString::new(word.as_bytes())).collect::<Result<Vec<_>, _>>()?;
    let program = arguments.first().ok_or(io::ErrorKind::InvalidInput)?;
    let pointers: Vec<_> = arguments.iter().map(|word| word.as_ptr()).chain([std::ptr::null()]).collect();
    let (gate, gate_holder) = unistd::pipe2(OFlag::O_CLOEXEC)?;
    let (failure_reader, failure_writer) = unistd::pipe2(OFlag::O_CLOEXEC)?;

    // SAFETY: the child makes only async-signal-safe calls, on memory prepared above.
    match unsafe { unistd::fork() }? {
        ForkResult::Child => {
            // Killing the watcher must kill the program, as it would without a watcher in between.
            _ = nix::sys::prctl::set_pdeathsig(nix::sys::signal::SIGKILL);
            drop(gate_holder);
            while unistd::read(&gate, &mut [0]) == Err(Errno::EINTR) {}
            signals.restore();
            // SAFETY: all are NUL-terminated and outlive the call.
            unsafe { libc::execvpe(program.as_ptr(), pointers.as_ptr(), variables.as_ptr()) };
            _ = unistd::write(&failure_writer, &Errno::last_raw().to_ne_bytes());
            // SAFETY: it ends the child without running anything of the parent's.
            unsafe { libc::_exit(127) }
        }
        ForkResult::Parent { child } => {
            let id = Tid(child.as_raw());
            let refusal = id.seize(OPTIONS | if stops_at_exit { libc::PTRACE_O_TRACEEXIT } else { 0 }).err();
            let explain =
                |errno| ptrace::explain_refusal(errno, ThreadStatus::read(id).and_then(|status| status.tracer()));
            prepare(id, refusal.map(explain)).inspect_err(|_| id.kill(coroner_core::Signal(libc::SIGKILL)))?;
            Ok(Child { id, exec_failure: failure_reader.into() })
        }
    }
}
