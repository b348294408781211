//! Resumes a server's program past the trap that it stands at, and makes sense of its stops.

use coroner_inspect::engine::unhex;
use coroner_inspect::{Arch, Signal, SignalInfo};

use super::Client;
use super::reply::{Cause, Reply, ThreadId, to_linux};
use crate::backend::{Event, Trap, Why};
use crate::{Result, signals};

const INTERRUPT: u8 = 2;
const TRAP: u8 = 5;

impl Client {
    /// An instruction may block for any time.
    fn next_reply(&mut self) -> Result<Reply> {
        loop {
            match self.link.receive(std::time::Duration::from_millis(100))? {
                Some(packet) if let Some(reply) = Reply::parse(&String::from_utf8_lossy(&packet)) => return Ok(reply),
                _ if signals::must_end() && self.has_interrupted => return Err("the program does not stop".into()),
                _ if signals::is_cancelled() && !std::mem::replace(&mut self.has_interrupted, true) => {
                    self.link.send_raw(&[3])?
                }
                _ => {}
            }
        }
    }

    /// Runs one instruction of one thread, with some traps lifted.
    fn step_without(&mut self, thread: u32, is_lifted: impl Fn(&Trap) -> bool) -> Result<Reply> {
        self.set_traps('z', &is_lifted)?;
        let command = if self.actions.contains(";s") { format!("vCont;s:{}", self.id(thread)) } else { "s".into() };
        let reply = loop {
            self.link.send(&command)?;
            match self.next_reply()? {
                // After a handler, the thread would come to the breakpoint a second time.
                Reply::Stopped(signal, ..) if self.how.quiet.has(to_linux(signal)) && thread == self.current.thread => {
                    self.signal = Some(signal)
                }
                reply => break reply,
            }
        };
        if let Reply::Stopped(..) = reply {
            self.set_traps('Z', &is_lifted)?;
        }
        Ok(reply)
    }

    pub(super) fn go_on(&mut self) -> Result {
        self.is_running = true;
        while let Some((thread, address)) = self.passes.pop_first() {
            let has_faulted =
                thread == self.current.thread && self.signal.is_some_and(|signal| to_linux(signal).is_crash());
            if has_faulted
                || !self.traps.keys().any(|trap| trap.is_at(address))
                || !self.read_thread(thread, false).is_ok_and(|found| found.pc == address)
            {
                continue;
            }
            let reply = self.step_without(thread, |trap| trap.is_at(address))?;
            let is_plain = matches!(reply, Reply::Stopped(TRAP, _, Cause::Unstated));
            if !is_plain || self.how.step.as_ref().is_some_and(|&(own, _)| own == thread) {
                self.queued = Some((reply, false));
                return Ok(());
            }
        }
        let (signal, current) = (self.signal.take(), self.current);
        let stepping = self.how.step.clone().map(|(thread, range)| (self.id(thread), range));
        let with_signal = signal.map(|signal| {
            format!("{}{signal:02x}", if stepping.as_ref().is_some_and(|(id, _)| *id == current) { 'S' } else { 'C' })
        });
        if !self.actions.contains(";c") {
            return self.link.send(&with_signal.unwrap_or(if stepping.is_some() { "s" } else { "c" }.into()));
        }
        let step = stepping.filter(|(id, _)| signal.is_none() || *id != current).map(|(id, range)| {
            match self.actions.contains(";r") && !range.is_empty() {
                true => format!(";r{:x},{:x}:{id}", range.start, range.end),
                false => format!(";s:{id}"),
            }
        });
        let with_signal = with_signal.map(|action| format!(";{action}:{current}"));
        self.link.send(&format!("vCont{}{};c", with_signal.unwrap_or_default(), step.unwrap_or_default()))
    }

    /// Takes the traps out of a process, and detaches from it.
    fn let_go(&mut self, id: ThreadId) -> Result {
        self.link.order(&format!("Hg{id}"))?;
        self.set_traps('z', |_| true)?;
        self.link.order(&format!("D;{:x}", id.process.unwrap_or(id.thread))).map(drop)
    }

    fn on_fork(&mut self, child: ThreadId, shares_memory: bool) -> Result<Option<Why>> {
        if self.how.follows_child {
            self.link.order(&format!("Hg{child}"))?;
            self.set_traps('z', |_| true)?;
            let parent = std::mem::replace(&mut self.current, child);
            self.let_go(parent)?;
            (self.traps, self.passes, self.how.step) = Default::default();
            return Ok((!shares_memory).then_some(Why::Replaced));
        }
        self.let_go(child)?;
        self.link.order(&format!("Hg{}", self.current))?;
        if shares_memory {
            self.set_traps('z', |trap| trap.kind.is_for_code())?;
            self.link.send(&format!("vCont;c:{}", self.current))?;
            let reply = self.next_reply()?;
            self.queued = Some((reply, false));
        }
        Ok(None)
    }

    /// `None` if the program has been resumed.
    pub(super) fn interpret(&mut self, reply: Reply, is_first: bool) -> Result<Option<Event>> {
        (self.is_running, self.is_over) = (false, !matches!(reply, Reply::Stopped(..)));
        let (signal, cause) = match reply {
            Reply::Exited(code) => return Ok(Some(Event::Exited(code))),
            Reply::Killed(signal) => return Ok(Some(Event::Killed(signal))),
            Reply::Stopped(signal, thread, cause) => {
                self.current = thread.unwrap_or(self.current);
                (signal, cause)
            }
        };
        let id = self.current.thread;
        let stated = match cause {
            Cause::Unstated => None,
            Cause::Breakpoint => Some(Why::Breakpoint),
            Cause::Watchpoint(address) => {
                // Only x86-64 stops after the access.
                if self.layout.arch != Arch::X86_64 {
                    self.step_without(id, |_| true)?;
                }
                Some(Why::Watchpoint(address))
            }
            Cause::Exec => {
                (self.traps, self.passes) = Default::default();
                Some(Why::Replaced)
            }
            Cause::Fork(child) | Cause::Vfork(child) => match self.on_fork(child, cause == Cause::Vfork(child))? {
                None if self.queued.is_some() => return Ok(None),
                None => return self.go_on().map(|()| None),
                why => why,
            },
            Cause::VforkDone => {
                return self.set_traps('Z', |trap| trap.kind.is_for_code()).and_then(|()| self.go_on()).map(|()| None);
            }
        };
        let mut thread = self.read_thread(self.current.thread, false)?;
        let is_own = stated == Some(Why::Breakpoint) && !self.traps.keys().any(|trap| trap.is_at(thread.pc));
        // A thread may have hit a breakpoint that has been taken out since.
        if is_own && !self.is_at_breakpoint_instruction(thread.pc)? {
            return self.go_on().map(|()| None);
        }
        // A server goes back to the start of the program's own breakpoint instructions too.
        if is_own && self.layout.arch == Arch::X86_64 {
            let old = thread.clone();
            thread.pc += 1;
            self.layout.write(&mut self.link, &old, &thread)?;
        }
        let is_pause =
            signal == 0 || (signal == INTERRUPT && (std::mem::take(&mut self.has_interrupted) || !self.has_system));
        let why = match stated.filter(|_| !is_own) {
            Some(why) => why,
            None if is_pause || (is_first && (signal == TRAP || !to_linux(signal).is_crash())) => Why::Interrupted,
            None if signal == TRAP && self.how.step.as_ref().is_some_and(|&(own, _)| own == id) => Why::Stepped,
            None if signal == TRAP && self.traps.keys().any(|trap| trap.is_at(thread.pc)) => Why::Breakpoint,
            None => {
                self.signal = Some(signal);
                Why::Signal(self.signal_info(to_linux(signal))?)
            }
        };
        if matches!(why, Why::Breakpoint | Why::Watchpoint(_) | Why::Stepped) {
            self.passes.insert(id, thread.pc);
        }
        Ok(Some(Event::Stopped(thread.into(), why)))
    }

    fn is_at_breakpoint_instruction(&mut self, pc: u64) -> Result<bool> {
        let size = if self.layout.arch == Arch::X86_64 { 1 } else { 4 };
        let bytes = unhex(self.link.ask(&format!("m{pc:x},{size}"))?.as_bytes()).unwrap_or_default();
        Ok(match (self.layout.arch, &bytes[..]) {
            (Arch::X86_64, &[byte]) => byte == 0xcc,
            (Arch::AArch64, &[.., second, first]) => first == 0xd4 && second & 0xe0 == 0x20,
            (Arch::RiscV64, [_, ..]) => matches!(bytes[..], [0x73, 0, 0x10, 0] | [2, 0x90, ..]),
            // A chip has one thread, whose stops are never late.
            _ => true,
        })
    }

    fn signal_info(&mut self, signal: Signal) -> Result<SignalInfo> {
        let told = self.link.object("siginfo", "")?.and_then(|bytes| SignalInfo::parse(&bytes));
        Ok(told.filter(|info| info.signal == signal).unwrap_or(SignalInfo::new(signal)))
    }
}
