//! The answer: why the program died.

use serde::{Deserialize, Serialize};

/// The kind of bug or event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CauseKind {
    /// Memory was reached through a null pointer.
    NullDereference,
    /// A null function pointer was called.
    NullCall,
    /// A pointer led to memory that is not mapped or not accessible.
    WildPointer,
    /// Read-only memory was written.
    WriteToReadonly,
    /// Control passed to data.
    ExecuteNonCode,
    /// An instruction that needs an aligned address did not get one.
    MisalignedAccess,
    /// A mapping was used beyond the end of its file.
    TruncatedFile,
    /// The stack ran out.
    StackOverflow,
    /// A write ran over a buffer on the stack.
    StackSmashing,
    /// The allocator found its own records damaged, or was misused.
    HeapCorruption,
    /// Freed memory was used.
    UseAfterFree,
    /// An access ran past the end of a block on the heap.
    HeapOverflow,
    /// A division by zero.
    DivideByZero,
    /// A quotient did not fit, as in `INT_MIN / -1`.
    DivideOverflow,
    /// The processor refused an instruction.
    IllegalInstruction,
    /// A trap or breakpoint instruction was reached.
    Trap,
    /// The program called `abort`.
    Abort,
    /// An assertion failed.
    AssertionFailed,
    /// A Rust panic, or the runtime's own.
    Panic,
    /// A bounds, null, tag or index check of the runtime failed.
    CheckFailed,
    /// Nothing caught a C++ exception.
    UncaughtException,
    /// The hardware reported an error in memory.
    BusFault,
    /// The signal was sent, not raised by a fault.
    SentSignal,
    /// Threads of a process that has not crashed wait for each other's locks.
    Deadlock,
    /// No cause could be established.
    Unknown,
}

impl CauseKind {
    fn title(self) -> &'static str {
        match self {
            Self::NullDereference => "null pointer dereference",
            Self::NullCall => "call through a null pointer",
            Self::WildPointer => "wild pointer",
            Self::WriteToReadonly => "write to read-only memory",
            Self::ExecuteNonCode => "jump into data",
            Self::MisalignedAccess => "misaligned access",
            Self::TruncatedFile => "access beyond the end of a mapped file",
            Self::StackOverflow => "stack overflow",
            Self::StackSmashing => "stack smashing",
            Self::HeapCorruption => "heap corruption",
            Self::UseAfterFree => "use after free",
            Self::HeapOverflow => "heap overflow",
            Self::DivideByZero => "division by zero",
            Self::DivideOverflow => "division overflow",
            Self::IllegalInstruction => "illegal instruction",
            Self::Trap => "trap",
            Self::Abort => "abort",
            Self::AssertionFailed => "assertion failed",
            Self::Panic => "panic",
            Self::CheckFailed => "check failed",
            Self::UncaughtException => "uncaught exception",
            Self::BusFault => "bus fault",
            Self::SentSignal => "killed by a signal",
            Self::Deadlock => "deadlock",
            Self::Unknown => "",
        }
    }
}

/// How sure a cause is, in all its parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Confidence {
    /// It fits the evidence best, but something else could too.
    Likely,
    /// The evidence allows nothing else.
    Certain,
}

impl Confidence {
    pub(super) fn certain_if(condition: bool) -> Self {
        if condition { Self::Certain } else { Self::Likely }
    }
}

/// Why the program died.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cause {
    /// The kind of bug or event.
    pub kind: CauseKind,
    /// How sure all of this is.
    pub confidence: Confidence,
    /// The cause in one line.
    pub summary: String,
    /// The facts that it rests on.
    pub evidence: Vec<String>,
    /// The bad pointer, callee or divisor, as the source spells it.
    pub expression: Option<String>,
    /// The field that was being reached.
    pub member: Option<String>,
    pub(crate) access: Option<crate::text::Word>,
    /// The address that could not be accessed.
    #[serde(with = "crate::text::address")]
    pub address: Option<u64>,
    /// The text of the assertion, panic, exception or allocator.
    pub message: Option<String>,
    /// The file that a failed check or a panic has given as its place.
    pub file: Option<String>,
    /// The line in that file.
    pub line: Option<u32>,
    /// The summary without what `label` says.
    #[serde(skip)]
    pub(crate) headline: String,
    /// What to say at the caret.
    #[serde(skip)]
    pub(crate) label: Option<String>,
    /// The line and column in the blamed frame's source at which the expression is used.
    #[serde(skip)]
    pub(crate) position: Option<(u32, u32)>,
    /// The faulting operation, to follow the signal's name.
    #[serde(skip)]
    pub(crate) operation: Option<String>,
    #[serde(skip)]
    pub(crate) block: Option<super::heap::BlockHistory>,
}

impl Cause {
    pub(super) fn new(kind: CauseKind, confidence: Confidence, detail: impl AsRef<str>) -> Self {
        let parts = [kind.title(), detail.as_ref()];
        let headline = parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(": ");
        Self {
            kind,
            confidence,
            summary: headline.clone(),
            evidence: Vec::new(),
            expression: None,
            member: None,
            access: None,
            address: None,
            message: None,
            file: None,
            line: None,
            headline,
            label: None,
            position: None,
            operation: None,
            block: None,
        }
    }

    pub(super) fn certain(kind: CauseKind, detail: impl AsRef<str>) -> Self {
        Self::new(kind, Confidence::Certain, detail)
    }

    pub(super) fn likely(kind: CauseKind, detail: impl AsRef<str>) -> Self {
        Self::new(kind, Confidence::Likely, detail)
    }

    pub(super) fn because(mut self, evidence: impl IntoIterator<Item = String>) -> Self {
        self.evidence.extend(evidence);
        self
    }

    pub(super) fn with_message(self, message: impl Into<Option<String>>) -> Self {
        Self { message: message.into(), ..self }
    }
}
