//! What coroner's command, debugger and profilers need of this crate beyond its API. It may change in any release.

pub use crate::code::Disassembled;
pub use crate::debuginfo::dwarf::Statement;
pub use crate::error::describe_io;
pub use crate::export::write_privately;
pub use crate::html::{Escaped, Page};
pub use crate::stack::source::{Source, is_of_system};
pub use crate::target::Visualizer;
pub use crate::target::heap::{HEAP_HOOKS, Heap};
#[cfg(target_os = "linux")]
pub use crate::target::linux::{
    attendant::{Attendant, Scene, memory_of},
    proc::{ThreadStatus, threads},
    ptrace::{NO_SIGNAL, RawSignalInfo, Status, Tid, explain_refusal, poll},
    snapshot::{host_arch, read_registers, read_thread},
    watch::attend,
};
pub use crate::target::live::Live;
pub use crate::target::places::Site;
pub use crate::text::{
    byte_size, command_line, count, date, hex, parse_hex, printable, quoted, read_saved, replaced, terminal_safe_json,
    unhex, without_escapes,
};
pub use crate::value::expression::{Change, Slot, Term};
pub use crate::value::formula::{Formula, Operator, Scalar};
pub use crate::value::kept::Kept;
