//! All the targets of one debugger, and the groups in which they run and halt together.

use std::path::PathBuf;
use std::time::Duration;

use coroner_inspect::{SearchPaths, Target};

use super::inferior::Shared;
use super::{Breakpoint, Inferior, Motion, Reason, State, Stop};
use crate::backend::ptrace::{Launch, Process};
use crate::backend::{Backend, gdb};
use crate::{Result, remote};

/// How long one of several running targets is waited for.
const TURN: Duration = Duration::from_millis(1);

/// Where a target comes from.
#[derive(Clone)]
pub(crate) enum Source {
    Launch(Launch),
    Attach(u32),
    Dump(PathBuf),
    Gdb(String),
    /// With the address to use in place of the ticket's.
    Ticket(PathBuf, Option<String>),
    Command(String),
}

#[derive(Default)]
pub(crate) struct Session {
    pub targets: Vec<Inferior>,
    /// The number of the selected target.
    pub selected: u32,
    pub groups: Vec<Vec<u32>>,
    pub shared: Shared,
    /// Those that are in a shared step, whose end does not halt the others.
    stepping: Vec<u32>,
    last_target: u32,
    last_breakpoint: u32,
}

impl Session {
    /// Adds a target, and selects it.
    pub fn add(&mut self, source: Source, search: SearchPaths) -> Result {
        let shared = self.shared.clone();
        let live = |name: String, backend: Box<dyn Backend>, launch| {
            Inferior::of_backend(name, backend, launch, search.clone(), shared.clone())
        };
        let mut inferior = match source {
            Source::Launch(launch) => {
                let name =
                    launch.command.first().map(|program| program.to_string_lossy().into_owned()).unwrap_or_default();
                live(name, Box::new(Process::launch(&launch)?), Some(launch))?
            }
            Source::Attach(pid) => live(format!("process {pid}"), Box::new(Process::attach(pid)?), None)?,
            Source::Gdb(address) => {
                live(format!("GDB server {address}"), Box::new(gdb::Client::connect(&address)?), None)?
            }
            Source::Ticket(path, via) => live(
                format!("server of {}", path.display()),
                Box::new(remote::Client::with_ticket(&path, via.as_deref())?),
                None,
            )?,
            Source::Command(command) => {
                live(format!("server of `{command}`"), Box::new(remote::Client::through_command(&command)?), None)?
            }
            Source::Dump(path) => {
                Inferior::of_dump(format!("dump {}", path.display()), Target::open(&path, &search)?, search, shared)
            }
        };
        self.last_target += 1;
        (inferior.number, self.selected) = (self.last_target, self.last_target);
        self.targets.push(inferior);
        Ok(())
    }

    pub fn target(&mut self, number: u32) -> Result<&mut Inferior> {
        let lacking = || {
            if number == 0 {
                "there is no target; see `help target`".into()
            } else {
                format!("there is no target {number}")
            }
        };
        self.targets.iter_mut().find(|inferior| inferior.number == number).ok_or_else(|| lacking().into())
    }

    pub fn current(&mut self) -> Result<&mut Inferior> {
        self.target(self.selected)
    }

    /// To the selected target.
    pub fn add_breakpoint(&mut self, mut breakpoint: Breakpoint) -> Result<u32> {
        breakpoint.id = self.last_breakpoint + 1;
        self.last_breakpoint = self.current()?.add_breakpoint(breakpoint)?.id;
        Ok(self.last_breakpoint)
    }

    pub fn owner_of(&mut self, breakpoint: u32) -> Result<&mut Inferior> {
        let has_it = |inferior: &&mut Inferior| inferior.breakpoints.iter().any(|own| own.id == breakpoint);
        self.targets.iter_mut().find(has_it).ok_or_else(|| format!("there is no breakpoint {breakpoint}").into())
    }

    /// With itself.
    pub fn group_of(&self, number: u32) -> Vec<u32> {
        self.groups.iter().find(|group| group.contains(&number)).cloned().unwrap_or(vec![number])
    }

    pub fn is_running(&self, numbers: &[u32]) -> bool {
        self.targets.iter().any(|inferior| {
            numbers.contains(&inferior.number) && (inferior.state == State::Running || inferior.queued.is_some())
        })
    }

    /// Sets the selected target in motion. The others of its group run meanwhile, or if `is_shared`, do the same.
    /// Returns the whole group.
    pub fn start(&mut self, motion: &Motion, is_shared: bool) -> Result<Vec<u32>> {
        let (own, group) = (self.selected, self.group_of(self.selected));
        self.current()?.start(motion.clone())?;
        self.stepping = if is_shared { group.clone() } else { Vec::new() };
        let is_idle =
            |other: &&mut Inferior| other.number != own && matches!(other.state, State::NotStarted | State::Stopped);
        let mut others = self.targets.iter_mut().filter(|other| group.contains(&other.number)).filter(is_idle);
        others
            .try_for_each(|other| other.start(if is_shared { motion.clone() } else { Motion::Continue }))
            .map(|()| group)
    }

    /// The stops that come within `timeout`. Of a group, the one that has halted the others is first.
    pub fn poll(&mut self, timeout: Duration) -> Vec<Stop> {
        let running = self.targets.iter().filter(|inferior| inferior.state == State::Running).count();
        let mut stops = Vec::new();
        for index in 0..self.targets.len() {
            let inferior = &mut self.targets[index];
            let patience = if inferior.state != State::Running {
                Duration::ZERO
            } else if running > 1 {
                timeout.min(TURN)
            } else {
                timeout
            };
            let Some(stop) = inferior.poll(patience) else { continue };
            let is_shared_step = matches!(stop.reason, Reason::Step(_)) && self.stepping.contains(&stop.target);
            let group = self.group_of(stop.target);
            stops.push(stop);
            let mut others: Vec<_> =
                self.targets.iter_mut().filter(|other| group.contains(&other.number) && !is_shared_step).collect();
            // All are told before any is waited for.
            others.iter_mut().for_each(|other| _ = other.pause());
            for other in others {
                stops.extend(other.halt().unwrap_or_else(|error| {
                    other.notes.push(format!("Target {} cannot be halted: {error}", other.number));
                    None
                }));
            }
        }
        stops
    }
}
