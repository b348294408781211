//! Runs a program and its children under ptrace, and captures each that is about to die of a crash.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::io;
use std::time::{Duration, Instant};

use coroner_core::{Signal, SignalInfo};
use rustc_hash::{FxHashMap, FxHashSet};

use super::attendant::{Attendant, Scene};
use super::job_control::{self, Relay, Signals};
use super::proc::ThreadStatus;
use super::ptrace::{self, NO_SIGNAL, Status, Tid};
use super::{snapshot, spawn};
use crate::target::HandledFault;
use crate::{SearchPaths, Target};

/// How long the program's other threads and children get to stop before the watcher stops too.
const STOP_GRACE: Duration = Duration::from_millis(30);
/// A handler may itself fault, so more than the latest fault can matter.
const KEPT_FAULTS: usize = 4;

/// Something that [`watch`] saw.
#[non_exhaustive]
pub enum Event<'a> {
    /// A process is about to die of a crash. It stays stopped until the callback returns.
    Crash(&'a Target),
    /// Something cannot be watched or captured; the text says why and what to do.
    Problem(String),
}

/// How a watched program ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// With this exit status.
    Exited(i32),
    /// Of this signal.
    Killed(Signal),
}

impl Ending {
    /// Ends the calling process as the program ended. After a crash the status is 128 plus the
    /// signal, so that the caller does not appear to have crashed too.
    pub fn pass_on(self) -> ! {
        std::process::exit(match self {
            Self::Exited(status) => status,
            Self::Killed(signal) => {
                // A shell leaves a loop on Ctrl-C only if the command really died of SIGINT.
                if !signal.is_crash() {
                    _ = nix::sys::prctl::set_dumpable(false);
                    job_control::suffer(signal);
                }
                128 + signal.0
            }
        })
    }
}

/// Runs `command` to its end, telling `observe` of each crash in it or in its descendants.
///
/// This takes over the calling process's signals and reaps all its children, so call it from a
/// process that has one thread and does nothing else. The error is that of starting the program.
pub fn watch(command: &[OsString], search: &SearchPaths, observe: impl FnMut(Event)) -> io::Result<Ending> {
    struct Observer<F>(F);
    impl<F: FnMut(Event)> Attendant for Observer<F> {
        const IS_PROFILER: bool = false;

        fn observe(&mut self, event: Event) {
            self.0(event);
        }
    }
    attend(command, search, &mut Observer(observe))
}

/// Like [`watch`].
pub fn attend<A: Attendant>(command: &[OsString], search: &SearchPaths, attendant: &mut A) -> io::Result<Ending> {
    let (signals, mut is_traced) = (Signals::block()?, true);
    let child = spawn::spawn(command, &attendant.environment(), A::IS_PROFILER, &signals, |program, refusal| {
        is_traced = refusal.is_none();
        attendant.prepare(program, refusal)
    })?;
    let mut watcher = Watcher {
        program: child.id,
        search,
        attendant,
        parted: FxHashSet::default(),
        relay: Relay::default(),
        backlog: VecDeque::new(),
        faults: FxHashMap::default(),
        dying: FxHashSet::default(),
        bereaved: FxHashMap::default(),
        stop: None,
    };
    let ending = watcher.run(&signals)?;
    if let Ending::Killed(signal) = ending
        && signal.is_crash()
        && is_traced
        && !watcher.dying.contains(&child.id)
    {
        let name = signal.name().unwrap_or_default();
        watcher.attendant.observe(Event::Problem(format!(
            "the kernel killed the program with {name} without letting it be examined, as a seccomp filter does; \
             get a core file (`ulimit -c unlimited`) and run `coroner report` on it"
        )));
    }
    child.exec_error().map_or(Ok(ending), Err)
}

struct Watcher<'a, A> {
    program: Tid,
    search: &'a SearchPaths,
    attendant: &'a mut A,
    /// Processes of whose end the attendant knows.
    parted: FxHashSet<Tid>,
    relay: Relay,
    /// Changes that were collected while stopping a crashed process.
    backlog: VecDeque<(Tid, Status)>,
    faults: FxHashMap<Tid, Vec<HandledFault>>,
    /// Processes whose crash has been dealt with.
    dying: FxHashSet<Tid>,
    /// Processes whose child crashed, with its signal. `timeout` and its like raise that again.
    bereaved: FxHashMap<Tid, Signal>,
    /// The signal that has stopped the program, and when the watcher follows.
    stop: Option<(Signal, Instant)>,
}

impl<A: Attendant> Watcher<'_, A> {
    fn run(&mut self, signals: &Signals) -> io::Result<Ending> {
        loop {
            let until_tick = self.attendant.tick();
            let until_stop = self.stop.map(|(_, time)| time.saturating_duration_since(Instant::now()));
            if let Some((thread, status)) =
                self.backlog.pop_front().map_or_else(|| ptrace::poll(None), |change| Ok(Some(change)))?
            {
                if let Some(ending) = self.handle(thread, status) {
                    return Ok(ending);
                }
            } else if let Some(raw) = signals.next(until_stop.into_iter().chain(until_tick).min()) {
                self.relay.forward(raw, self.program);
            } else if let Some((signal, _)) = self.stop.take_if(|(_, time)| *time <= Instant::now()) {
                job_control::stop_with(self.program, signal);
            }
        }
    }

    fn handle(&mut self, thread: Tid, status: Status) -> Option<Ending> {
        self.attendant.see(thread, status);
        let is_program = thread == self.program;
        if is_program {
            self.stop = None;
        }
        match status {
            Status::Exited(code) if is_program => return Some(Ending::Exited(code)),
            Status::Killed(signal) if is_program => return Some(Ending::Killed(signal)),
            Status::Exited(_) | Status::Killed(_) => self.forget(thread),
            Status::Exec => {
                self.forget(thread);
                thread.resume(NO_SIGNAL);
            }
            Status::Event(libc::PTRACE_EVENT_EXIT) => {
                self.visit(thread, |scene, attendant, parted| {
                    if !parted.contains(&scene.process) && scene.is_ending() {
                        parted.insert(scene.process);
                        attendant.part_with(scene);
                    }
                });
                thread.resume(NO_SIGNAL);
            }
            Status::Paused | Status::Event(_) => thread.resume(NO_SIGNAL),
            Status::GroupStop(signal) => {
                thread.listen();
                if is_program {
                    self.stop = Some((signal, Instant::now() + STOP_GRACE));
                }
            }
            Status::Signal(signal) => {
                let is_wanted = thread.signal_info().is_none_or(|raw| {
                    let may_be_call = A::IS_PROFILER && signal == coroner_core::profiling::call::SIGNAL;
                    let is_call = may_be_call
                        && self.visit(thread, |scene, attendant, _| scene.take_call(&raw, attendant)) == Some(true);
                    !is_call && self.relay.admit(thread, raw)
                });
                if is_wanted && signal.is_crash() {
                    self.examine(thread);
                }
                thread.resume(if is_wanted { signal } else { NO_SIGNAL });
            }
        }
        None
    }

    fn visit<T>(&mut self, thread: Tid, look: impl FnOnce(&mut Scene, &mut A, &mut FxHashSet<Tid>) -> T) -> Option<T> {
        let process = ThreadStatus::read(thread)?.process()?;
        let mut scene = Scene { process, thread, search: self.search, backlog: &mut self.backlog };
        Some(look(&mut scene, self.attendant, &mut self.parted))
    }

    fn forget(&mut self, thread: Tid) {
        self.parted.remove(&thread);
        self.faults.remove(&thread);
        self.dying.remove(&thread);
        self.bereaved.remove(&thread);
    }

    /// Looks at a thread that is about to get a signal of the kind that crashes.
    fn examine(&mut self, thread: Tid) -> Option<()> {
        let info = SignalInfo::parse(&thread.signal_info()?.0)?;
        // Where a fault cannot be blocked or ignored, the kernel has already reset its handler.
        let status = ThreadStatus::read(thread)?;
        let is_caught = status.catches(info.signal);
        if is_caught && !self.attendant.condemns(thread, info) {
            return self.remember_fault(thread, info);
        }
        let (process, own_id) = (status.process()?, status.own_process_id()?);
        // The first process of a container is immune to the signals that it does not handle.
        if status.ignores(info.signal) || (own_id == Tid(1) && info.was_sent()) || !self.dying.insert(process) {
            return None;
        }
        self.bereaved.extend(status.parent().map(|parent| (parent, info.signal)));
        let is_echo = info.sender == Some(own_id.0 as u32) && self.bereaved.get(&process) == Some(&info.signal);
        // A parent that aborts has a story of its own, unless it only passes its child's signal on.
        if !is_echo || (info.signal == Signal::ABRT && info.code != Some(libc::SI_USER)) {
            self.report(process, thread, info, is_caught);
        }
        Some(())
    }

    fn remember_fault(&mut self, thread: Tid, info: SignalInfo) -> Option<()> {
        let state = snapshot::read_registers(thread)?;
        let stack_pointer = state.registers.get(snapshot::host_arch()?.stack_pointer())?;
        let faults = self.faults.entry(thread).or_default();
        faults.drain(..faults.len().saturating_sub(KEPT_FAULTS - 1));
        faults.push(HandledFault { info, pc: state.pc, stack_pointer });
        Some(())
    }

    fn report(&mut self, process: Tid, thread: Tid, info: SignalInfo, goes_on: bool) {
        let stopped = snapshot::stop_threads(process, Some(thread), |other| other.interrupt().is_ok());
        match snapshot::capture(process, Some((thread, info)), &stopped, ()) {
            Ok(mut capture) => {
                capture.threads[0].handled_faults = self.faults.remove(&thread).unwrap_or_default();
                self.parted.insert(process);
                self.attendant.observe(Event::Crash(&Target::new(capture, self.search)));
            }
            Err(error) => {
                let name = info.signal.name().unwrap_or_default();
                self.attendant.observe(Event::Problem(format!("{error}; it dies of {name} without a report")));
            }
        }
        // The signal kills the other threads where they stand. Were they resumed, one could call
        // `exit` first and change the status.
        self.backlog.extend(stopped.statuses.into_iter().filter(|(_, status)| goes_on || status.is_end()));
    }
}
