//! Where to look for binaries, debug files and sources.

use std::path::{Path, PathBuf};

use super::image::Image;
use crate::bytes::uint_at;
use crate::text::{hex, path_from_bytes, until_nul};

const SYSTEM_DEBUG_DIRECTORY: &str = "/usr/lib/debug";

/// Where to look for the files that belong to a crash, besides where the program recorded them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SearchPaths {
    /// The program's executable.
    pub executable: Option<PathBuf>,
    /// Directories that hold binaries or debug files, by name or under `.build-id/`.
    pub symbol_directories: Vec<PathBuf>,
    /// A directory that stands for `/` of the machine where the program ran.
    pub sysroot: Option<PathBuf>,
    /// Pairs of a recorded source directory and the one that replaces it. The first match wins.
    pub source_map: Vec<(PathBuf, PathBuf)>,
}

/// `path` placed under `root`, even if it is absolute.
pub(crate) fn under(root: &Path, path: &Path) -> PathBuf {
    root.join(path.strip_prefix("/").unwrap_or(path))
}

impl SearchPaths {
    /// `path` after the source map, if an entry applies.
    pub(crate) fn map_source(&self, path: &Path) -> Option<PathBuf> {
        self.source_map.iter().find_map(|(old, new)| Some(new.join(path.strip_prefix(old).ok()?)))
    }

    fn debug_directories(&self) -> Vec<PathBuf> {
        let system = Path::new(SYSTEM_DEBUG_DIRECTORY);
        let in_sysroot = self.sysroot.iter().map(|root| under(root, system));
        self.symbol_directories.iter().cloned().chain(in_sysroot).chain([system.to_owned()]).collect()
    }

    fn by_build_id(&self, build_id: Option<&[u8]>, suffix: &str) -> Vec<PathBuf> {
        let Some((first, rest)) = build_id.and_then(|id| id.split_at_checked(1)) else {
            return Vec::new();
        };
        let name = format!("{}/{}{suffix}", hex(first), hex(rest));
        let places = |directory: PathBuf| [directory.join(".build-id").join(&name), directory.join(&name)];
        self.debug_directories().into_iter().flat_map(places).collect()
    }

    fn by_name(&self, name: &Path) -> impl Iterator<Item = PathBuf> {
        let name = name.file_name().unwrap_or_default();
        self.symbol_directories.iter().map(move |directory| directory.join(name))
    }

    /// Where the binary that a process loaded from `recorded` may be now, best first.
    pub(crate) fn binary_candidates(&self, recorded: &Path, build_id: Option<&[u8]>) -> Vec<PathBuf> {
        let mut candidates = Vec::new();
        if let Some(root) = &self.sysroot {
            candidates.push(under(root, recorded));
            // An emulator's guest may have recorded the sysroot's host path, or another directory.
            candidates.extend(recorded.file_name().map(|name| root.join("lib").join(name)));
        }
        candidates.push(recorded.to_owned());
        candidates.extend(self.by_name(recorded));
        candidates.extend(self.by_build_id(build_id, ""));
        candidates
    }

    /// The separate debug file of the binary called `name` with this build id.
    pub(crate) fn debug_file_by_id(&self, name: &Path, build_id: &[u8]) -> Option<Image> {
        let mut with_suffix = name.as_os_str().to_owned();
        with_suffix.push(".debug");
        let named = self.by_name(name).chain(self.by_name(Path::new(&with_suffix)));
        let candidates = self.by_build_id(Some(build_id), ".debug").into_iter().chain(named);
        open_all(candidates).find(|image| image.build_id.as_deref() == Some(build_id) && has_dwarf(image))
    }

    /// The separate debug file of `binary`, by build id or `.gnu_debuglink`.
    pub(super) fn debug_file(&self, binary: &Image) -> Option<Image> {
        let by_id = binary.build_id.as_deref().and_then(|id| self.debug_file_by_id(&binary.path, id));
        by_id.or_else(|| self.linked_debug_file(binary))
    }

    fn linked_debug_file(&self, binary: &Image) -> Option<Image> {
        let link = binary.section_data(".gnu_debuglink")?;
        let name = until_nul(link);
        let checksum = uint_at(link, (name.len() as u64 + 1).next_multiple_of(4), 4)?;
        let name = path_from_bytes(name);
        let real_path = binary.path.canonicalize().unwrap_or_else(|_| binary.path.clone());
        let directory = real_path.parent()?;
        let on_target = self.sysroot.as_ref().and_then(|root| directory.strip_prefix(root).ok()).unwrap_or(directory);
        let mirrored = self.debug_directories().into_iter().map(|root| under(&root, on_target).join(&name));
        let beside = [directory.join(&name), directory.join(".debug").join(&name)];
        open_all(beside.into_iter().chain(self.by_name(&name)).chain(mirrored)).filter(has_dwarf).find(|image| {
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

pub(super) fn has_dwarf(image: &Image) -> bool {
    image.section(".debug_info").is_some()
}

fn open_all(paths: impl Iterator<Item = PathBuf>) -> impl Iterator<Item = Image> {
    paths.filter_map(|path| Image::open(&path).ok())
}
