//! Decides for each event of a back end whether the user is to see it.

use std::time::{Duration, Instant};

use coroner_inspect::{Arch, Report, Signal, SignalInfo, Thread};

use super::hooks::Hook;
use super::inferior::view;
use super::plan::Progress;
use super::{FrameId, Inferior, Reason, State, Stop, Trigger};
use crate::Result;
use crate::backend::{Event, TrapKind, Why};

const MAX_SEARCHED_FRAMES: usize = 1000;

pub(crate) fn signal_name(signal: Signal) -> String {
    signal.name().map_or_else(|| format!("signal {}", signal.0), Into::into)
}

impl Inferior {
    /// Waits at most `timeout` for a stop, and meanwhile deals with all that is none.
    pub fn poll(&mut self, timeout: Duration) -> Option<Stop> {
        let start = Instant::now();
        while self.queued.is_none() && self.is_alive() {
            let waited = self.memory.backend().wait(timeout.saturating_sub(start.elapsed()));
            let reason = match waited {
                Ok(event) => event.and_then(|event| self.take(event)),
                Err(error) => {
                    self.end("been lost".into());
                    Some(Reason::Lost(error.to_string()))
                }
            };
            self.queued = reason.map(|reason| self.stop(reason));
            if start.elapsed() >= timeout || self.state != State::Running || !self.notes.is_empty() {
                break;
            }
        }
        self.queued.take().map(|stop| Stop { target: self.number, ..stop })
    }

    pub(super) fn stop(&self, reason: Reason) -> Stop {
        let now = || self.with_frame(self.selected, |frame| Ok((frame.base(), frame.function_name()))).ok();
        Stop {
            target: self.number,
            is_in_same_frame: matches!(reason, Reason::Step(None)) && self.origin == now(),
            reason,
        }
    }

    fn take(&mut self, event: Event) -> Option<Reason> {
        let (thread, why) = match event {
            Event::Stopped(thread, why) => (*thread, why),
            Event::Resumed => {
                self.state = State::Running;
                return None;
            }
            Event::Exited(status) => {
                self.end(format!("exited with status {status}"));
                return Some(Reason::Exited(status));
            }
            Event::Killed(signal) => {
                self.end(format!("been killed by {}", signal_name(signal)));
                return Some(Reason::Killed(signal));
            }
        };
        self.memory.forget();
        // A client that only looks has set no traps, and sees each stop that another has caused.
        let is_onlooker = !std::mem::take(&mut self.is_resumed_here);
        self.state = State::Stopped;
        let verdict = if is_onlooker { self.look_on(thread, why).map(Some) } else { self.judge(thread, why) };
        let verdict = verdict.and_then(|reason| match reason.or(self.is_pausing.then_some(Reason::Paused)) {
            Some(reason) => self.settle(reason).map(Some),
            None => self.go_on().map(|()| None),
        });
        verdict.unwrap_or_else(|error| {
            let problem = || Reason::Problem(error.to_string());
            Some(self.settle(problem()).unwrap_or_else(|_| problem()))
        })
    }

    fn look_on(&mut self, thread: Thread, why: Why) -> Result<Reason> {
        if why == Why::Replaced || self.target.modules().is_empty() {
            self.target = view(&self.memory, Some(&thread), &self.search)?;
            self.adopt_new_program();
        }
        self.target.set_threads(vec![thread], None);
        self.unentered = 0;
        Ok(if let Why::Signal(info) = why { self.signal_reason(info) } else { Reason::Paused })
    }

    pub(super) fn settle_as_found(&mut self, thread: Thread, why: Why) -> Result<Stop> {
        self.target.set_threads(vec![thread], None);
        let reason = if let Why::Signal(info) = why { self.signal_reason(info) } else { Reason::Paused };
        self.settle(reason).map(|reason| self.stop(reason))
    }

    fn signal_reason(&mut self, info: SignalInfo) -> Reason {
        self.last_signal = Some(info.signal);
        Reason::Signal(info)
    }

    /// Reads all threads and the memory map. The first thread stays the first.
    pub(super) fn survey(&mut self, signal: Option<SignalInfo>) -> Result {
        let (survey, first) = (self.memory.backend().survey()?, self.target.threads()[0].clone());
        let mut threads = survey.threads;
        threads.sort_by_key(|thread| (thread.id != first.id, thread.id));
        self.target.set_threads(if threads.is_empty() { vec![first] } else { threads }, signal);
        self.target.set_map(survey.maps.as_deref(), std::mem::take(&mut self.has_new_modules));
        Ok(())
    }

    /// Gets ready to be looked at.
    fn settle(&mut self, reason: Reason) -> Result<Reason> {
        // A step that has only been paused can be taken up again.
        self.plan = self.plan.take().filter(|_| matches!(reason, Reason::Paused));
        (self.state, self.is_pausing) = (State::Stopped, false);
        self.selected = FrameId { thread: self.target.threads()[0].id, index: 0 };
        let crash =
            if let Reason::Signal(info) = reason { Some(info).filter(|info| info.signal.is_crash()) } else { None };
        self.survey(crash)?;
        self.selected.thread = self.target.threads()[0].id;
        Ok(match crash {
            // A breakpoint instruction of the program's own is a request to stop.
            Some(info)
                if info.signal != Signal::TRAP || matches!(self.target.arch(), Arch::AArch64 | Arch::RiscV64) =>
            {
                Reason::Crash(self.batched(|| Report::new(&self.target)).into())
            }
            _ => reason,
        })
    }

    fn judge(&mut self, thread: Thread, why: Why) -> Result<Option<Reason>> {
        self.unentered = 0;
        if why == Why::Replaced {
            let before = self.target.pid();
            self.target = view(&self.memory, Some(&thread), &self.search)?;
            self.notes.push(match (self.target.pid(), self.target.executable()) {
                (pid, Some(program)) if pid == before => {
                    format!("Process {pid} is executing {}.", program.path().display())
                }
                (pid, _) => format!("Following process {pid}."),
            });
            self.adopt_new_program();
            return Ok(None);
        }
        self.target.set_threads(vec![thread.clone()], None);
        match why {
            Why::Interrupted => return Ok(Some(Reason::Paused)),
            // A probe does not always say that it was a watchpoint.
            Why::Signal(info)
                if info.signal == Signal::TRAP
                    && let Some(reason) = self.judge_watchpoints(&thread, u64::MAX) =>
            {
                return Ok(Some(reason));
            }
            Why::Signal(info) => {
                return Ok(Some(self.signal_reason(info)).filter(|_| !self.unstopping.has(info.signal)));
            }
            _ => {}
        }
        let hook = self.hooks.at(thread.pc);
        self.has_new_modules = hook == Some(Hook::Loader);
        // A JIT's code lies in memory that is new.
        if matches!(hook, Some(Hook::Loader | Hook::Jit))
            || (self.hooks.has_jit() && self.target.module_at(thread.pc).is_none())
        {
            self.survey(None)?;
            self.resolve_breakpoints();
        }
        if let Some(report) = (hook == Some(Hook::Fault)).then(|| self.target.report_on_chip()).flatten() {
            return Ok(Some(Reason::Crash(report.into())));
        }
        let watched = if let Why::Watchpoint(address) = why { self.judge_watchpoints(&thread, address) } else { None };
        if let Some(reason) = watched.or_else(|| self.end_watchpoints(&thread)) {
            return Ok(Some(reason));
        }
        if let Some(reason) = self.judge_breakpoints(&thread) {
            return Ok(Some(reason));
        }
        let Some(plan) = self.plan.as_mut().filter(|plan| plan.thread == thread.id) else { return Ok(None) };
        let Progress::Arrived(unentered, is_at_goal) =
            plan.advance(&self.target, &thread, hook, why != Why::Breakpoint)
        else {
            return Ok(None);
        };
        self.unentered = unentered;
        let Some(function) = plan.finishing.filter(|_| is_at_goal) else { return Ok(Some(Reason::Step(None))) };
        self.survey(None)?;
        let frame = self.target.frames(&self.target.threads()[0], 0).next();
        Ok(Some(Reason::Step(frame.and_then(|frame| Some(frame.returned_by(function)?.keep(true))))))
    }

    /// Whether a hit of breakpoint `index` stops the program, by its condition, its count and its message.
    fn counts(&mut self, index: usize, frame: FrameId) -> bool {
        let breakpoint = &self.breakpoints[index];
        let (id, condition, message) = (breakpoint.id, breakpoint.condition.clone(), breakpoint.message.clone());
        match condition.map_or(Ok(true), |text| self.evaluate(frame, &text, |term| Ok(term.is_true()?))) {
            Ok(true) => {}
            Ok(false) => return false,
            Err(error) => {
                self.notes.push(format!("The condition of breakpoint {id} cannot be evaluated: {error}"));
                return true;
            }
        }
        let breakpoint = &mut self.breakpoints[index];
        breakpoint.hits += 1;
        if let Some(left) = breakpoint.ignored.checked_sub(1) {
            breakpoint.ignored = left;
            return false;
        }
        message.map(|message| self.interpolate(frame, &message)).map(|text| self.notes.push(text)).is_none()
    }

    fn judge_breakpoints(&mut self, thread: &Thread) -> Option<Reason> {
        let (mut hit, mut unentered) = (Vec::new(), usize::MAX);
        for index in 0..self.breakpoints.len() {
            let breakpoint = &self.breakpoints[index];
            let Some(site) =
                breakpoint.site_at(thread.pc).filter(|_| breakpoint.thread.is_none_or(|own| own == thread.id))
            else {
                continue;
            };
            if self.counts(index, FrameId { thread: thread.id, index: site.unentered }) {
                hit.push((self.breakpoints[index].id, self.breakpoints[index].is_temporary));
                unentered = unentered.min(site.unentered);
            }
        }
        let &(_, is_temporary) = hit.first()?;
        self.breakpoints.retain(|breakpoint| !hit.contains(&(breakpoint.id, true)));
        self.unentered = unentered;
        Some(Reason::Breakpoint(hit.into_iter().map(|(id, _)| id).collect(), is_temporary))
    }

    fn judge_watchpoints(&mut self, thread: &Thread, address: u64) -> Option<Reason> {
        let mut reason = None;
        for index in 0..self.breakpoints.len() {
            let breakpoint = &self.breakpoints[index];
            let Some(watch) = breakpoint.watch().filter(|_| breakpoint.is_enabled) else { continue };
            let (id, new, is_for_thread) =
                (breakpoint.id, self.contents_of(watch), breakpoint.thread.is_none_or(|own| own == thread.id));
            let mut frames = self.target.frames(thread, 0).take(if breakpoint.condition.is_some() {
                MAX_SEARCHED_FRAMES
            } else {
                0
            });
            let home = frames.position(|frame| (thread.id, frame.base()) == watch.frame).unwrap_or(0);
            drop(frames);
            let Trigger::Data(watch) = &mut self.breakpoints[index].trigger else { continue };
            let old = std::mem::replace(&mut watch.last, new.clone());
            // One instruction may touch several, of which a back end names one.
            let (has_changed, is_named) = (old.0 != new.0, watch.trap.watches(address));
            let text = match watch.trap.kind {
                TrapKind::Write | TrapKind::Access if has_changed => {
                    format!("{}\n\nOld value = {}\nNew value = {}", watch.expression, old.1, new.1)
                }
                TrapKind::Read | TrapKind::Access if is_named && !has_changed => {
                    format!("{}\n\nValue = {}", watch.expression, new.1)
                }
                _ => continue,
            };
            if is_for_thread && self.counts(index, FrameId { thread: thread.id, index: home }) {
                reason.get_or_insert(Reason::Watchpoint(id, text));
            }
        }
        reason
    }

    fn end_watchpoints(&mut self, thread: &Thread) -> Option<Reason> {
        let has_ended = |breakpoint: &mut super::Breakpoint| {
            breakpoint
                .watch()
                .and_then(|watch| watch.end)
                .is_some_and(|end| end.is_reached_by(thread, self.target.arch()))
        };
        let ended: Vec<_> = self.breakpoints.extract_if(.., has_ended).collect();
        let first = ended.first()?;
        Some(Reason::Watchpoint(
            first.id,
            format!(
                "{}\n\nIt is deleted, because the function that had this memory has returned.",
                first.watch()?.expression
            ),
        ))
    }
}
