//! A process of this machine.

mod code;
mod debug_registers;
mod detour;
mod events;
mod family;
mod mailbox;
mod running;
mod start;

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use code::Code;
use coroner_inspect::engine::{self, Formula, Live, NO_SIGNAL, RawSignalInfo, Tid};
use coroner_inspect::{Signal, Thread};
use debug_registers::DebugRegisters;
pub(crate) use start::Launch;

use super::{Backend, Event, Hints, Release, Resume, Survey, Trap, TrapKind, Why};
use crate::{Error, Result};

const NT_PRSTATUS: usize = 1;
const NT_FPREGSET: usize = 2;
const NT_X86_XSTATE: usize = 0x202;
/// A thread in uninterruptible sleep cannot be stopped.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Default)]
struct Tracee {
    is_running: bool,
    /// It will never stop again.
    is_exiting: bool,
    /// What it has yet to report.
    pending: Option<Why>,
    /// What it gets when it goes on.
    signal: Option<(Signal, RawSignalInfo)>,
    /// The address of an instruction at which it must not be stopped again.
    passes: Option<u64>,
    /// It has been moved to a detour, but not yet resumed.
    may_be_in_detour: bool,
    /// A child that shares its memory, and has yet to be let go.
    vforked: Option<Tid>,
    loaded: DebugRegisters,
}

pub(crate) struct Process {
    id: Tid,
    is_launched: bool,
    threads: BTreeMap<Tid, Tracee>,
    code: Code,
    hardware: DebugRegisters,
    conditions: BTreeMap<Trap, Option<Formula>>,
    how: Resume,
    /// The thread whose event was the last. `None` while the process runs.
    reporter: Option<Tid>,
    wants_pause: bool,
    ending: Option<Event>,
}

/// Writes the general registers that differ between `old` and `new`.
fn change_registers(id: Tid, old: &Thread, new: &Thread) -> nix::Result<()> {
    let (arch, mut set) = engine::host_arch().zip(id.register_set(NT_PRSTATUS)).ok_or(nix::errno::Errno::ESRCH)?;
    let changes = old.general_set(arch).into_iter().zip(new.general_set(arch));
    set.chunks_exact_mut(8)
        .zip(changes)
        .filter(|(_, (old, new))| old != new)
        .for_each(|(word, (_, new))| word.copy_from_slice(&new.to_le_bytes()));
    id.set_register_set(NT_PRSTATUS, &set)
}

/// Changes the general registers of a thread that are `now`. That fails only if it has been killed.
fn adjust(id: Tid, now: &mut Thread, change: impl FnOnce(&mut Thread)) {
    let old = now.clone();
    change(now);
    _ = change_registers(id, &old, now);
}

impl Process {
    fn new(id: Tid, is_launched: bool) -> Result<Self> {
        Ok(Self {
            id,
            is_launched,
            threads: BTreeMap::new(),
            code: Code::new(id).map_err(|error| Error::of(format_args!("the memory of process {id}"), error))?,
            hardware: DebugRegisters::default(),
            conditions: BTreeMap::new(),
            how: Resume::default(),
            reporter: None,
            wants_pause: false,
            ending: None,
        })
    }

    fn stopped(&self) -> impl Iterator<Item = Tid> {
        self.threads.iter().filter(|(_, tracee)| !tracee.is_running).map(|(&id, _)| id)
    }

    /// A file in `/proc`. Those of the main thread are empty once that has exited.
    pub fn file(&self, name: &str) -> std::path::PathBuf {
        let alive = self.threads.iter().find(|(_, tracee)| !tracee.is_exiting);
        format!("/proc/{}/{name}", alive.map_or(self.id, |(&id, _)| id)).into()
    }

    fn read_file(&self, name: &str) -> Result<Vec<u8>> {
        std::fs::read(self.file(name)).map_err(|error| Error::of(self.file(name).display(), error))
    }

    fn take_change(&mut self, timeout: Duration) -> bool {
        let change = mailbox::next(|thread| self.threads.contains_key(&thread), timeout);
        change.map(|(thread, status)| self.absorb(thread, status)).is_some()
    }

    /// With all threads stopped, the next thing to report.
    fn take_event(&mut self) -> Option<Event> {
        if self.ending.is_some() {
            return self.ending.take();
        }
        while let Some((&id, tracee)) = self.threads.iter_mut().find(|(_, tracee)| tracee.pending.is_some()) {
            // If it cannot be read, it has been killed meanwhile.
            let Some((why, thread)) = tracee.pending.take().zip(engine::read_thread(id)) else { continue };
            // A system call that is to be restarted goes back an instruction.
            let restarts = code::IS_X86
                && thread.system_call != Some(u64::MAX)
                && (-516..=-512).contains(&(thread.registers.get(coroner_inspect::Register(0))? as i64));
            if matches!(why, Why::Breakpoint | Why::Watchpoint(_) | Why::Stepped) && !restarts {
                tracee.passes = Some(thread.pc);
            }
            (self.reporter, self.wants_pause) = (Some(id), false);
            return Some(Event::Stopped(thread.into(), why));
        }
        let stepping = self.how.step.as_ref().map(|&(id, _)| Tid(id as i32));
        let thread =
            stepping.into_iter().chain(self.stopped()).filter(|_| self.wants_pause).find_map(engine::read_thread)?;
        (self.reporter, self.wants_pause) = (Some(Tid(thread.id as i32)), false);
        Some(Event::Stopped(thread.into(), Why::Interrupted))
    }

    fn detach(&mut self) {
        self.halt_all();
        self.code.clean(None);
        for (id, tracee) in std::mem::take(&mut self.threads) {
            tracee.vforked.into_iter().for_each(|child| self.let_go(child));
            if tracee.loaded != DebugRegisters::default() {
                _ = DebugRegisters::default().load_into(id);
            }
            let is_ours =
                |signal: &Signal| Some(id) == self.reporter && matches!(signal.0, libc::SIGINT | libc::SIGTRAP);
            id.detach(tracee.signal.map(|(signal, _)| signal).filter(|signal| !is_ours(signal)).unwrap_or(NO_SIGNAL));
        }
    }
}

impl Backend for Process {
    fn describe(&mut self) -> Result<Live> {
        Ok(Live {
            arch: engine::host_arch().ok_or("this machine's architecture is not supported")?,
            pid: self.id.0 as u32,
            command: engine::command_line(&self.read_file("cmdline")?),
            auxv: self.read_file("auxv")?,
            is_local: true,
        })
    }

    fn survey(&mut self) -> Result<Survey> {
        Ok(Survey {
            threads: self.stopped().filter_map(engine::read_thread).collect(),
            maps: Some(self.read_file("maps")?),
        })
    }

    fn read(&mut self, ranges: &[Range<u64>]) -> Result<Vec<Vec<u8>>> {
        Ok(ranges.iter().map(|range| self.code.read_start(range)).collect())
    }

    fn write(&mut self, address: u64, bytes: &[u8]) -> Result {
        self.code.write(address, bytes).map_err(|_| format!("the memory at {address:#x} cannot be written").into())
    }

    fn write_registers(&mut self, thread: &Thread) -> Result {
        let id = Some(Tid(thread.id as i32)).filter(|id| self.threads.contains_key(id));
        let (id, old) = id
            .and_then(|id| Some((id, engine::read_thread(id)?)))
            .ok_or_else(|| format!("there is no thread {}", thread.id))?;
        let fail = |errno| Error::of(format_args!("the registers of thread {id}"), errno);
        // A thread that is moved must not have its system call restarted.
        let mut new = thread.clone();
        new.system_call = old.system_call.filter(|_| old.pc == thread.pc);
        change_registers(id, &old, &new).map_err(fail)?;
        let size = id.register_set(NT_FPREGSET).map_or(0, |set| set.len());
        if old.vector_set.get(size..) != thread.vector_set.get(size..) && id.register_set(NT_X86_XSTATE).is_some() {
            return Err("the upper half of an AVX register cannot be changed".into());
        }
        match thread.vector_set.get(..size).filter(|&set| Some(set) != old.vector_set.get(..size)) {
            Some(set) => id.set_register_set(NT_FPREGSET, set).map_err(fail),
            None => Ok(()),
        }
    }

    fn insert(&mut self, trap: Trap, hints: &Hints) -> Result {
        if trap.kind == TrapKind::Software {
            let inserted = self.code.insert(trap.address, hints.spare.clone());
            inserted.map_err(|_| format!("the code at {:#x} cannot be written", trap.address))?;
        } else {
            self.hardware.insert(trap)?;
            // The kernel knows best which addresses it allows.
            if let Some((&id, tracee)) = self.threads.iter_mut().find(|(_, tracee)| !tracee.is_running) {
                let loaded = self.hardware.load_into(id);
                loaded
                    .inspect_err(|_| self.hardware.remove(trap))
                    .inspect_err(|_| _ = tracee.loaded.load_into(id))
                    .map_err(|errno| Error::of("the debug registers", errno))?;
                tracee.loaded = self.hardware.clone();
            }
        }
        self.conditions.insert(trap, hints.condition.clone());
        Ok(())
    }

    fn remove(&mut self, trap: Trap) -> Result {
        self.conditions.remove(&trap);
        if trap.kind == TrapKind::Software {
            self.code.remove(trap.address)
        } else {
            self.hardware.remove(trap)
        }
        Ok(())
    }

    fn resume(&mut self, how: &Resume) -> Result {
        self.how = how.clone();
        if let Some(tracee) = self.reporter.take().and_then(|id| self.threads.get_mut(&id)).filter(|_| how.drops_signal)
        {
            tracee.signal = None;
        }
        self.forget_what_is_moot();
        self.run_all();
        Ok(())
    }

    fn wait(&mut self, timeout: Duration) -> Result<Option<Event>> {
        let start = Instant::now();
        while self.reporter.is_none() && (!self.threads.is_empty() || self.ending.is_some()) {
            if self.has_news() {
                self.halt_all();
                if let Some(event) = self.take_event() {
                    return Ok(Some(event));
                }
            }
            self.run_all();
            let left = timeout.saturating_sub(start.elapsed());
            if (!self.has_news() && !self.take_change(left)) || left.is_zero() {
                self.run_all();
                break;
            }
        }
        Ok(None)
    }

    fn interrupt(&mut self) -> Result {
        self.wants_pause = self.reporter.is_none();
        Ok(())
    }

    fn release(&mut self, how: Release) -> Result {
        if how == Release::Detach || (how == Release::AsUsual && !self.is_launched) {
            self.detach();
        } else if !self.threads.is_empty() {
            self.id.kill(Signal(libc::SIGKILL));
            while !self.threads.is_empty() && self.take_change(PATIENCE) {}
            (self.threads, self.ending) = Default::default();
        }
        Ok(())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if !self.threads.is_empty() {
            _ = self.release(Release::AsUsual);
        }
    }
}
