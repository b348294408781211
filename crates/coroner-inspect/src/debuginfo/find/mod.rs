//! Where to look for binaries, debug files and sources.

mod companions;
pub(super) mod debug_file;
pub(crate) mod debuginfod;

use std::path::{Path, PathBuf};

use super::image::Image;
use crate::text::hex;

const SYSTEM_DEBUG_DIRECTORY: &str = "/usr/lib/debug";

/// Where to look for the files that belong to a crash, besides where the program recorded them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SearchPaths {
    /// The program's executable.
    pub executable: Option<PathBuf>,
    /// Directories that hold binaries, debug files or indexes, by name or by build id.
    pub symbol_directories: Vec<PathBuf>,
    /// A directory that stands for `/` of the machine where the program ran.
    pub sysroot: Option<PathBuf>,
    /// Pairs of a recorded source directory and the one that replaces it. The first match wins.
    pub source_map: Vec<(PathBuf, PathBuf)>,
    /// The directory of coroner's cache of symbol indexes.
    pub cache: Option<PathBuf>,
    /// The URLs of debuginfod servers to ask for what is not found here.
    pub debuginfod_urls: Vec<String>,
    pub(crate) shelf: Option<std::sync::Arc<super::shelf::Shelf>>,
}

/// `path` placed under `root`, even if it is absolute.
pub(crate) fn under(root: &Path, path: &Path) -> PathBuf {
    root.join(path.strip_prefix("/").unwrap_or(path))
}

/// `path` with `suffix` added to its name.
pub(crate) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut longer = path.as_os_str().to_owned();
    longer.push(suffix);
    longer.into()
}

fn path_from_environment(name: &str) -> Option<PathBuf> {
    std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}

fn user_cache() -> Option<PathBuf> {
    path_from_environment("XDG_CACHE_HOME").or_else(|| Some(path_from_environment("HOME")?.join(".cache")))
}

fn open_all(paths: impl IntoIterator<Item = PathBuf>) -> impl Iterator<Item = Image> {
    paths.into_iter().filter_map(|path| Image::open(&path).ok())
}

impl SearchPaths {
    /// The user's cache, and the servers in `DEBUGINFOD_URLS`. The default has neither.
    pub fn from_environment() -> Self {
        let urls = std::env::var("DEBUGINFOD_URLS").unwrap_or_default();
        Self {
            cache: user_cache().map(|cache| cache.join("coroner")),
            // The list may also hold policy tags such as `ima:ignore`.
            debuginfod_urls: urls
                .split_whitespace()
                .filter(|word| !word.starts_with("ima:"))
                .map(str::to_owned)
                .collect(),
            ..Self::default()
        }
    }

    /// The same, but what is opened stays open for the next target.
    #[doc(hidden)]
    pub fn for_many_targets(&self) -> Self {
        Self { shelf: Some(Default::default()), ..self.clone() }
    }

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
        let Some((first, rest)) = build_id.and_then(|id| id.split_at_checked(1)) else { return Vec::new() };
        let name = format!("{}/{}{suffix}", hex(first), hex(rest));
        let places = |directory: PathBuf| [directory.join(".build-id").join(&name), directory.join(&name)];
        self.debug_directories().into_iter().flat_map(places).collect()
    }

    /// The last component of `path` in each symbol directory.
    fn by_name(&self, path: &Path) -> Vec<PathBuf> {
        self.symbol_directories.iter().map(|directory| directory.join(path.file_name().unwrap_or_default())).collect()
    }

    /// A file named like `binary` plus `suffix`, in a symbol directory or beside the binary.
    pub(crate) fn namesakes(&self, binary: &Path, suffix: &str) -> Vec<PathBuf> {
        let beside = with_suffix(binary, suffix);
        [self.by_name(&beside), vec![beside]].concat()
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
}
