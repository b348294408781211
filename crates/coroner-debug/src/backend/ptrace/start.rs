//! Starts a program under ptrace, or attaches to one.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use coroner_inspect::engine::{self, NO_SIGNAL, ThreadStatus, Tid, explain_refusal};
use nix::errno::Errno;
use nix::sys::personality::{self, Persona};

use super::{Process, Tracee, mailbox};
use crate::backend::Why;
use crate::{Error, Result};

const OPTIONS: i32 = libc::PTRACE_O_TRACECLONE
    | libc::PTRACE_O_TRACEFORK
    | libc::PTRACE_O_TRACEVFORK
    | libc::PTRACE_O_TRACEVFORKDONE
    | libc::PTRACE_O_TRACEEXEC
    | libc::PTRACE_O_TRACEEXIT;

/// How to start a program.
#[derive(Clone, Default)]
pub(crate) struct Launch {
    /// With the program first.
    pub command: Vec<OsString>,
    pub directory: Option<PathBuf>,
    pub environment: Vec<(String, Option<String>)>,
    /// Standard input, output and error, where they are not ours.
    pub streams: [Option<std::sync::Arc<File>>; 3],
}

impl Launch {
    fn prepare(&self) -> io::Result<Command> {
        let program = Path::new(self.command.first().ok_or(io::Error::other("no program is named"))?);
        // As in gdb, a bare name is first sought here.
        let is_here = program.is_file() && (self.directory.is_some() || program.components().count() == 1);
        let mut command = Command::new(if is_here { std::path::absolute(program)? } else { program.to_owned() });
        command.args(&self.command[1..]);
        self.directory.iter().for_each(|directory| _ = command.current_dir(directory));
        for (name, value) in &self.environment {
            if let Some(value) = value {
                command.env(name, value)
            } else {
                command.env_remove(name)
            };
        }
        for (stream, set) in self.streams.iter().zip([Command::stdin::<File>, Command::stdout, Command::stderr]) {
            if let Some(stream) = stream {
                set(&mut command, stream.try_clone()?);
            }
        }
        Ok(command)
    }
}

impl Process {
    /// Stopped before its first instruction.
    pub fn launch(launch: &Launch) -> Result<Self> {
        mailbox::prepare();
        let fail = |error: io::Error| {
            Error::of(launch.command.first().map_or("".into(), |name| name.to_string_lossy()), error)
        };
        let mut command = launch.prepare().map_err(fail)?;
        let (mut ours, theirs) = std::os::unix::net::UnixStream::pair().map_err(fail)?;
        // SAFETY: the child makes only system calls.
        unsafe {
            command.pre_exec(move || {
                // Addresses are then the same from run to run.
                _ = personality::get().and_then(|old| personality::set(old | Persona::ADDR_NO_RANDOMIZE));
                (&theirs).write_all(&std::process::id().to_ne_bytes()).and_then(|()| (&theirs).read_exact(&mut [0]))
            });
        }
        // `spawn` returns only after the exec, and the child must be seized before that.
        let spawner = std::thread::spawn(move || command.spawn().map(drop));
        let mut id = [0; 4];
        let failure = |spawner: std::thread::JoinHandle<io::Result<()>>| match spawner.join() {
            Ok(Err(error)) => fail(error),
            _ => fail(io::Error::other("was killed before it started")),
        };
        if ours.read_exact(&mut id).is_err() {
            return Err(failure(spawner));
        }
        let id = Tid(i32::from_ne_bytes(id));
        // If the exec fails, `spawn` waits for the child, and would take a stop at its exit for the end.
        if let Err(errno) = id.seize(libc::PTRACE_O_TRACEEXEC | libc::PTRACE_O_EXITKILL) {
            id.kill(coroner_inspect::Signal(libc::SIGKILL));
            return Err(explain_refusal(errno, ThreadStatus::read(id).and_then(|status| status.tracer())).into());
        }
        ours.write_all(&[1]).map_err(fail)?;
        while !ThreadStatus::read(id).is_none_or(|status| status.has_ended()) {
            let flags = nix::sys::wait::WaitPidFlag::WSTOPPED | nix::sys::wait::WaitPidFlag::WNOHANG;
            match nix::sys::wait::waitid(nix::sys::wait::Id::Pid(nix::unistd::Pid::from_raw(id.0)), flags) {
                Ok(nix::sys::wait::WaitStatus::PtraceEvent(_, _, libc::PTRACE_EVENT_EXEC)) => {
                    let options = nix::sys::ptrace::Options::from_bits_retain(OPTIONS | libc::PTRACE_O_EXITKILL);
                    nix::sys::ptrace::setoptions(nix::unistd::Pid::from_raw(id.0), options)
                        .map_err(|errno| fail(errno.into()))?;
                    let mut process = Self::new(id, true)?;
                    process.threads.insert(id, Tracee { pending: Some(Why::Interrupted), ..Tracee::default() });
                    return Ok(process);
                }
                Ok(nix::sys::wait::WaitStatus::StillAlive) => std::thread::sleep(Duration::from_micros(50)),
                _ => id.resume(NO_SIGNAL),
            }
        }
        Err(failure(spawner))
    }

    pub fn attach(pid: u32) -> Result<Self> {
        mailbox::prepare();
        let status = i32::try_from(pid).ok().and_then(|pid| ThreadStatus::read(Tid(pid)));
        let (id, status) = status
            .and_then(|status| Some((status.process()?, status)))
            .ok_or_else(|| format!("process {pid}: no such process"))?;
        let refusal = |errno| Error::from(format!("process {pid}: {}", explain_refusal(errno, status.tracer())));
        let has_ended = |thread| ThreadStatus::read(thread).is_none_or(|status| status.has_ended());
        let alive = engine::threads(id)
            .into_iter()
            .find(|&thread| !has_ended(thread))
            .ok_or_else(|| format!("process {pid} has ended"))?;
        let mut process = Self::new(alive, false).map_err(|_| refusal(Errno::EPERM))?;
        process.id = id;
        // Threads that still run may start more.
        loop {
            let new: Vec<_> = engine::threads(id)
                .into_iter()
                .filter(|thread| !process.threads.contains_key(thread) && !has_ended(*thread))
                .collect();
            if new.is_empty() {
                process.wants_pause = true;
                return Ok(process);
            }
            for thread in new {
                // One that a seized thread has started is ours already.
                let is_ours = || {
                    ThreadStatus::read(thread).and_then(|status| status.tracer())
                        == Some(Tid(nix::unistd::gettid().as_raw()))
                };
                match thread.seize(OPTIONS) {
                    Err(_) if has_ended(thread) => {}
                    Err(errno) if process.threads.is_empty() || !is_ours() => return Err(refusal(errno)),
                    _ => _ = process.threads.insert(thread, Tracee { is_running: true, ..Tracee::default() }),
                }
            }
            process.halt_all();
        }
    }
}
