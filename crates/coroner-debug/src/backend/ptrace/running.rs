//! Stops all threads, and lets them go on past the breakpoints that they stand at.

use std::time::Duration;

use coroner_inspect::engine::{self, NO_SIGNAL, Status, Tid};
use coroner_inspect::{Register, Thread};

use super::detour::Passage;
use super::{PATIENCE, Process, adjust, mailbox};
use crate::backend::Signals;

/// The flag with which x86-64 passes a hardware breakpoint.
const RESUME_FLAG: u64 = 1 << 16;
const STACK_POINTER: Register = Register(7);
/// After this, a system call is taken to have begun, and perhaps to wait for another thread.
const SYSTEM_CALL_PATIENCE: Duration = Duration::from_millis(100);

impl Process {
    pub(super) fn has_news(&self) -> bool {
        self.wants_pause || self.ending.is_some() || self.threads.values().any(|tracee| tracee.pending.is_some())
    }

    /// Afterwards, the threads can be looked at.
    pub(super) fn halt_all(&mut self) {
        self.stop_running_threads();
        let moved = self
            .threads
            .iter_mut()
            .filter_map(|(&id, tracee)| std::mem::take(&mut tracee.may_be_in_detour).then_some(id));
        moved.collect::<Vec<_>>().into_iter().for_each(|id| _ = self.registers_outside_detours(id));
    }

    fn stop_running_threads(&mut self) {
        let is_due = |tracee: &super::Tracee| tracee.is_running && !tracee.is_exiting;
        self.threads.iter().filter(|(_, tracee)| is_due(tracee)).for_each(|(id, _)| _ = id.interrupt());
        while self.threads.values().any(is_due) && self.take_change(PATIENCE) {}
    }

    /// Moves a thread that is to run the instruction at the breakpoint `address` to where it can.
    pub(super) fn take_detour(&mut self, id: Tid, address: u64, thread: &mut Thread) -> bool {
        let (to, stack_pointer) = match (self.code.passage(address), thread.registers.get(STACK_POINTER)) {
            (Passage::Jump(to), top) => (to, top),
            (Passage::Call(to, back), Some(top))
                if self.code.write(top.wrapping_sub(8), &back.to_le_bytes()).is_ok() =>
            {
                (to, Some(top - 8))
            }
            _ => return false,
        };
        adjust(id, thread, |thread| {
            thread.pc = to;
            thread.registers.set(STACK_POINTER, stack_pointer);
        });
        self.threads.get_mut(&id).into_iter().for_each(|tracee| tracee.may_be_in_detour = true);
        true
    }

    fn load_debug_registers(&mut self, id: Tid) {
        if let Some(tracee) = self.threads.get_mut(&id).filter(|tracee| tracee.loaded != self.hardware) {
            _ = self.hardware.load_into(id);
            tracee.loaded = self.hardware.clone();
        }
    }

    fn is_stepping(&self, id: Tid) -> bool {
        self.how.step.as_ref().is_some_and(|&(own, _)| own == id.0 as u32)
    }

    /// Gets a thread past the trap that it has reported. That may stop the others, and give news.
    fn pass(&mut self, id: Tid) -> Option<()> {
        let tracee = self.threads.get_mut(&id)?;
        let (address, signal) = (tracee.passes.take()?, tracee.signal.map(|(signal, _)| signal));
        let mut thread = engine::read_registers(id).filter(|thread| thread.pc == address)?;
        if self.conditions.keys().any(|trap| trap.is_at(address) && trap.kind == crate::backend::TrapKind::Hardware) {
            adjust(id, &mut thread, |thread| thread.flags.iter_mut().for_each(|(_, flags)| *flags |= RESUME_FLAG));
        }
        // The instruction itself has faulted, and must be tried again after the handler.
        (self.code.has(address) && !signal.is_some_and(|signal| signal.is_crash())).then_some(())?;
        if signal.is_none() && !self.is_stepping(id) && self.take_detour(id, address, &mut thread) {
            return Some(());
        }
        self.stop_running_threads();
        self.threads.get(&id).filter(|tracee| !tracee.is_running)?;
        // After a handler, the thread would come to the breakpoint a second time.
        let is_system_call = self.code.is_system_call(address);
        let faults = Signals::of((1..32).filter(|&number| coroner_inspect::Signal(number).is_crash()));
        let mask = (!is_system_call).then(|| id.swap_signal_mask(!faults.0)).flatten();
        self.load_debug_registers(id);
        self.code.set_armed(address..address + 1, false);
        let step = || {
            id.step(NO_SIGNAL);
            mailbox::next(|thread| thread == id, if is_system_call { SYSTEM_CALL_PATIENCE } else { PATIENCE })
        };
        let change = std::iter::repeat_with(step).find(|change| !matches!(change, Some((_, Status::Paused))))?;
        self.code.set_armed(address..address + 1, true);
        mask.map(|mask| id.swap_signal_mask(mask));
        self.threads.get_mut(&id)?.is_running = true;
        change.map(|(_, status)| self.absorb(id, status))
    }

    /// Resumes the threads that are stopped, unless there is something to report.
    pub(super) fn run_all(&mut self) {
        let needs_help =
            |tracee: &super::Tracee| !tracee.is_running && (tracee.passes.is_some() || tracee.vforked.is_some());
        while !self.has_news() {
            let Some((&id, tracee)) = self.threads.iter_mut().find(|(_, tracee)| needs_help(tracee)) else { break };
            match tracee.vforked.take() {
                Some(child) => self.on_vfork(id, child),
                None => _ = self.pass(id),
            }
        }
        if self.has_news() {
            return;
        }
        for id in self.stopped().collect::<Vec<_>>() {
            self.load_debug_registers(id);
            let is_stepping = self.is_stepping(id);
            let Some(tracee) = self.threads.get_mut(&id) else { continue };
            // Since the signal came, the thread may have stopped for a step.
            let signal = tracee
                .signal
                .take()
                .inspect(|&(_, raw)| id.set_signal_info(raw))
                .map_or(NO_SIGNAL, |(signal, _)| signal);
            (tracee.is_running, tracee.may_be_in_detour) = (true, false);
            if is_stepping { id.step(signal) } else { id.resume(signal) }
        }
    }
}
