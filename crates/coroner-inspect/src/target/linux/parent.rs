//! The process whose runtime has asked this one for a report.

use std::fs::File;
use std::mem::offset_of;
use std::os::unix::fs::FileExt;

use coroner_core::journal::Incident;
use coroner_core::journal::layout::IncidentSlot;

use crate::error::describe_io;
use crate::{Error, Result, SearchPaths, Target};

pub(crate) struct Parent {
    memory: File,
    /// The address of the word that says where the report has yet to go.
    owed: u64,
}

impl Parent {
    /// `address` is that of the parent's incident. The parent stays stopped while the target lives.
    pub fn attach(address: u64, search: &SearchPaths) -> Result<(Self, Target)> {
        let id = std::os::unix::process::parent_id();
        let fail = |cause: &str| Error::new(format!("process {id}"), cause);
        // The same number would be some other process there.
        if std::fs::read_link("/proc/self").ok() != Some(std::process::id().to_string().into()) {
            return Err(fail("cannot be examined, because /proc is missing or belongs to another container"));
        }
        let mut capture = super::attach(id)?;
        let incident = Incident::read(&*capture.memory, address)
            .ok_or_else(|| fail("has a runtime that this release does not know; update coroner"))?;
        capture.wind_back_to(incident, address);
        // The main thread may have ended, and its memory file with it.
        let memory = File::options().read(true).write(true).open(format!("/proc/{}/mem", incident.thread_id));
        let memory = memory.map_err(|error| fail(&describe_io(&error)))?;
        Ok((Self { memory, owed: address + offset_of!(IncidentSlot, owed) as u64 }, Target::new(capture, search)))
    }

    fn owed(&self) -> u64 {
        let mut word = [0; 8];
        self.memory.read_exact_at(&mut word, self.owed).map_or(0, |()| u64::from_le_bytes(word))
    }

    pub fn is_owed(&self, destination: u64) -> bool {
        self.owed() & destination != 0
    }

    /// If this fails, the parent adds its basic report, and nothing is lost.
    pub fn settle(&self, destination: u64) {
        _ = self.memory.write_all_at(&(self.owed() & !destination).to_le_bytes(), self.owed);
    }
}
