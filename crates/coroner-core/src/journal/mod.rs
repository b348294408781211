//! What the in-process runtime keeps in a program's memory for whoever reports on it: trace events,
//! notes, a failed check, registered symbols, and the crash that is being reported.
//!
//! The runtime writes the structures of [`layout`]. Its own handler, the helper and the readers of
//! cores all read them back through [`Memory`], because the program may have damaged them.

mod event;
mod incident;
pub mod layout;
mod text;

use core::mem::offset_of;

pub use event::{Event, EventKind, Tally};
pub use incident::Incident;
use layout::{FailureSlot, JournalSlot, Line, NoteSlot, SymbolSlot, ThreadSlot};
pub use text::Text;

use crate::Memory;

/// The owner of the ELF note whose 8 bytes give the distance from themselves to the journal.
pub const NOTE_OWNER: &str = "coroner";
/// The version of [`layout`], which is the type of that note.
pub const VERSION: u32 = 1;

/// No list is followed further, since it may have been bent into a loop.
const MAX_LINKS: usize = 1 << 20;

fn word(memory: &dyn Memory, base: u64, offset: usize) -> Option<u64> {
    memory.read_u64(base.checked_add(offset as u64)?)
}

/// The addresses in a list whose nodes begin with the address of the next.
fn list(memory: &dyn Memory, head: Option<u64>) -> impl Iterator<Item = u64> {
    core::iter::successors(head, |&node| memory.read_u64(node)).take_while(|&node| node != 0).take(MAX_LINKS)
}

fn line(memory: &dyn Memory, address: u64, capacity: usize) -> Option<Text> {
    let length = memory.read_u64(address)?.min(capacity as u64);
    Some(Text::new(address.checked_add(offset_of!(Line<0>, bytes) as u64)?, length as usize))
}

/// A reader of one process's journal.
#[derive(Clone, Copy)]
pub struct Journal<'a> {
    memory: &'a dyn Memory,
    address: u64,
}

/// A name that the program has given to some code.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Symbol {
    /// Where the code starts.
    pub address: u64,
    /// How many bytes it has, or 0 if that was not said.
    pub size: u64,
    /// The name.
    pub name: Text,
}

impl Symbol {
    /// How far a symbol without a size is taken to reach, unless another starts before.
    const UNSIZED_REACH: u64 = 64 << 10;

    /// A symbol from its parts.
    pub fn new(address: u64, size: u64, name: Text) -> Self {
        Self { address, size, name }
    }

    /// The one of `symbols`, newest first, that names `address`.
    pub fn find(symbols: impl Iterator<Item = Self>, address: u64) -> Option<Self> {
        let mut nearest: Option<Self> = None;
        for symbol in symbols.filter(|symbol| symbol.address <= address) {
            if address - symbol.address < symbol.size {
                return Some(symbol);
            }
            nearest = nearest.filter(|best| best.address >= symbol.address).or(Some(symbol));
        }
        nearest.filter(|symbol| symbol.size == 0 && address - symbol.address < Self::UNSIZED_REACH)
    }
}

impl<'a> Journal<'a> {
    /// The journal at `address`.
    pub fn new(memory: &'a dyn Memory, address: u64) -> Self {
        Self { memory, address }
    }

    fn field(self, offset: usize) -> Option<u64> {
        word(self.memory, self.address, offset)
    }

    /// The log of a thread. Its id is used only without a thread pointer, since ids differ between containers.
    pub fn thread(self, id: u32, thread_pointer: Option<u64>) -> Option<ThreadLog<'a>> {
        let address = match thread_pointer {
            Some(pointer) => {
                let offset = self.field(offset_of!(JournalSlot, thread_local_offset)).filter(|&offset| offset != !0)?;
                self.memory.read_u64(pointer.wrapping_add(offset))?
            }
            None => list(self.memory, self.field(offset_of!(JournalSlot, threads))).find(|&log| {
                word(self.memory, log, offset_of!(ThreadSlot, owner)).is_some_and(|owner| owner as u32 == id)
            })?,
        };
        (address != 0).then_some(ThreadLog { journal: self, address })
    }

    /// The registered symbols, newest first.
    pub fn symbols(self) -> impl Iterator<Item = Symbol> {
        list(self.memory, self.field(offset_of!(JournalSlot, symbols))).filter_map(move |node| {
            let field = |offset| word(self.memory, node, offset);
            let name = Text(field(offset_of!(SymbolSlot, name))?);
            Some(Symbol::new(field(offset_of!(SymbolSlot, address))?, field(offset_of!(SymbolSlot, size))?, name))
        })
    }
}

/// A reader of one thread's log.
#[derive(Clone, Copy)]
pub struct ThreadLog<'a> {
    journal: Journal<'a>,
    address: u64,
}

/// What the program said was wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FailureKind {
    /// It gave up with a message.
    Panic = 1,
    /// A condition was false.
    Assertion = 2,
    /// A pointer, index or tag was not valid.
    Check = 3,
}

/// A failed check.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Failure {
    /// Its kind.
    pub kind: FailureKind,
    /// What is wrong, in a sentence.
    pub message: Text,
    /// The pointer or array at fault.
    pub expression: Text,
    /// The file of the check.
    pub file: Text,
    /// The line of the check, or 0.
    pub line: u32,
}

impl ThreadLog<'_> {
    /// A thread whose stack pointer is further below that of a failure has since survived it.
    const MAX_ABORT_DEPTH: u64 = 64 << 10;

    fn field(self, offset: usize) -> Option<u64> {
        word(self.journal.memory, self.address, offset)
    }

    /// How many notes are open. Only the outermost [`layout::NOTES`] are kept.
    pub fn note_count(self) -> u64 {
        self.field(offset_of!(ThreadSlot, note_count)).unwrap_or(0)
    }

    /// The open notes, innermost first.
    pub fn notes(self) -> impl Iterator<Item = Text> {
        (0..self.note_count().min(layout::NOTES as u64) as usize).rev().filter_map(move |index| {
            let offset = offset_of!(ThreadSlot, notes) + index * size_of::<NoteSlot>();
            line(self.journal.memory, self.address.checked_add(offset as u64)?, layout::NOTE_SIZE)
        })
    }

    /// The check whose failure the thread, now at `stack_pointer`, is dying of.
    pub fn failure(self, stack_pointer: u64) -> Option<Failure> {
        let start = offset_of!(ThreadSlot, failure);
        let field = |offset| self.field(start + offset);
        let number = field(offset_of!(FailureSlot, kind))?;
        let kinds = [FailureKind::Panic, FailureKind::Assertion, FailureKind::Check];
        let depth = field(offset_of!(FailureSlot, stack_pointer))?.checked_sub(stack_pointer)?;
        let message = self.address.checked_add((start + offset_of!(FailureSlot, message)) as u64)?;
        Some(Failure {
            kind: kinds.into_iter().find(|&kind| kind as u64 == number && depth < Self::MAX_ABORT_DEPTH)?,
            message: line(self.journal.memory, message, layout::MESSAGE_SIZE)?,
            expression: Text(field(offset_of!(FailureSlot, expression))?),
            file: Text(field(offset_of!(FailureSlot, file))?),
            line: field(offset_of!(FailureSlot, line))? as u32,
        })
    }
}
