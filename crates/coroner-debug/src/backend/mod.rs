//! What the debugger needs of whatever holds a program, and the ways of holding one.

mod cache;
pub(crate) mod gdb;
pub(crate) mod ptrace;
mod read_only;

use std::ops::Range;
use std::time::Duration;

pub(crate) use cache::Cached;
use coroner_inspect::engine::{Formula, Live};
use coroner_inspect::{Signal, SignalInfo, Thread};
pub(crate) use read_only::ReadOnly;

use crate::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum TrapKind {
    Software,
    Hardware,
    Write,
    Read,
    Access,
}

impl TrapKind {
    /// Both remote protocols number them in this order.
    pub const ALL: [Self; 5] = [Self::Software, Self::Hardware, Self::Write, Self::Read, Self::Access];

    pub fn is_for_code(self) -> bool {
        self <= Self::Hardware
    }
}

/// A physical breakpoint or watchpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Trap {
    pub address: u64,
    pub kind: TrapKind,
    /// Of the data, or of the instruction.
    pub size: u64,
}

impl Trap {
    pub fn is_at(&self, pc: u64) -> bool {
        self.kind.is_for_code() && self.address == pc
    }

    pub fn watches(&self, address: u64) -> bool {
        !self.kind.is_for_code() && address.wrapping_sub(self.address) < self.size
    }
}

/// What may make passing a trap quicker. A back end is free to ignore it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Hints {
    /// A hit at which this is 0 need not be reported.
    pub condition: Option<Formula>,
    /// Executable bytes that the program does not use.
    pub spare: Range<u64>,
}

/// A set of Linux signals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Signals(pub u64);

impl Signals {
    fn bit(signal: Signal) -> u64 {
        1u64.checked_shl((signal.0 as u32).wrapping_sub(1)).unwrap_or(0)
    }

    pub fn of(numbers: impl IntoIterator<Item = i32>) -> Self {
        Self(numbers.into_iter().fold(0, |all, number| all | Self::bit(Signal(number))))
    }

    pub fn has(self, signal: Signal) -> bool {
        self.0 & Self::bit(signal) != 0
    }

    pub fn set(&mut self, signal: Signal, is_in: bool) {
        self.0 = self.0 & !Self::bit(signal) | if is_in { Self::bit(signal) } else { 0 };
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Resume {
    /// This thread stops after one instruction. It may go on for as long as it stays in the range.
    pub step: Option<(u32, Range<u64>)>,
    /// The program does not get the signal that was last reported.
    pub drops_signal: bool,
    /// These may be passed to the program without a report.
    pub quiet: Signals,
    /// At a fork, the parent is let go instead of the child.
    pub follows_child: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Why {
    Interrupted,
    /// The instruction at the trap has yet to run.
    Breakpoint,
    /// The access, to this address, is over.
    Watchpoint(u64),
    Stepped,
    Signal(SignalInfo),
    /// It is another program or process now, and has no traps.
    Replaced,
}

#[derive(Clone, Debug)]
pub(crate) enum Event {
    Stopped(Box<Thread>, Why),
    /// Someone else has let it run.
    Resumed,
    Exited(i32),
    Killed(Signal),
}

#[derive(Default)]
pub(crate) struct Survey {
    pub threads: Vec<Thread>,
    /// As in `/proc/PID/maps`.
    pub maps: Option<Vec<u8>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Release {
    /// Kills what was started for the debugger, lets go of what was not, and leaves what a server holds.
    AsUsual,
    Detach,
    Kill,
}

/// One program, all of whose threads run or are stopped together.
///
/// - The first event tells how it was found. Until the next `resume`, it stays stopped.
/// - While it runs, only `wait`, `interrupt` and `release` are called.
/// - No hit is lost and none is reported twice: a thread that has reported a trap or a step passes the trap at
///   its instruction when it is resumed.
/// - Memory reads as if there were no traps, and none is left when the program is let go, a forked child included.
pub(crate) trait Backend {
    fn describe(&mut self) -> Result<Live>;

    fn survey(&mut self) -> Result<Survey>;

    /// Of each range, the start that can be read.
    fn read(&mut self, ranges: &[Range<u64>]) -> Result<Vec<Vec<u8>>>;

    fn write(&mut self, address: u64, bytes: &[u8]) -> Result;

    fn write_registers(&mut self, thread: &Thread) -> Result;

    /// For a trap that is there already, only the hints change.
    fn insert(&mut self, trap: Trap, hints: &Hints) -> Result;

    fn remove(&mut self, trap: Trap) -> Result;

    fn resume(&mut self, how: &Resume) -> Result;

    /// An error means that the program is out of reach for good.
    fn wait(&mut self, timeout: Duration) -> Result<Option<Event>>;

    /// Makes `wait` have an event soon.
    fn interrupt(&mut self) -> Result;

    /// Dropping a back end is like [`Release::AsUsual`].
    fn release(&mut self, how: Release) -> Result;

    /// Whether one large read is much quicker than many small ones.
    fn prefers_batches(&self) -> bool {
        false
    }

    /// Passes a command to the server, and returns its answer.
    fn monitor(&mut self, _command: &str) -> Result<String> {
        Err("only a GDB server takes such commands".into())
    }
}
