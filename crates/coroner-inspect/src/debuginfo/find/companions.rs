//! Finds the files that a debug file leans on: dwz's shared file, and split DWARF.

use std::path::{Path, PathBuf};

use super::{SearchPaths, open_all, under};
use crate::debuginfo::image::Image;
use crate::text::{path_from_bytes, until_nul};

/// The path and identity that `.debug_sup` holds after its version and a flag.
fn parse_sup(section: &[u8]) -> Option<(&[u8], &[u8])> {
    let name = until_nul(section.get(3..)?);
    let (&length, rest) = section.get(4 + name.len()..)?.split_first()?;
    Some((name, rest.get(..length.into())?))
}

impl SearchPaths {
    /// The file into which dwz moved what `image` shares with others.
    pub(in crate::debuginfo) fn supplementary_file(&self, image: &Image) -> Option<Image> {
        let gnu = image
            .section_data(".gnu_debugaltlink")
            .and_then(|link| Some((until_nul(link), link.get(until_nul(link).len() + 1..)?)));
        let (name, id) =
            gnu.or_else(|| parse_sup(image.section_data(".debug_sup")?)).filter(|(name, _)| !name.is_empty())?;
        let name = path_from_bytes(name);
        let own_paths = [image.path.canonicalize().unwrap_or_default(), image.path.clone()];
        let mut candidates: Vec<_> = own_paths.iter().map(|path| path.with_file_name("").join(&name)).collect();
        candidates.extend(self.sysroot.iter().map(|root| under(root, &name)));
        candidates.extend(self.by_name(&name));
        candidates.extend(
            self.symbol_directories
                .iter()
                .filter_map(|root| Some(root.join(name.strip_prefix(super::SYSTEM_DEBUG_DIRECTORY).ok()?))),
        );
        candidates.extend(self.by_build_id(Some(id), ".debug"));
        let is_it = |other: &Image| {
            let checksum = other.section_data(".debug_sup").and_then(parse_sup).map(|(_, checksum)| checksum);
            checksum.or(other.build_id.as_deref()) == Some(id) && other.data().len() != image.data().len()
        };
        let found = open_all(candidates).find(is_it).or_else(|| self.downloaded_debug_file(id, image));
        if found.is_none() {
            image.note_problem(format!(
                "names and types are missing without {}; supply it with --symbols",
                name.display()
            ));
        }
        found
    }

    /// The packages of split DWARF that may belong to a binary or its debug file.
    pub(in crate::debuginfo) fn packages(&self, binary: &Path, debug_file: &Path) -> impl Iterator<Item = Image> {
        let real = binary.canonicalize().unwrap_or_default();
        open_all([binary, &real, debug_file].map(|path| self.namesakes(path, ".dwp")).concat())
    }

    /// The files that may be the `.dwo` that the compiler wrote as `name` in `directory`.
    pub(in crate::debuginfo) fn split_objects(
        &self,
        binary: &Path,
        directory: &Path,
        name: &Path,
    ) -> impl Iterator<Item = Image> {
        let (recorded, beside) = (directory.join(name), binary.with_file_name(""));
        let mut candidates: Vec<PathBuf> = self.map_source(&recorded).into_iter().collect();
        candidates.extend(self.sysroot.iter().map(|root| under(root, &recorded)));
        candidates.extend([recorded, beside.join(name), beside.join(name.file_name().unwrap_or_default())]);
        candidates.extend(self.symbol_directories.iter().map(|root| root.join(name)));
        candidates.extend(self.by_name(name));
        open_all(candidates)
    }
}
