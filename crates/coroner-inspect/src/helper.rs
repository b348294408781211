//! The helper: writes the full report of a process whose runtime has started this one.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use coroner_core::journal::layout::{OWED_TO_FILE, OWED_TO_STANDARD_ERROR};

use crate::target::Parent;
use crate::text::parse_hex;
use crate::text::{path_from_bytes, replaced};
use crate::{DumpOptions, Error, Report, Result, SearchPaths};

/// Reports the incident in the parent process that `CORONER_INCIDENT` names. This is how
/// `coroner-runtime` calls on the engine, and is of no use otherwise.
#[doc(hidden)]
pub fn help_parent() -> Result<()> {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty());
    let address = variable("CORONER_INCIDENT").and_then(|text| parse_hex(text.as_encoded_bytes()));
    let address = address.ok_or_else(|| Error::new("helper", "is started by the runtime, not by hand"))?;
    let (parent, target) = Parent::attach(address, &SearchPaths::from_environment())?;
    // SAFETY: ignoring a signal installs no code. A limit on the size of files must not end the helper.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
    let report = Report::new(&target);
    let saved = variable("CORONER_DUMP").map_or(Ok(()), |pattern| {
        let path = path_from_bytes(&replaced(pattern.as_encoded_bytes(), b"%p", target.pid().to_string().as_bytes()));
        let wants = |name| {
            variable("CORONER_DUMP_WITH").is_some_and(|list| {
                list.to_string_lossy().split(',').any(|word| word.trim().eq_ignore_ascii_case(name))
            })
        };
        target.save(path, &DumpOptions { is_full: wants("memory"), has_environment: wants("environment") })
    });
    // The parent can then give up on us, should standard error be a full pipe.
    drop(target);

    let [is_json, is_html] =
        ["json", "html"].map(|name| variable("CORONER_FORMAT").is_some_and(|format| format.eq_ignore_ascii_case(name)));
    let write = |out: &mut dyn io::Write, colored| {
        if is_json { report.write_json(out) } else { report.write_text(out, colored) }
    };
    let mut failure = saved.err();
    if let Some(path) = variable("CORONER_REPORT").filter(|_| parent.is_owed(OWED_TO_FILE)) {
        // Text reports follow each other, but JSON or a page must stay one document.
        let mut options = File::options();
        options
            .create(true)
            .write(true)
            .append(!is_json && !is_html)
            .truncate(is_json || is_html)
            .mode(0o600)
            .custom_flags(libc::O_NONBLOCK);
        let written = options
            .open(&path)
            .and_then(|mut file| if is_html { report.write_html(file) } else { write(&mut file, false) });
        failure = written.map_err(|error| Error::io(Path::new(&path), &error)).err().or(failure);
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
