//! Keeps the watcher invisible: signals meant for the program reach it once, and when the program
//! stops or is killed, the shell sees the same happen to the watcher.

use std::mem::MaybeUninit;
use std::time::{Duration, Instant};

use coroner_core::{Signal, SignalInfo};
use nix::sys::signal::{self, SigHandler, SigSet, SigmaskHow};

use super::proc::ThreadStatus;
use super::ptrace::{RawSignalInfo, Tid};

const CONT: Signal = Signal(libc::SIGCONT);
/// A signal sent to the whole process group reaches the program and the watcher within this time.
const SAME_SEND: Duration = Duration::from_millis(250);
const WAKE_POLL: Duration = Duration::from_millis(50);

/// While this lives, every signal to the calling thread waits for `next`.
pub(super) struct Signals {
    old_mask: SigSet,
    old_child_handler: SigHandler,
}

impl Signals {
    pub fn block() -> nix::Result<Self> {
        let old_mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        // An ignored SIGCHLD is never sent, and the program's exit status would be thrown away.
        // SAFETY: the default action runs no code.
        let old_child_handler = unsafe { signal::signal(signal::SIGCHLD, SigHandler::SigDfl) }?;
        Ok(Self { old_mask, old_child_handler })
    }

    /// Puts back what the process had before. Safe to call between fork and exec.
    pub fn restore(&self) {
        // SAFETY: it is the handler that was installed before.
        _ = unsafe { signal::signal(signal::SIGCHLD, self.old_child_handler) };
        _ = self.old_mask.thread_set_mask();
    }

    /// Waits for a signal. `None` if the time runs out first.
    pub fn next(&self, timeout: Option<Duration>) -> Option<RawSignalInfo> {
        let mut info = RawSignalInfo([0; 128]);
        let timeout = timeout.map(|timeout| *nix::sys::time::TimeSpec::from(timeout).as_ref());
        let timeout = timeout.as_ref().map_or(std::ptr::null(), std::ptr::from_ref);
        // SAFETY: `info` has the size and alignment of a `siginfo_t`; `timeout` is null or valid.
        (unsafe { libc::sigtimedwait(SigSet::all().as_ref(), (&raw mut info).cast(), timeout) } > 0).then_some(info)
    }
}

impl Drop for Signals {
    fn drop(&mut self) {
        // What is still pending was meant for the program, which is gone.
        while self.next(Some(Duration::ZERO)).is_some() {}
        self.restore();
    }
}

/// Passes signals on to the program.
#[derive(Default)]
pub(super) struct Relay {
    /// What was passed on and has not arrived yet, as it was first sent.
    in_flight: Vec<RawSignalInfo>,
    /// What the program lately got straight from the sender.
    direct: Vec<(SignalInfo, Instant)>,
}

impl Relay {
    /// Deals with a signal that the watcher received.
    pub fn forward(&mut self, raw: RawSignalInfo, program: Tid) {
        let Some(info) = SignalInfo::parse(&raw.0) else { return };
        let is_own = info.sender == Some(std::process::id());
        // A terminal signals the whole foreground group, but tells only the session leader of a hang-up.
        let is_for_us_alone = match info.signal.0 {
            libc::SIGHUP => nix::unistd::getsid(None) == Ok(nix::unistd::getpid()),
            other => other == libc::SIGALRM,
        };
        if !is_own && (info.was_sent() || is_for_us_alone) {
            self.in_flight.retain(|other| other.0[..4] != raw.0[..4]);
            self.in_flight.push(raw);
            program.kill(info.signal);
        }
    }

    /// Looks at a signal that `thread` is about to get, and returns whether it should get it.
    pub fn admit(&mut self, thread: Tid, raw: RawSignalInfo) -> bool {
        let Some(info) = SignalInfo::parse(&raw.0).filter(SignalInfo::was_sent) else {
            return true;
        };
        self.direct.retain(|(_, time)| time.elapsed() < SAME_SEND);
        let original = self.in_flight.iter().find(|other| other.0[..4] == raw.0[..4]);
        match original.filter(|_| info.sender == Some(std::process::id())) {
            Some(&original) => {
                thread.set_signal_info(original);
                let twin = self.direct.iter().position(|&(direct, _)| Some(direct) == SignalInfo::parse(&original.0));
                twin.map(|index| self.direct.remove(index)).is_none()
            }
            None => {
                self.direct.retain(|&(direct, _)| direct != info);
                self.direct.push((info, Instant::now()));
                true
            }
        }
    }
}

/// Takes the default action of `signal`, which is to stop or to die.
pub(super) fn suffer(signal: Signal) {
    let mut only = MaybeUninit::uninit();
    let mut old_mask = MaybeUninit::uninit();
    // SAFETY: each set is initialised by the call before its first use, and the handler that is put
    // back is the one that was there.
    unsafe {
        let old_handler = libc::signal(signal.0, libc::SIG_DFL);
        libc::sigemptyset(only.as_mut_ptr());
        libc::sigaddset(only.as_mut_ptr(), signal.0);
        libc::raise(signal.0);
        libc::pthread_sigmask(libc::SIG_UNBLOCK, only.as_ptr(), old_mask.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_SETMASK, old_mask.as_ptr(), std::ptr::null_mut());
        if old_handler != libc::SIG_ERR {
            libc::signal(signal.0, old_handler);
        }
    }
}

/// Stops the watcher as `program` has been stopped, until either is continued.
pub(super) fn stop_with(program: Tid, signal: Signal) {
    let watcher = Tid(std::process::id() as i32);
    // A traced program cannot go on without its watcher, so if the program alone is continued or
    // killed, something that is not stopped has to wake the watcher.
    // SAFETY: the child allocates, which glibc and musl allow after fork, and takes no other lock.
    let waker = match unsafe { nix::unistd::fork() } {
        Ok(nix::unistd::ForkResult::Parent { child }) => child,
        Ok(nix::unistd::ForkResult::Child) => {
            _ = nix::sys::prctl::set_pdeathsig(signal::SIGKILL);
            loop {
                std::thread::sleep(WAKE_POLL);
                if ThreadStatus::read(program).is_none_or(|status| status.has_ended() || status.has_pending(CONT)) {
                    watcher.kill(CONT);
                }
            }
        }
        Err(_) => return,
    };
    suffer(signal);
    _ = signal::kill(waker, signal::SIGKILL);
    _ = nix::sys::wait::waitpid(waker, None);
}
