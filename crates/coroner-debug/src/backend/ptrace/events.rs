//! Makes sense of each stop of a thread.

use coroner_inspect::engine::{self, NO_SIGNAL, Status, Tid};
use coroner_inspect::{Signal, SignalInfo, Thread};

use super::code::IS_X86;
use super::{Process, Tracee, adjust};
use crate::backend::{Event, Why};

/// The code of the trap with which a stepping thread enters a signal handler.
const ENTERED_HANDLER: i32 = libc::SIGTRAP;

impl Process {
    /// Leaves the thread stopped, unless it is ending.
    pub(super) fn absorb(&mut self, id: Tid, status: Status) {
        let Some(tracee) = self.threads.get_mut(&id) else { return };
        tracee.is_running = false;
        match status {
            Status::Exited(code) => self.lose(id, Event::Exited(code)),
            Status::Killed(signal) => self.lose(id, Event::Killed(signal)),
            Status::Event(libc::PTRACE_EVENT_EXIT) => {
                *tracee = Tracee { is_running: true, is_exiting: true, ..Tracee::default() };
                id.resume(NO_SIGNAL);
            }
            Status::Event(libc::PTRACE_EVENT_CLONE) => match id.newcomer() {
                // The kind of event goes by the child's exit signal, not by whether it is a thread.
                Some(new) if engine::ThreadStatus::read(new).and_then(|status| status.process()) == Some(new) => {
                    self.on_fork(new)
                }
                Some(new) => _ = self.threads.entry(new).or_insert(Tracee { is_running: true, ..Tracee::default() }),
                None => {}
            },
            Status::Event(libc::PTRACE_EVENT_FORK) => id.newcomer().into_iter().for_each(|child| self.on_fork(child)),
            Status::Event(libc::PTRACE_EVENT_VFORK) => tracee.vforked = id.newcomer(),
            Status::Exec => self.start_afresh(id),
            Status::Signal(_) => _ = self.on_signal(id),
            // It has run into a breakpoint just before it was interrupted, and is a byte past it.
            _ if id.has_queued_trap() => {
                tracee.is_running = true;
                id.resume(NO_SIGNAL);
            }
            _ if self.code.landings.is_empty() => {}
            _ => _ = self.registers_outside_detours(id),
        }
    }

    fn lose(&mut self, id: Tid, how: Event) {
        self.threads.remove(&id);
        if id == self.id || self.threads.is_empty() {
            (self.threads, self.ending) = (Default::default(), Some(how));
        }
    }

    /// No thread is ever seen in a detour, or gets a signal there.
    pub(super) fn registers_outside_detours(&mut self, id: Tid) -> Option<Thread> {
        let mut thread = engine::read_registers(id)?;
        if let Some(&(real, is_ahead)) = self.code.landings.get(&thread.pc) {
            adjust(id, &mut thread, |thread| thread.pc = real);
            self.threads.get_mut(&id)?.passes = is_ahead.then_some(real);
        }
        Some(thread)
    }

    fn on_signal(&mut self, id: Tid) -> Option<()> {
        let raw = id.signal_info()?;
        let info = SignalInfo::parse(&raw.0)?;
        let code = info.code.filter(|_| info.signal == Signal::TRAP);
        if code == Some(if IS_X86 { libc::SI_KERNEL } else { libc::TRAP_BRKPT }) {
            let mut thread = engine::read_registers(id)?;
            thread.pc = thread.pc.wrapping_sub(IS_X86.into());
            if self.code.has(thread.pc) {
                return self.on_breakpoint(id, thread, IS_X86);
            }
        }
        let thread = self.registers_outside_detours(id)?;
        // A step over a system call counts as a breakpoint on x86-64.
        let is_step = matches!(code, Some(libc::TRAP_TRACE | libc::TRAP_HWBKPT | ENTERED_HANDLER))
            || (IS_X86 && code == Some(libc::TRAP_BRKPT));
        let tracee = self.threads.get_mut(&id)?;
        if !is_step {
            // Ctrl-C at the terminal that we share is meant for us.
            let is_ctrl_c = self.is_launched && (info.signal.0, info.code) == (libc::SIGINT, Some(libc::SI_KERNEL));
            tracee.signal = (!is_ctrl_c).then_some((info.signal, raw));
            tracee.pending = (!is_ctrl_c && !self.how.quiet.has(info.signal)).then_some(Why::Signal(info));
            return Some(());
        }
        tracee.pending = match tracee.loaded.take_hit(id) {
            Some(trap) if trap.kind.is_for_code() => return self.on_breakpoint(id, thread, false),
            Some(trap) => Some(Why::Watchpoint(trap.address)),
            None => self
                .how
                .step
                .as_ref()
                .filter(|(own, range)| *own == thread.id && !range.contains(&thread.pc))
                .map(|_| Why::Stepped),
        };
        Some(())
    }

    fn on_breakpoint(&mut self, id: Tid, thread: Thread, is_past: bool) -> Option<()> {
        let (pc, first) =
            (thread.pc, crate::backend::Trap { address: thread.pc, kind: crate::backend::TrapKind::Software, size: 0 });
        let is_wanted = self.conditions.range(first..).take_while(|(trap, _)| trap.is_at(pc)).any(|(_, condition)| {
            condition.as_ref().is_none_or(|condition| condition.evaluate(&thread, &self.code) != Some(0))
        });
        // The stepping thread may have got here by its step.
        let is_stepping = self.how.step.as_ref().is_some_and(|&(own, _)| own == thread.id);
        let mut actual = thread;
        actual.pc = pc + u64::from(is_past);
        if !is_wanted && !is_stepping && self.take_detour(id, pc, &mut actual) {
            return Some(());
        }
        adjust(id, &mut actual, |thread| thread.pc = pc);
        let tracee = self.threads.get_mut(&id)?;
        (tracee.pending, tracee.passes) =
            if is_wanted || is_stepping { (Some(Why::Breakpoint), None) } else { (None, Some(pc)) };
        Some(())
    }

    /// Drops the events of traps that have been removed since, and of steps that have been given up.
    pub(super) fn forget_what_is_moot(&mut self) {
        for (&id, tracee) in &mut self.threads {
            tracee.pending = tracee.pending.filter(|why| match *why {
                Why::Breakpoint => engine::read_registers(id)
                    .is_some_and(|thread| self.conditions.keys().any(|trap| trap.is_at(thread.pc))),
                Why::Watchpoint(address) => self.conditions.keys().any(|trap| trap.watches(address)),
                Why::Stepped => self.how.step.as_ref().is_some_and(|&(own, _)| own == id.0 as u32),
                _ => true,
            });
        }
    }
}
