//! Finds the separate file that holds a binary's debug info.

use std::path::{Path, PathBuf};

use super::debuginfod::{self, Artifact};
use super::{SearchPaths, open_all, under};
use crate::bytes::{Bytes, uint_at};
use crate::debuginfo::image::{Image, breakpad};
use crate::text::{path_from_bytes, until_nul};

/// The files that a dSYM bundle holds its debug info in.
pub(crate) fn bundle_contents(bundle: &Path) -> Vec<PathBuf> {
    bundle
        .join("Contents/Resources/DWARF")
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
        .collect()
}

impl SearchPaths {
    /// The debug file on this machine of the binary called `name` with this build id.
    pub(crate) fn debug_file_by_id(&self, name: &Path, build_id: &[u8]) -> Option<Image> {
        let bundles = self.namesakes(name, ".dSYM").into_iter().flat_map(|bundle| bundle_contents(&bundle));
        let named = [self.by_name(name), self.namesakes(name, ".debug")].concat();
        let candidates = self.by_build_id(Some(build_id), ".debug").into_iter().chain(named).chain(bundles);
        open_all(candidates).find(|image| image.build_id.as_deref() == Some(build_id) && image.has_dwarf())
    }

    /// The debug file on this machine of `binary`, by build id or `.gnu_debuglink`.
    pub(in crate::debuginfo) fn local_debug_file(&self, binary: &Image) -> Option<Image> {
        let by_id = binary.build_id.as_deref().and_then(|id| self.debug_file_by_id(&binary.path, id));
        by_id.or_else(|| self.linked_debug_file(binary))
    }

    /// In a store laid out as `NAME/ID/NAME.sym`, as `NAME.sym` in a symbol directory or beside the binary, or
    /// given in place of a directory.
    pub(in crate::debuginfo) fn breakpad_file(&self, binary: &Image) -> Option<Image> {
        let own = || Some((binary.path.file_name()?.to_str()?.to_owned(), breakpad::id_of(binary.build_id.as_ref()?)));
        let (name, id) = binary.breakpad_name.clone().or_else(own)?;
        let file = format!("{}.sym", name.strip_suffix(".pdb").unwrap_or(&name));
        let places = |root: &PathBuf| [root.join(&name).join(&id).join(&file), root.join(&file), root.clone()];
        let candidates = self.symbol_directories.iter().flat_map(places).chain([binary.path.with_file_name(&file)]);
        candidates.filter_map(|path| breakpad::parse(&path, &Bytes::open(&path).ok()?, binary.base)).find(|image| {
            let matches = image.breakpad.as_ref().is_some_and(|tables| tables.id == id);
            if !matches && image.path.ends_with(&file) {
                binary.note_problem(format!("{} belongs to another build and is not used", image.path.display()));
            }
            matches
        })
    }

    /// Asks the debuginfod servers. A failure other than "not found" is noted on `asker`.
    pub(in crate::debuginfo) fn downloaded_debug_file(&self, build_id: &[u8], asker: &Image) -> Option<Image> {
        let path = debuginfod::fetch(self, build_id, Artifact::DebugInfo)
            .map_err(|problem| asker.note_problem(problem))
            .ok()??;
        Image::open(&path).ok()
    }

    fn linked_debug_file(&self, binary: &Image) -> Option<Image> {
        let link = binary.section_data(".gnu_debuglink")?;
        let name = until_nul(link);
        let checksum = uint_at(link, (name.len() as u64 + 1).next_multiple_of(4), 4)?;
        let name = path_from_bytes(name);
        let real_path = binary.path.canonicalize().unwrap_or_else(|_| binary.path.clone());
        let directory = real_path.parent()?;
        let on_target = self
            .sysroot
            .as_ref()
            .and_then(|root| directory.strip_prefix(root.canonicalize().ok()?).ok())
            .unwrap_or(directory);
        let mirrored = self.debug_directories().into_iter().map(|root| under(&root, on_target).join(&name));
        let beside = [directory.join(&name), directory.join(".debug").join(&name)];
        open_all(beside.into_iter().chain(self.by_name(&name)).chain(mirrored)).filter(Image::has_dwarf).find(|image| {
            let matches = match (&binary.build_id, &image.build_id) {
                (Some(wanted), Some(found)) => wanted == found,
                _ => u64::from(libdeflater::crc32(image.data())) == checksum,
            };
            if !matches {
                binary.note_problem(format!("{} belongs to another build and is not used", image.path.display()));
            }
            matches
        })
    }
}
