//! Finds a binary's index, checks it, and replaces it if it is stale or damaged.

use std::path::{Path, PathBuf};

use super::format::{Fingerprint, SUFFIX};
use super::{Index, cache, write};
use crate::bytes::Bytes;
use crate::debuginfo::image::Format;
use crate::{DebugInfo, Error, Result};

impl DebugInfo {
    /// Writes the symbol index into the cache of the [`crate::SearchPaths`] and returns its path.
    /// An index that is already there and current is kept.
    pub fn cache_index(&self) -> Result<PathBuf> {
        let no_cache = || Error::file(&self.binary.path, "there is no cache to index it into; set XDG_CACHE_HOME");
        let path = cache::path_in(self.search.cache.as_ref().ok_or_else(no_cache)?, self.index_key()?);
        let capacity = cache::capacity().map_err(|cause| Error::file(&path, cause))?;
        if !self.open_index(&path).is_some_and(|index| index.is_ok_and(|index| index.header.is_complete)) {
            self.store_index(&path)?;
        }
        cache::trim(&path, capacity);
        Ok(path)
    }

    /// Writes the symbol index to `destination`, or into it if that is a directory, and returns its
    /// path. The index can be shipped in place of the debug info.
    pub fn write_index(&self, destination: impl AsRef<Path>) -> Result<PathBuf> {
        let destination = destination.as_ref();
        let is_directory = destination.is_dir() || destination.as_os_str().as_encoded_bytes().ends_with(b"/");
        let path =
            if is_directory { destination.join(cache::file_name(self.index_key()?)) } else { destination.to_owned() };
        self.store_index(&path).map(|()| path)
    }

    fn index_key(&self) -> Result<&[u8]> {
        self.build_id().ok_or_else(|| {
            Error::file(&self.binary.path, "has no build id to key an index by; link it with -Wl,--build-id")
        })
    }

    fn store_index(&self, path: &Path) -> Result<()> {
        // Without DWARF, an index from elsewhere knows more than could be built here.
        let existing = (!self.has_dwarf()).then(|| self.index()).flatten().filter(|index| index.has_lines());
        let bytes = existing.map_or_else(|| self.build_index(), |index| Ok(index.bytes().to_vec()))?;
        cache::write_atomically(path, &bytes).map_err(|error| Error::io(path, &error))
    }

    fn build_index(&self) -> Result<Vec<u8>> {
        write::build(self, self.index_key()?).ok_or_else(|| {
            Error::file(&self.binary.path, "has too much debug info for an index, whose tables hold 4 GiB each")
        })
    }

    /// `None` if there is no such file.
    fn open_index(&self, path: &Path) -> Option<Result<Index>> {
        let check = |index: Index| {
            let (stored, current) = (index.header.fingerprint, Fingerprint::of(&self.binary));
            let is_same_code = stored.code == current.code || self.binary.format == Format::Index;
            let is_same_dwarf = stored.dwarf == current.dwarf || current.dwarf == 0 || stored.dwarf == 0;
            let is_current = Some(index.build_id()) == self.build_id() && is_same_code && is_same_dwarf;
            if is_current { Ok(index) } else { Err(Error::file(path, "is the index of another build")) }
        };
        Some(Index::parse(path, Bytes::open(path).ok()?).and_then(check))
    }

    pub(in crate::debuginfo) fn index(&self) -> Option<&Index> {
        self.index.get_or_init(|| self.find_index()).as_ref()
    }

    fn find_index(&self) -> Option<Index> {
        let id = self.build_id()?;
        // What was missing when an index was made may be here now.
        let is_best = |index: &Index| index.header.is_complete || !self.has_local_dwarf();
        let by_id = self.search.symbol_directories.iter().map(|directory| directory.join(cache::file_name(id)));
        let mut shipped =
            by_id.chain(self.search.namesakes(&self.binary.path, SUFFIX)).filter_map(|path| self.open_index(&path));
        let usable = |opened: Result<Index>| {
            opened.map_err(|error| self.binary.note_problem(format!("{error}, and is not used"))).ok().filter(is_best)
        };
        shipped.find_map(usable).or_else(|| {
            let path = cache::path_in(self.search.cache.as_ref()?, id);
            match self.open_index(&path)? {
                Ok(index) if is_best(&index) => {
                    cache::touch(&path);
                    Some(index).filter(Index::has_lines)
                }
                Ok(index) if index.has_lines() => None,
                _ if self.has_local_dwarf() => {
                    let bytes = self.build_index().ok()?;
                    _ = cache::write_atomically(&path, &bytes);
                    Index::parse(&path, Bytes::Owned(bytes)).ok()
                }
                opened => usable(opened),
            }
        })
    }
}
