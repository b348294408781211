//! The helper: writes the full report of a process whose runtime has started this one.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use coroner_core::journal::layout::{OWED_TO_FILE, OWED_TO_STANDARD_ERROR};

use crate::target::Parent;
use crate::text::parse_hex;
use crate::{Error, Report, Result, SearchPaths};

/// Reports the incident in the parent process that `CORONER_INCIDENT` names. This is how
/// `coroner-runtime` calls on the engine, and is of no use otherwise.
#[doc(hidden)]
pub fn help_parent() -> Result<()> {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty());
    let address = variable("CORONER_INCIDENT").and_then(|text| parse_hex(text.as_encoded_bytes()));
    let address = address.ok_or_else(|| Error::new("helper", "is started by the runtime, not by hand"))?;
    let (parent, target) = Parent::attach(address, &SearchPaths::from_environment())?;
    let report = Report::new(&target);
    // The parent can then give up on us, should standard error be a full pipe.
    drop(target);

    let is_json = variable("CORONER_FORMAT").is_some_and(|format| format.eq_ignore_ascii_case("json"));
    let write = |out: &mut dyn io::Write, colored| {
        if is_json { report.write_json(out) } else { report.write_text(out, colored) }
    };
    let mut failure = None;
    if let Some(path) = variable("CORONER_REPORT").filter(|_| parent.is_owed(OWED_TO_FILE)) {
        // Text reports follow each other, but JSON must stay one document.
        let mut options = File::options();
        options.create(true).write(true).append(!is_json).truncate(is_json).mode(0o600).custom_flags(libc::O_NONBLOCK);
        let written = options.open(&path).and_then(|mut file| write(&mut file, false));
        failure = written.map_err(|error| Error::io(Path::new(&path), &error)).err();
        parent.settle(OWED_TO_FILE);
    }
    if parent.is_owed(OWED_TO_STANDARD_ERROR) {
        let is_forced = variable("CLICOLOR_FORCE").is_some();
        let suits = io::stderr().is_terminal()
            && variable("TERM").is_some_and(|term| term != "dumb")
            && variable("CLICOLOR").is_none_or(|wish| wish != "0");
        _ = write(&mut io::stderr(), variable("NO_COLOR").is_none() && (is_forced || suits));
        parent.settle(OWED_TO_STANDARD_ERROR);
    }
    failure.map_or(Ok(()), Err)
}
