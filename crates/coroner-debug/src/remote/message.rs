//! The messages, and the states of a program.

use std::ops::Range;

use coroner_inspect::Thread;
use coroner_inspect::engine::Formula;

use super::wire::{Wire, choice, fields};
use crate::backend::{Event, Hints, Release, Resume, Trap, Why};

/// Numbered from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Connect = 1,
    Disconnect,
    SetBreakpoint,
    ClearBreakpoint,
    Step,
    Continue,
    Pause,
    ReadMemory,
    WriteMemory,
    ReadRegister,
    WriteRegister,
    EvalExpression,
    BreakpointHit,
    StepComplete,
    Error,
    Exception,
    StateChange,
    Describe,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    Running,
    Paused,
    Terminated,
    Error,
    Starting,
    Stepping,
}

choice!(State: [State::Running, State::Paused, State::Terminated, State::Error, State::Starting, State::Stepping]);
choice!(Release: [Release::AsUsual, Release::Detach, Release::Kill]);

/// The latest that has happened to the program.
#[derive(Clone)]
pub(super) struct Notice {
    /// Counts from 1.
    pub number: u32,
    pub state: State,
    pub event: Event,
}

fields!(Notice: number state event);

impl Notice {
    pub fn kind(&self) -> Kind {
        match self.event {
            Event::Stopped(_, Why::Breakpoint | Why::Watchpoint(_)) => Kind::BreakpointHit,
            Event::Stopped(_, Why::Stepped) => Kind::StepComplete,
            Event::Stopped(_, Why::Signal(_)) => Kind::Exception,
            _ => Kind::StateChange,
        }
    }
}

/// What an authenticated client may ask.
pub(super) enum Request {
    Disconnect(Release),
    SetBreakpoint(Trap, Hints),
    ClearBreakpoint(Trap),
    Resume(Resume),
    Pause,
    ReadMemory(Vec<Range<u64>>),
    WriteMemory(u64, Vec<u8>),
    ReadRegisters,
    WriteRegisters(Box<Thread>),
    Evaluate(u32, Formula),
    Describe,
}

impl Request {
    pub fn encode(&self) -> (Kind, Vec<u8>) {
        match self {
            Self::Disconnect(how) => (Kind::Disconnect, how.encoded()),
            Self::SetBreakpoint(trap, hints) => (Kind::SetBreakpoint, [trap.encoded(), hints.encoded()].concat()),
            Self::ClearBreakpoint(trap) => (Kind::ClearBreakpoint, trap.encoded()),
            Self::Resume(how) => (if how.step.is_some() { Kind::Step } else { Kind::Continue }, how.encoded()),
            Self::Pause => (Kind::Pause, Vec::new()),
            Self::ReadMemory(ranges) => (Kind::ReadMemory, ranges.encoded()),
            Self::WriteMemory(address, bytes) => (Kind::WriteMemory, [address.encoded(), bytes.encoded()].concat()),
            Self::ReadRegisters => (Kind::ReadRegister, Vec::new()),
            Self::WriteRegisters(thread) => (Kind::WriteRegister, thread.encoded()),
            Self::Evaluate(thread, formula) => (Kind::EvalExpression, [thread.encoded(), formula.encoded()].concat()),
            Self::Describe => (Kind::Describe, Vec::new()),
        }
    }

    pub fn decode(kind: u32, mut body: &[u8]) -> Option<Self> {
        let input = &mut body;
        let request = match kind {
            2 => Self::Disconnect(Wire::take(input)?),
            3 => Self::SetBreakpoint(Wire::take(input)?, Wire::take(input)?),
            4 => Self::ClearBreakpoint(Wire::take(input)?),
            5 | 6 => Self::Resume(Wire::take(input)?),
            7 => Self::Pause,
            8 => Self::ReadMemory(Wire::take(input)?),
            9 => Self::WriteMemory(Wire::take(input)?, Wire::take(input)?),
            10 => Self::ReadRegisters,
            11 => Self::WriteRegisters(Thread::take(input)?.into()),
            12 => Self::Evaluate(Wire::take(input)?, Wire::take(input)?),
            18 => Self::Describe,
            _ => return None,
        };
        (request.encode().0 as u32 == kind).then_some(request)
    }

    pub fn only_looks(&self) -> bool {
        matches!(
            self,
            Self::Disconnect(Release::AsUsual)
                | Self::ReadMemory(_)
                | Self::ReadRegisters
                | Self::Evaluate(..)
                | Self::Describe
        )
    }

    /// For the audit log: the operation, and what it concerns. That never includes the program's data.
    pub fn summary(&self) -> (&'static str, String) {
        let place = |trap: &Trap| format!("{:?} at {:#x}", trap.kind, trap.address).to_lowercase();
        match self {
            Self::Disconnect(how) => ("DISCONNECT", ["leave", "detach", "kill"][*how as usize].into()),
            Self::SetBreakpoint(trap, hints) => {
                ("SET_BREAKPOINT", place(trap) + if hints.condition.is_some() { ", with a condition" } else { "" })
            }
            Self::ClearBreakpoint(trap) => ("CLEAR_BREAKPOINT", place(trap)),
            Self::Resume(Resume { step: Some((thread, _)), .. }) => ("STEP", format!("thread {thread}")),
            Self::Resume(_) => ("CONTINUE", String::new()),
            Self::Pause => ("PAUSE", String::new()),
            Self::ReadMemory(ranges) => {
                let mut joined = ranges.clone();
                joined.dedup_by(|next, last| (next.start == last.end).then(|| last.end = next.end).is_some());
                (
                    "READ_MEMORY",
                    joined
                        .iter()
                        .map(|range| format!("{:#x}-{:#x}", range.start, range.end))
                        .collect::<Vec<_>>()
                        .join(" "),
                )
            }
            Self::WriteMemory(address, bytes) => ("WRITE_MEMORY", format!("{} bytes at {address:#x}", bytes.len())),
            Self::ReadRegisters => ("READ_REGISTER", String::new()),
            Self::WriteRegisters(thread) => ("WRITE_REGISTER", format!("thread {}", thread.id)),
            Self::Evaluate(thread, _) => ("EVAL_EXPRESSION", format!("thread {thread}")),
            Self::Describe => ("DESCRIBE", String::new()),
        }
    }
}
