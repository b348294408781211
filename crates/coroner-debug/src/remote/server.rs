//! `coroner serve`: holds one process, and does what authenticated clients ask.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs::File;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use coroner_inspect::engine::{Live, hex};
use coroner_inspect::{DebugInfo, Memory};

use super::audit::Audit;
use super::door::{self, Call, Door, Guest};
use super::message::{Kind, Notice, Request, State};
use super::ticket::{Access, Ticket};
use super::transport::Listener;
use super::wire::Wire;
use crate::backend::ptrace::{Launch, Process};
use crate::backend::{Backend, Event, Release, Resume, Trap, Why};
use crate::{Error, Result, signals};

pub(super) const MAX_READ_SIZE: u64 = 1 << 20;
const MAX_TRAPS: usize = 1 << 20;
/// How long the program is watched before the clients get their turn.
const TURN: Duration = Duration::from_millis(2);
const IDLE: Duration = Duration::from_millis(100);

/// What to serve, and how.
#[derive(Default)]
#[non_exhaustive]
pub struct ServeOptions {
    /// The program to start, and its arguments.
    pub command: Vec<OsString>,
    /// Or else the process to attach to.
    pub pid: Option<u32>,
    /// `HOST:PORT`, `unix:PATH`, `serial:PATH[@BAUD]`, `shm:PATH` or `stdio`.
    pub listen: String,
    /// Where the ticket for full access goes.
    pub ticket: Option<PathBuf>,
    /// Where a ticket goes that can only look.
    pub read_only_ticket: Option<PathBuf>,
    /// The audit log, if not standard error.
    pub audit: Option<PathBuf>,
    /// The only build that may be served, in hexadecimal.
    pub build_id: Option<String>,
}

/// Removed when the server ends.
struct Leftovers(Vec<PathBuf>);

impl Drop for Leftovers {
    fn drop(&mut self) {
        self.0
            .iter()
            .filter(|path| path.symlink_metadata().is_ok_and(|found| !found.is_symlink()))
            .for_each(|path| _ = std::fs::remove_file(path));
    }
}

type Answer = (Kind, Vec<u8>);

struct Server<'a> {
    options: &'a ServeOptions,
    process: Process,
    live: Live,
    audit: Arc<Audit>,
    /// Each with its last answer.
    guests: BTreeMap<u64, (Guest, Option<Answer>)>,
    traps: BTreeSet<Trap>,
    latest: Notice,
    last_resume: Resume,
    /// The owner has read all threads since the last notice, as it does for a stop that its user sees.
    is_seen: bool,
    is_done: bool,
}

fn check_build(options: &ServeOptions, executable: &Path, audit: &Audit) -> Result {
    let Some(wanted) = &options.build_id else { return Ok(()) };
    let found = DebugInfo::open(executable)?.build_id().map_or("none".into(), hex);
    if found.eq_ignore_ascii_case(wanted) {
        return Ok(());
    }
    let name = executable.read_link().unwrap_or(executable.to_owned());
    let reason = format!("{} has the build id {found}, and this server is pinned to {wanted}", name.display());
    audit.note("server", "PROGRAM", "refused", &reason).and(Err(reason.into()))
}

fn start(options: &ServeOptions, audit: &Audit) -> Result<Process> {
    let process = if let Some(pid) = options.pid {
        // The check is made again once it is stopped, and can no longer become another program.
        check_build(options, format!("/proc/{pid}/exe").as_ref(), audit).and_then(|()| Process::attach(pid))?
    } else {
        let mut launch = Launch { command: options.command.clone(), ..Launch::default() };
        if options.listen == "stdio" {
            let error = std::io::stderr().as_fd().try_clone_to_owned().map(File::from);
            launch.streams = [File::open("/dev/null").ok().map(Arc::new), error.ok().map(Arc::new), None];
        }
        Process::launch(&launch)?
    };
    check_build(options, &process.file("exe"), audit).map(|()| process)
}

/// Serves until the program has ended or been let go, or until this process is told to end.
pub fn serve(options: &ServeOptions) -> Result {
    signals::catch();
    if options.ticket.is_none() && options.listen != "stdio" {
        return Err("a ticket is needed; name its file with --ticket".into());
    }
    let audit = Arc::new(Audit::open(options.audit.as_deref())?);
    let listener = Listener::open(&options.listen).map_err(|error| Error::of(&options.listen, error))?;
    let mut leftovers = Leftovers(listener.file.iter().cloned().collect());
    let mut process = start(options, &audit)?;
    let event = process
        .wait(Duration::from_secs(10))?
        .filter(|event| matches!(event, Event::Stopped(..)))
        .ok_or("the program cannot be stopped")?;
    let live = process.describe()?;
    audit.note(
        "server",
        "PROGRAM",
        "ok",
        &format!("process {} at {}: {}", live.pid, listener.address, live.command),
    )?;
    let mut tickets = Vec::new();
    for (path, access) in [(&options.read_only_ticket, Access::ReadOnly), (&options.ticket, Access::Full)] {
        let Some(path) = path.as_ref().filter(|_| options.listen != "stdio") else { continue };
        let ticket = Ticket::new(&listener.address, listener.fingerprint().as_deref(), access)?;
        ticket.write(path)?;
        leftovers.0.extend(path.is_file().then(|| path.clone()));
        tickets.push(ticket);
    }
    let (sender, calls) = mpsc::sync_channel(64);
    door::open(listener, Door { tickets, audit: audit.clone(), calls: sender });
    let latest =
        Notice { number: 1, state: if options.pid.is_some() { State::Paused } else { State::Starting }, event };
    let (guests, traps, last_resume) = Default::default();
    let mut server =
        Server { options, process, live, audit, guests, traps, latest, last_resume, is_seen: false, is_done: false };
    let result = server.run(&calls);
    // The last answers are still on their way.
    std::thread::sleep(IDLE);
    result
}

struct Reader<'a>(std::cell::RefCell<&'a mut Process>);

impl Memory for Reader<'_> {
    fn read(&self, address: u64, buffer: &mut [u8]) -> Option<()> {
        let range = address..address.checked_add(buffer.len() as u64)?;
        let bytes = self.0.borrow_mut().read(&[range]).ok()?.pop()?;
        (bytes.len() == buffer.len()).then(|| buffer.copy_from_slice(&bytes))
    }
}

impl Server<'_> {
    fn is_running(&self) -> bool {
        matches!(self.latest.state, State::Running | State::Stepping)
    }

    fn run(&mut self, calls: &mpsc::Receiver<Call>) -> Result {
        while !self.is_done && !signals::is_cancelled() {
            if self.is_running() {
                let event = self.process.wait(TURN)?;
                event.map_or(Ok(()), |event| self.take_event(event))?;
            }
            match calls.recv_timeout(if self.is_running() { Duration::ZERO } else { IDLE }) {
                Ok(Call::Joined(guest)) => self.admit(guest)?,
                Ok(Call::Asked(id, sequence, request)) => self.answer(id, sequence, request)?,
                Ok(Call::Left(id)) => {
                    self.lose(id, "the connection has ended")?;
                    // Nobody can come back.
                    if self.options.listen == "stdio" {
                        return self.process.release(if id == 0 { Release::AsUsual } else { Release::Detach });
                    }
                }
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                Err(_) => return Err(format!("{}: can no longer be read", self.options.listen).into()),
            }
            self.is_done |= self.latest.state == State::Terminated && self.guests.is_empty();
        }
        Ok(())
    }

    fn announce(&mut self, state: State, event: Event) {
        self.is_seen = false;
        self.latest = Notice { number: self.latest.number.wrapping_add(1), state, event };
        self.guests.values().for_each(|(guest, _)| guest.send(self.latest.kind(), None, self.latest.encoded()));
    }

    fn take_event(&mut self, event: Event) -> Result {
        if let Event::Stopped(_, Why::Replaced) = event {
            self.traps.clear();
            if let Err(refusal) = check_build(self.options, &self.process.file("exe"), &self.audit) {
                self.guests
                    .values()
                    .for_each(|(guest, _)| guest.send(Kind::Error, None, refusal.to_string().encoded()));
                self.announce(State::Error, Event::Resumed);
                return self.process.release(Release::AsUsual).and(Err(refusal));
            }
            self.live = self.process.describe()?;
        }
        let state = if let Event::Stopped(..) = event { State::Paused } else { State::Terminated };
        // With nobody to ask, an exec is no reason to wait.
        if matches!(event, Event::Stopped(_, Why::Replaced))
            && !self.guests.values().any(|(guest, _)| guest.access == Access::Full)
        {
            return self.process.resume(&self.last_resume);
        }
        self.announce(state, event);
        Ok(())
    }

    /// The newest client with full access has the say, since the old one may be dead without our knowing.
    fn admit(&mut self, guest: Guest) -> Result {
        let rival = self
            .guests
            .values()
            .map(|(old, _)| old)
            .find(|old| old.access == Access::Full && guest.access == Access::Full);
        if let Some(old) = rival {
            old.send(Kind::Error, None, "another client has taken over".to_owned().encoded());
            self.lose(old.id, "another client has taken over")?;
        }
        self.guests.insert(guest.id, (guest, None));
        Ok(())
    }

    /// Its traps go with it. A program that was running goes on.
    fn lose(&mut self, id: u64, reason: &str) -> Result {
        let Some((guest, _)) = self.guests.remove(&id) else { return Ok(()) };
        guest.dismiss();
        _ = self.audit.note(&guest.name, "LEFT", "ok", reason);
        if guest.access == Access::ReadOnly || self.latest.state == State::Terminated {
            return Ok(());
        }
        let (start, mut event) = (Instant::now(), None);
        while self.is_running() && event.is_none() && start.elapsed() < Duration::from_secs(10) {
            event = self.process.interrupt().and_then(|()| self.process.wait(IDLE))?;
        }
        std::mem::take(&mut self.traps).into_iter().try_for_each(|trap| self.process.remove(trap))?;
        (self.last_resume.step, self.last_resume.drops_signal) = (None, false);
        match event {
            Some(Event::Stopped(_, Why::Interrupted | Why::Breakpoint | Why::Watchpoint(_) | Why::Stepped)) => {
                self.process.resume(&self.last_resume)
            }
            // The client was only deciding whether to go on.
            None if !self.is_seen
                && matches!(
                    self.latest.event,
                    Event::Stopped(_, Why::Breakpoint | Why::Watchpoint(_) | Why::Stepped)
                ) =>
            {
                self.announce(State::Running, Event::Resumed);
                self.process.resume(&self.last_resume)
            }
            event => event.map_or(Ok(()), |event| self.take_event(event)),
        }
    }

    fn answer(&mut self, id: u64, sequence: u32, request: Option<Request>) -> Result {
        let Some((guest, last)) = self.guests.get(&id) else { return Ok(()) };
        let Some(request) = request else {
            last.iter().for_each(|(kind, body)| guest.send(*kind, Some(sequence), body.clone()));
            return Ok(());
        };
        self.is_seen |= guest.access == Access::Full && matches!(request, Request::ReadRegisters);
        let (name, (operation, detail)) = (guest.name.clone(), request.summary());
        let result = if guest.access == Access::ReadOnly && !request.only_looks() {
            let refusal = Err("this ticket is read-only: it can look, but not write or resume".into());
            self.audit
                .note(&name, operation, "refused", format!("read-only ticket; {detail}").trim_end_matches([';', ' ']))
                .and(refusal)
        } else {
            let logged = self.audit.note(&name, operation, "ok", &detail);
            logged.and_then(|()| {
                self.carry_out(&request)
                    .inspect_err(|error| _ = self.audit.note(&name, operation, "failed", &error.to_string()))
            })
        };
        let is_done = result.is_ok();
        let (kind, body) =
            result.map_or_else(|error| (Kind::Error, error.to_string().encoded()), |body| (request.encode().0, body));
        if let Some((guest, last)) = self.guests.get_mut(&id) {
            guest.send(kind, Some(sequence), body.clone());
            *last = Some((kind, body));
        }
        if is_done && matches!(request, Request::Disconnect(_)) { self.lose(id, "it has disconnected") } else { Ok(()) }
    }

    fn carry_out(&mut self, request: &Request) -> Result<Vec<u8>> {
        match *request {
            Request::Describe => return Ok((self.live.clone(), self.latest.clone()).encoded()),
            Request::Pause => self.process.interrupt()?,
            Request::Disconnect(Release::AsUsual) if self.options.listen != "stdio" => {}
            Request::Disconnect(how) => {
                self.process.release(how)?;
                self.is_done = true;
                self.announce(
                    State::Terminated,
                    if how == Release::Kill {
                        Event::Killed(coroner_inspect::Signal(libc::SIGKILL))
                    } else {
                        Event::Resumed
                    },
                );
            }
            _ if self.is_running() => return Err("the program is running".into()),
            _ if self.latest.state == State::Terminated => return Err("the program has ended".into()),
            Request::SetBreakpoint(..) if self.traps.len() >= MAX_TRAPS => {
                return Err("there are too many breakpoints".into());
            }
            Request::SetBreakpoint(trap, ref hints) => {
                self.process.insert(trap, hints).map(|()| _ = self.traps.insert(trap))?
            }
            Request::ClearBreakpoint(trap) => self.process.remove(trap).map(|()| _ = self.traps.remove(&trap))?,
            Request::Resume(ref how) => {
                self.process.resume(how)?;
                self.last_resume = how.clone();
                self.announce(if how.step.is_some() { State::Stepping } else { State::Running }, Event::Resumed);
            }
            Request::ReadMemory(ref ranges) => {
                let size =
                    ranges.iter().try_fold(0u64, |size, range| size.checked_add(range.end.checked_sub(range.start)?));
                size.filter(|&size| size <= MAX_READ_SIZE).ok_or("a read is limited to 1 MiB")?;
                return Ok(self.process.read(ranges)?.encoded());
            }
            Request::WriteMemory(address, ref bytes) => self.process.write(address, bytes)?,
            Request::ReadRegisters => return Ok(self.process.survey()?.encoded()),
            Request::WriteRegisters(ref thread) => self.process.write_registers(thread)?,
            Request::Evaluate(id, ref formula) => {
                let thread = self
                    .process
                    .survey()?
                    .threads
                    .into_iter()
                    .find(|thread| thread.id == id)
                    .ok_or("there is no such thread")?;
                return Ok(formula.evaluate(&thread, &Reader((&mut self.process).into())).encoded());
            }
        }
        Ok(Vec::new())
    }
}
