//! Lets the program be its own helper: started again by the handler, it reports instead of running `main`.

use std::io::Write;

use crate::os::libc::variable;
use crate::process::memory::OwnMemory;

/// A library cannot count on being loaded when the executable starts again, and the program would run twice.
pub(crate) fn is_possible() -> bool {
    crate::start_up::own_module(&OwnMemory::default()).is_some_and(|module| module.is_executable())
        && !crate::os::libc::is_privileged()
}

pub(crate) fn take_over_if_asked() {
    if variable(c"CORONER_INCIDENT").is_some() {
        let result = coroner_inspect::help_parent();
        _ = result.as_ref().map_err(|error| writeln!(std::io::stderr(), "coroner: {error}"));
        crate::os::exit(result.is_err().into());
    }
}
