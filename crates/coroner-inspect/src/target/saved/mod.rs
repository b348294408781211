//! The dumps that coroner saves.

pub(crate) mod container;
pub(crate) mod memory;
pub(crate) mod records;

use std::path::{Path, PathBuf};
use std::rc::Rc;

use container::{Container, Kind};
use coroner_core::journal::Incident;
use coroner_core::{Arch, Signal, SignalInfo};
use memory::SavedMemory;
use records::{Device, Metadata, Modules, Processor};

use super::auxv::Auxv;
use super::{Capture, MemoryMap, Origin, Target, firmware};
use crate::bytes::Bytes;
use crate::debuginfo::image::Substitute;
use crate::{Error, Result};

/// Each with its number in ELF.
pub(crate) const MACHINES: [(Arch, u32); 4] =
    [(Arch::X86_64, 62), (Arch::AArch64, 183), (Arch::RiscV64, 243), (Arch::Arm, 40)];

pub(crate) struct Saved {
    pub container: Rc<Container>,
    pub memory: Rc<SavedMemory>,
    pub environment: Option<Vec<String>>,
    pub was_watched: bool,
}

pub(super) fn parse(data: Bytes, name: &Path, path: Option<PathBuf>) -> Result<Capture> {
    let container = Rc::new(Container::parse(data, name)?);
    let lost = |what: &str| Error::file(name, format!("is a dump that is damaged or cut off, and has lost {what}"));
    let (header, processor) =
        (container.header.unwrap_or_default(), container.json::<Processor>(Kind::Processor).unwrap_or_default());
    let known =
        MACHINES.into_iter().find(|&(arch, machine)| arch.name() == processor.arch || machine == header.platform);
    let (arch, _) = known.ok_or_else(|| lost("its architecture"))?;
    let metadata = container.json(Kind::Metadata).unwrap_or_else(|| Metadata {
        time: Some(header.timestamp),
        pid: header.process_id as u32,
        signal: (header.signal != 0).then(|| SignalInfo::new(Signal(header.signal as i32)).into()),
        ..Metadata::default()
    });
    let memory = Rc::new(SavedMemory::new(container.clone()));
    let mut capture = match container.json(Kind::Device) {
        Some(Device { serial_dump: Some(dump) }) => firmware::capture(dump, name),
        _ => {
            let (registers, others) = (
                container.json(Kind::Registers).unwrap_or_default(),
                container.json(Kind::Threads).unwrap_or_default(),
            );
            let Modules { modules, map } = container.json(Kind::Modules).unwrap_or_default();
            let mut substitutes =
                container.json::<Vec<Option<Substitute>>>(Kind::Symbols).unwrap_or_default().into_iter();
            let mut capture = Capture {
                pid: metadata.pid,
                command: metadata.command,
                threads: records::threads(arch, registers, others, processor),
                signal: metadata.signal.map(|signal| signal.info()),
                map: MemoryMap::parse(map.as_ref().map_or(&[], records::Text::bytes)),
                auxv: Auxv::parse(&metadata.auxv.0),
                listed: modules.into_iter().map(|module| module.listed(substitutes.next().flatten())).collect(),
                foreign: metadata.foreign_exception,
                ..Capture::new(Origin::Saved(path), arch, memory.clone())
            };
            capture.runtime.incident = metadata.incident.and_then(|address| Incident::read(&*memory, address));
            capture.runtime.incident_address = metadata.incident;
            capture
        }
    };
    if capture.threads.is_empty() {
        return Err(lost("its registers"));
    }
    (capture.time, capture.warnings) = (metadata.time, [metadata.warnings, container.warnings.clone()].concat());
    capture.saved =
        Some(Saved { container, memory, environment: metadata.environment, was_watched: metadata.was_watched });
    Ok(capture)
}

impl Target {
    /// The dump that this was read from, if it is one of ours.
    pub(crate) fn saved(&self) -> Option<&Saved> {
        self.capture.saved.as_ref()
    }

    /// Whether its threads' `handled_faults` are complete.
    pub(crate) fn was_watched(&self) -> bool {
        self.saved().map_or(self.capture.origin == Origin::Process, |saved| saved.was_watched)
    }
}
