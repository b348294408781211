//! The kinds of problem, in a compiler author's words.

use serde::Serialize;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Rule {
    Unreadable,
    DanglingReference,
    CyclicType,
    FieldOutsideType,
    BadRange,
    OverlappingRanges,
    EscapingRange,
    NoLines,
    NoUnwindRules,
    ShadowedParameter,
    BadLocation,
}

impl Rule {
    /// What is wrong, what a debugger will do, and what to do about it.
    pub fn explanation(self) -> [&'static str; 3] {
        match self {
            Self::Unreadable => [
                "part of the debug info cannot be read",
                "a debugger drops the rest of the unit, or all of the file",
                "each length must match what follows it, and each entry its abbreviation",
            ],
            Self::DanglingReference => [
                "a reference leads nowhere, or to the wrong kind of thing",
                "a debugger shows a wrong name or type, or gives up on the unit",
                "offsets count from the start of the unit, its header included, and one into another section needs a relocation",
            ],
            Self::CyclicType => [
                "a type is defined by itself",
                "a debugger hangs or crashes when it prints a value of it",
                "a type may refer to itself only through a field that is a pointer",
            ],
            Self::FieldOutsideType => [
                "a field lies outside its struct",
                "a debugger prints the memory next to the value as part of it",
                "sizes and offsets are in bytes, but the offset of a bit-field is in bits",
            ],
            Self::BadRange => [
                "a range of code is not in the program's code",
                "breakpoints go to the wrong place, and frames have no names",
                "a function's start needs a relocation, and its end is a length unless it has the form of an address",
            ],
            Self::OverlappingRanges => [
                "two functions or blocks claim the same code",
                "a debugger picks either, and shows the wrong name and variables",
                "a range ends one past its last byte, and a block that lies in another must be its child",
            ],
            Self::EscapingRange => [
                "a scope or location has code outside what contains it",
                "a debugger never finds it there, so variables vanish",
                "offsets in a list count from its base address, which is the unit's unless the list sets one",
            ],
            Self::NoLines => [
                "code has no line numbers",
                "a debugger steps over it, cannot break on its lines, and shows no source",
                "give each function a row at its first instruction, and end the run of rows after its last",
            ],
            Self::NoUnwindRules => [
                "code has no unwind rules",
                "backtraces stop or go wrong in it, exceptions cannot pass, and variables in its frame are misread",
                "describe each prologue in .eh_frame, even that of a function without a frame",
            ],
            Self::ShadowedParameter => [
                "a parameter is hidden by a variable of the same name",
                "a debugger shows the name twice, and the backtrace has a value that the program no longer uses",
                "if the parameter is copied into a local, give the parameter that location and leave the local out",
            ],
            Self::BadLocation => [
                "a variable's location cannot be worked out",
                "a debugger shows an error in place of the value",
                "a location that counts from the frame needs a frame base in its function, and each operation its operands",
            ],
        }
    }
}
