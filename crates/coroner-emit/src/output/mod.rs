//! The forms in which a compiler takes its debug info.

mod assembly;
pub(crate) mod elf;
#[cfg(feature = "object")]
mod object;

use std::path::Path;

use crate::write::Style;
use crate::{Result, Section, Unit};

impl Unit {
    /// The sections, for a compiler with an object writer of its own.
    pub fn sections(&self) -> Result<Vec<Section<'_>>> {
        Ok(self.write(self.style())?.sections)
    }

    /// Like [`Self::sections`], but all except lines and addresses is returned as the contents of a separate
    /// file, which the linker never sees. Debuggers look for it at `path`, usually a name that ends in `.dwo`.
    pub fn split_sections(&self, path: impl AsRef<Path>) -> Result<(Vec<Section<'_>>, Vec<u8>)> {
        let written = self.write(Style { separate: Some(path.as_ref()), ..self.style() })?;
        let mut file = elf::File::new(self.arch, elf::RELOCATABLE);
        for section in written.separate {
            file.add(&format!("{}.dwo", section.name), elf::Header::data(elf::EXCLUDE), &section.bytes);
        }
        Ok((written.sections, file.finish()))
    }
}
