//! The log of every operation and refusal, as one JSON object a line.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::SystemTime;

use coroner_inspect::engine::{date, printable};

use crate::{Error, Result};

pub(super) struct Audit(File);

impl Audit {
    /// Without a path, it goes to standard error.
    pub fn open(path: Option<&Path>) -> Result<Self> {
        let file = match path {
            Some(path) => File::options().create(true).append(true).mode(0o600).open(path),
            None => io::stderr().as_fd().try_clone_to_owned().map(File::from),
        };
        file.map(Self).map_err(|error| Error::of(path.unwrap_or("standard error".as_ref()).display(), error))
    }

    /// `result` is `ok`, `failed` or `refused`. What cannot be logged must not be done.
    pub fn note(&self, peer: &str, operation: &str, result: &str, detail: &str) -> Result {
        let time = date(SystemTime::UNIX_EPOCH.elapsed().map_or(0, |age| age.as_secs()));
        let line = serde_json::json!({ "time": time, "peer": peer, "operation": operation, "result": result, "detail": printable(detail) });
        (&self.0).write_all(format!("{line}\n").as_bytes()).map_err(|error| Error::of("the audit log", error))
    }
}
