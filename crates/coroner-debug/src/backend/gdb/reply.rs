//! What a server says when the program stops, and its numbers for threads and signals.

use std::fmt;

use coroner_inspect::Signal;
use coroner_inspect::engine::parse_hex;

/// For each of GDB's signals up to 33, that of Linux.
const LINUX_SIGNALS: [i32; 34] = [
    0, 1, 2, 3, 4, 5, 6, 0, 8, 9, 7, 11, 31, 13, 14, 15, 23, 19, 20, 18, 17, 21, 22, 29, 24, 25, 26, 27, 28, 0, 10, 12,
    30, 29,
];

pub(super) fn to_linux(number: u8) -> Signal {
    Signal(match number {
        45..=75 => i32::from(number) - 12,
        77 => 32,
        78 => 64,
        _ => LINUX_SIGNALS.get(usize::from(number)).copied().unwrap_or(0),
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ThreadId {
    pub process: Option<u32>,
    pub thread: u32,
}

impl ThreadId {
    pub fn parse(text: &str) -> Option<Self> {
        let number = |digits: &str| Some(parse_hex(digits.as_bytes())? as u32);
        Some(match text.strip_prefix('p').and_then(|rest| rest.split_once('.')) {
            Some((process, thread)) => Self { process: Some(number(process)?), thread: number(thread)? },
            None => Self { process: None, thread: number(text)? },
        })
    }
}

impl fmt::Display for ThreadId {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.process.iter().try_for_each(|process| write!(out, "p{process:x}."))?;
        write!(out, "{:x}", self.thread)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cause {
    /// The signal alone tells.
    Unstated,
    Breakpoint,
    Watchpoint(u64),
    Fork(ThreadId),
    Vfork(ThreadId),
    VforkDone,
    Exec,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reply {
    /// With GDB's number for the signal.
    Stopped(u8, Option<ThreadId>, Cause),
    Exited(i32),
    Killed(Signal),
}

impl Reply {
    /// `None` for anything else, such as the program's output.
    pub fn parse(packet: &str) -> Option<Self> {
        let (kind, rest) = packet.split_at_checked(1)?;
        let number = |digits: &str| Some(parse_hex(digits.as_bytes())? as u8);
        match kind {
            "W" => return Some(Self::Exited(number(rest.split(';').next()?)?.into())),
            "X" => return Some(Self::Killed(to_linux(number(rest.split(';').next()?)?))),
            _ => matches!(kind, "S" | "T").then_some(())?,
        }
        let ((signal, fields), mut thread, mut cause) = (rest.split_at_checked(2)?, None, Cause::Unstated);
        for (name, value) in fields.split(';').filter_map(|field| field.split_once(':')) {
            match name {
                "thread" => thread = ThreadId::parse(value),
                "swbreak" | "hwbreak" => cause = Cause::Breakpoint,
                "watch" | "rwatch" | "awatch" => cause = Cause::Watchpoint(parse_hex(value.as_bytes())?),
                "fork" => cause = Cause::Fork(ThreadId::parse(value)?),
                "vfork" => cause = Cause::Vfork(ThreadId::parse(value)?),
                "vforkdone" => cause = Cause::VforkDone,
                "exec" => cause = Cause::Exec,
                _ => {}
            }
        }
        Some(Self::Stopped(number(signal)?, thread, cause))
    }
}
