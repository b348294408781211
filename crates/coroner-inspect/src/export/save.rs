//! Saves a dump.

use std::path::Path;

use super::file::write_privately;
use super::select::Selection;
use super::substitute;
use crate::target::saved::MACHINES;
use crate::target::saved::container::{Header, Kind, VERSION, Writer};
use crate::target::saved::memory::Packer;
use crate::target::saved::records::{Device, Metadata, ModuleRecord, Modules, Text};
use crate::{Result, Target};

pub(super) const IS_FULL: u32 = 1;
pub(super) const HAS_ENVIRONMENT: u32 = 2;

/// What goes into a dump beyond the usual.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct DumpOptions {
    /// All of the process's own memory, and not only what the stacks lead to.
    pub is_full: bool,
    /// The environment, which often holds secrets.
    pub has_environment: bool,
}

impl Target {
    /// Writes a dump from which [`Self::open`] gives the same report on any machine. The file has mode 0600, and
    /// appears only when it is whole.
    pub fn save(&self, path: impl AsRef<Path>, options: &DumpOptions) -> Result<()> {
        let mut selection = Selection::new(self, options);
        selection.report.add_warnings(&selection.warnings);
        let modules: Vec<_> = self.all_modules_in_use().collect();
        let mut metadata = Metadata { environment: selection.environment.take(), ..self.metadata_record() };
        metadata.warnings.extend(selection.warnings.iter().cloned());
        let old_flags = self.saved().and_then(|saved| saved.container.header).map(|header| header.flags);
        let header = Header {
            version: VERSION,
            platform: MACHINES.into_iter().find(|(arch, _)| *arch == self.arch()).map_or(0, |(_, machine)| machine),
            flags: old_flags
                .unwrap_or(u32::from(options.is_full) * IS_FULL + u32::from(options.has_environment) * HAS_ENVIRONMENT),
            timestamp: metadata.time.unwrap_or(0),
            process_id: self.pid().into(),
            thread_count: self.threads().len() as u32,
            reason: if self.dump().is_some() { 2 } else { self.signal().is_some().into() },
            signal: self.signal().filter(|_| self.dump().is_none()).map_or(0, |info| info.signal.0 as u32),
        };
        write_privately(path.as_ref(), |file| {
            // What a report needs most comes first, and so survives if the file is cut short.
            let mut out = Writer::new(file, if header.flags & IS_FULL == 0 { 9 } else { 1 })?;
            out.json(Kind::Metadata, &metadata)?;
            out.json(Kind::Registers, &self.register_records())?;
            out.json(Kind::Device, &Device { serial_dump: self.dump().cloned() })?;
            out.json(Kind::Stack, &selection.report.stored())?;
            out.json(Kind::Threads, &self.thread_records())?;
            out.json(Kind::Processor, &self.processor_record(&selection.threads))?;
            out.json(
                Kind::Modules,
                &Modules {
                    modules: modules.iter().map(|module| ModuleRecord::new(module)).collect(),
                    map: Some(Text::new(self.map().text())),
                },
            )?;
            out.json(
                Kind::Symbols,
                &modules.iter().map(|module| substitute::of(module, &selection.code)).collect::<Vec<_>>(),
            )?;
            let mut packer = Packer::default();
            selection.for_each_piece(|address, bytes| packer.add(address, bytes, &mut out))?;
            packer.flush(&mut out).and_then(|()| out.finish(header))
        })
    }
}
