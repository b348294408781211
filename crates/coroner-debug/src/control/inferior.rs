//! One program under the debugger.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::{Duration, Instant};

use coroner_inspect::engine::{Formula, Kept, Visualizer};
use coroner_inspect::{Arch, Report, SearchPaths, Signal, SignalInfo, Target, Thread};

use super::hooks::Hooks;
use super::plan::{Leg, Motion, Plan};
use super::{Breakpoint, FrameId};
use crate::Result;
use crate::backend::ptrace::{Launch, Process};
use crate::backend::{Backend, Cached, Event, ReadOnly, Release, Resume, Signals, Survey, Trap};

const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum State {
    /// It stands before its first instruction.
    NotStarted,
    Stopped,
    Running,
    Dump,
    /// In this way.
    Over(String),
}

pub(crate) enum Reason {
    /// With whether the first is temporary.
    Breakpoint(Vec<u32>, bool),
    /// With what it has seen.
    Watchpoint(u32, String),
    /// With the result of the function that has been left.
    Step(Option<Kept>),
    Signal(SignalInfo),
    Crash(Box<Report>),
    Paused,
    /// The program is stopped, because the debugger could not go on.
    Problem(String),
    Exited(i32),
    Killed(Signal),
    Lost(String),
}

pub(crate) struct Stop {
    /// The number of the target.
    pub target: u32,
    pub reason: Reason,
    /// Whether a step has stayed in its function.
    pub is_in_same_frame: bool,
}

/// What all targets share.
#[derive(Clone, Default)]
pub(crate) struct Shared {
    /// The values whose names start with `$`.
    pub values: Rc<RefCell<BTreeMap<String, Kept>>>,
    pub visualizer: Option<Visualizer>,
}

pub(crate) struct Inferior {
    pub number: u32,
    pub name: String,
    pub target: Target,
    pub state: State,
    pub launch: Option<Launch>,
    /// It has been changed since the program was started.
    pub has_new_launch: bool,
    pub has_run: bool,
    pub breakpoints: Vec<Breakpoint>,
    pub selected: FrameId,
    /// What there is to tell besides stops, such as the messages of breakpoints.
    pub notes: Vec<String>,
    /// The signals that do not stop it, and those that it does not get.
    pub unstopping: Signals,
    pub withheld: Signals,
    pub follows_child: bool,
    pub(super) shared: Shared,
    pub(super) search: SearchPaths,
    pub(super) memory: Rc<Cached>,
    pub(super) installed: BTreeMap<Trap, Option<Formula>>,
    pub(super) hooks: Hooks,
    pub(super) thread_numbers: RefCell<BTreeMap<u32, usize>>,
    pub(super) plan: Option<Plan>,
    /// Of the thread that has stopped, the inlined calls that count as not yet entered.
    pub(super) unentered: usize,
    pub(super) last_signal: Option<Signal>,
    /// The frame in which the step began.
    pub(super) origin: Option<(u64, Option<String>)>,
    pub(super) is_pausing: bool,
    /// It runs because this debugger has said so, and not another client of its server.
    pub(super) is_resumed_here: bool,
    pub(super) has_new_modules: bool,
    /// A stop that has needed no running, or has come while the program was held for a change.
    pub(super) queued: Option<Stop>,
}

/// The event says how the program was found.
fn open(backend: Box<dyn Backend>, search: &SearchPaths) -> Result<(Rc<Cached>, Target, Event)> {
    let (memory, start) = (Rc::new(Cached::new(backend)), Instant::now());
    let event = loop {
        match memory.backend().wait(Duration::from_millis(50))? {
            Some(event @ (Event::Stopped(..) | Event::Resumed)) => break event,
            None if start.elapsed() < PATIENCE => {}
            _ => return Err("the program has ended, or cannot be stopped".into()),
        }
    };
    let thread = if let Event::Stopped(thread, _) = &event { Some(&**thread) } else { None };
    Ok((memory.clone(), view(&memory, thread, search)?, event))
}

/// Without a thread, the program is running.
pub(super) fn view(memory: &Rc<Cached>, thread: Option<&Thread>, search: &SearchPaths) -> Result<Target> {
    let live = memory.backend().describe()?;
    let survey = if thread.is_some() { memory.backend().survey()? } else { Survey::default() };
    memory.is_chip.set(live.arch == Arch::Arm);
    let thread = thread.cloned().unwrap_or_else(|| Thread::blank(live.pid, 0));
    Ok(Target::live(live, thread, survey.maps.as_deref(), memory.clone(), search))
}

impl Inferior {
    fn new(
        name: String,
        memory: Rc<Cached>,
        target: Target,
        state: State,
        search: SearchPaths,
        shared: Shared,
    ) -> Self {
        use libc::{SIGALRM, SIGCHLD, SIGINT, SIGIO, SIGPROF, SIGTRAP, SIGURG, SIGVTALRM, SIGWINCH};
        shared.visualizer.iter().for_each(|visualizer| target.set_visualizer(visualizer.clone()));
        Self {
            number: 0,
            name,
            selected: FrameId { thread: target.threads()[0].id, index: 0 },
            target,
            state,
            launch: None,
            has_new_launch: false,
            has_run: false,
            breakpoints: Vec::new(),
            notes: Vec::new(),
            // The last two are the C library's own.
            unstopping: Signals::of([SIGALRM, SIGCHLD, SIGIO, SIGPROF, SIGURG, SIGVTALRM, SIGWINCH, 32, 33]),
            withheld: Signals::of([SIGINT, SIGTRAP]),
            follows_child: false,
            shared,
            search,
            memory,
            installed: BTreeMap::new(),
            hooks: Hooks::default(),
            thread_numbers: RefCell::default(),
            plan: None,
            unentered: 0,
            last_signal: None,
            origin: None,
            is_pausing: false,
            is_resumed_here: false,
            has_new_modules: false,
            queued: None,
        }
    }

    pub(super) fn of_dump(name: String, target: Target, search: SearchPaths, shared: Shared) -> Self {
        let mut this = Self::new(name, Rc::new(Cached::new(Box::new(ReadOnly))), target, State::Dump, search, shared);
        let reason = if this.target.signal().is_some() {
            Reason::Crash(Report::new(&this.target).into())
        } else {
            Reason::Paused
        };
        this.queued = Some(this.stop(reason));
        this
    }

    pub(super) fn of_backend(
        name: String,
        backend: Box<dyn Backend>,
        launch: Option<Launch>,
        search: SearchPaths,
        shared: Shared,
    ) -> Result<Self> {
        let (memory, target, event) = open(backend, &search)?;
        let mut this = Self { launch, ..Self::new(name, memory, target, State::Running, search, shared) };
        this.notes = this.target.warnings();
        if let Event::Stopped(thread, why) = event {
            this.hooks.refresh(&this.target);
            this.queued = Some(this.settle_as_found(*thread, why)?);
        }
        if this.launch.is_some() {
            (this.state, this.queued) = (State::NotStarted, None);
        }
        Ok(this)
    }

    /// Starts the program again, with the breakpoints of its code.
    pub fn restart(&mut self) -> Result {
        let launch = self.launch.clone().ok_or("this program was not started here, so it cannot be started again")?;
        // Each run reads its input from the start.
        _ = launch.streams[0].as_deref().map(|mut input| std::io::Seek::rewind(&mut input));
        let process = Process::launch(&launch)?;
        _ = self.memory.backend().release(Release::Kill);
        let event;
        (self.memory, self.target, event) = open(Box::new(process), &self.search)?;
        self.breakpoints.iter_mut().for_each(|breakpoint| breakpoint.hits = 0);
        self.adopt_new_program();
        if let Event::Stopped(thread, why) = event {
            self.settle_as_found(*thread, why)?;
        }
        (self.state, self.queued, self.has_new_launch) = (State::NotStarted, None, false);
        Ok(())
    }

    /// Whether it has only been stopped so as to attach to it, which then is not reported.
    pub fn forget_first_pause(&mut self) -> bool {
        self.queued.take_if(|stop| self.state == State::Stopped && matches!(stop.reason, Reason::Paused)).is_some()
    }

    /// After the target has been replaced.
    pub(super) fn adopt_new_program(&mut self) {
        self.shared.visualizer.iter().for_each(|visualizer| self.target.set_visualizer(visualizer.clone()));
        (self.installed, self.hooks, self.plan, self.last_signal, self.thread_numbers) = Default::default();
        let is_kept = |watch: &super::breakpoint::Watch| {
            watch.end.is_none() && self.target.module_at(watch.trap.address).is_some()
        };
        for lost in
            self.breakpoints.extract_if(.., |breakpoint| breakpoint.watch().is_some_and(|watch| !is_kept(watch)))
        {
            self.notes.push(format!("Watchpoint {} is deleted, because its memory is gone.", lost.id));
        }
        self.breakpoints.iter_mut().for_each(Breakpoint::forget_sites);
        self.resolve_breakpoints();
        self.refresh_watches();
    }

    pub(super) fn resolve_breakpoints(&mut self) {
        self.hooks.refresh(&self.target);
        let has_jit = self.hooks.has_jit();
        self.breakpoints.iter_mut().for_each(|breakpoint| breakpoint.resolve(&self.target, has_jit));
    }

    pub fn is_alive(&self) -> bool {
        matches!(self.state, State::NotStarted | State::Stopped | State::Running)
    }

    /// Fails unless it can be looked at.
    pub fn check_stopped(&self) -> Result {
        match &self.state {
            State::Running => Err("the program is running; `interrupt` stops it, and `wait` waits for that".into()),
            State::Over(how) => Err(format!("the program has {how}").into()),
            _ => Ok(()),
        }
    }

    /// Sets the selected thread in motion. [`Self::poll`] tells when that is over.
    pub fn start(&mut self, motion: Motion) -> Result {
        self.check_stopped()?;
        let FrameId { thread, index } = self.selected;
        let unentered = self.unentered_in(thread);
        self.origin = self.with_frame(self.selected, |frame| Ok((frame.base(), frame.function_name()))).ok();
        if (&motion, index) == (&Motion::Line { enters_calls: true }, 0) && unentered > 0 && self.state != State::Dump {
            self.unentered -= 1;
            self.queued = Some(self.stop(Reason::Step(None)));
            return Ok(());
        }
        let plan = || Plan::new(&self.target, self.thread(thread)?, unentered, index, motion.clone());
        self.plan = (motion != Motion::Continue).then(|| self.batched(plan)).transpose()?;
        self.go_on().inspect_err(|_| self.plan = None).map(|()| self.has_run = true)
    }

    pub(super) fn go_on(&mut self) -> Result {
        self.install_traps()?;
        let step = self
            .plan
            .as_ref()
            .and_then(|plan| if let Leg::Step(range) = &plan.leg { Some((plan.thread, range.clone())) } else { None });
        let drops_signal = self.last_signal.is_some_and(|signal| self.withheld.has(signal));
        let quiet = Signals(self.unstopping.0 & !self.withheld.0);
        self.memory.backend().resume(&Resume { step, drops_signal, quiet, follows_child: self.follows_child })?;
        (self.state, self.last_signal, self.is_resumed_here) = (State::Running, None, true);
        self.memory.forget();
        Ok(())
    }

    pub fn pause(&mut self) -> Result {
        if self.state == State::Running {
            if !self.is_pausing {
                self.memory.backend().interrupt()?;
            }
            self.is_pausing = true;
        }
        Ok(())
    }

    /// Pauses it and waits for that. It may stop for a reason of its own first.
    pub(super) fn halt(&mut self) -> Result<Option<Stop>> {
        self.pause()?;
        let start = Instant::now();
        while self.state == State::Running && start.elapsed() < PATIENCE {
            if let Some(stop) = self.poll(Duration::from_millis(20)) {
                return Ok(Some(stop));
            }
        }
        if self.state == State::Running { Err("the program does not stop".into()) } else { Ok(None) }
    }

    /// Lets `change` see the program stopped. One that was running goes on as it was.
    pub fn while_held<T>(&mut self, change: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.state != State::Running {
            return change(self);
        }
        let Some(stop) = self.halt()? else { return change(self) };
        let result = change(self);
        if matches!(stop.reason, Reason::Paused) {
            self.go_on()?;
        } else {
            self.queued = Some(stop);
        }
        result
    }

    pub fn release(&mut self, how: Release) -> Result {
        if let State::Over(_) = self.state {
            return self.check_stopped();
        }
        self.memory.backend().release(how)?;
        self.end(if how == Release::Kill { "been killed" } else { "been let go" }.into());
        Ok(())
    }

    pub(super) fn end(&mut self, how: String) {
        (self.state, self.plan, self.is_pausing) = (State::Over(how), None, false);
        self.memory.forget();
    }

    pub fn monitor(&mut self, command: &str) -> Result<String> {
        self.check_stopped()?;
        let answer = self.memory.backend().monitor(command)?;
        // It may have reset the chip.
        self.memory.forget();
        self.survey(None).map(|()| answer)
    }
}
