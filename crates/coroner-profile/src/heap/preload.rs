//! Puts the hooks where the loader finds them.

use std::ffi::OsString;
use std::fs::File;
use std::hash::Hasher;
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use coroner_inspect::engine::HEAP_HOOKS;
use nix::sys::memfd::{MFdFlags, memfd_create};

pub(super) struct Preload {
    path: PathBuf,
    _memory: Option<File>,
}

/// A file in the user's own cache lasts, so a daemon that outlives us cannot be given another in its place.
fn in_cache(library: &[u8], cache: &Path) -> io::Result<PathBuf> {
    let mut hasher = rustc_hash::FxHasher::default();
    hasher.write(library);
    let directory = std::path::absolute(cache)?.join(format!("hooks/{:016x}", hasher.finish()));
    let path = directory.join(HEAP_HOOKS);
    // The loader splits its list at these, and expands the last.
    if path.as_os_str().as_encoded_bytes().iter().any(|byte| b" :$".contains(byte)) {
        return Err(io::ErrorKind::InvalidFilename.into());
    }
    if !std::fs::read(&path).is_ok_and(|found| found == library) {
        let draft = path.with_added_extension(std::process::id().to_string());
        let written = std::fs::create_dir_all(directory).and_then(|()| std::fs::write(&draft, library));
        written.and_then(|()| std::fs::rename(&draft, &path)).inspect_err(|_| _ = std::fs::remove_file(&draft))?;
    }
    // SAFETY: the mapping is never read. It fails where the file system allows no code.
    unsafe { memmap2::MmapOptions::new().map_exec(&File::open(&path)?) }.map(|_| path)
}

impl Preload {
    pub fn new(library: &[u8], cache: Option<&Path>) -> io::Result<Self> {
        if let Some(path) = cache.and_then(|cache| in_cache(library, cache).ok()) {
            return Ok(Self { path, _memory: None });
        }
        let mut file = File::from(memfd_create(HEAP_HOOKS, MFdFlags::MFD_CLOEXEC)?);
        file.write_all(library)?;
        Ok(Self { path: format!("/proc/{}/fd/{}", std::process::id(), file.as_raw_fd()).into(), _memory: Some(file) })
    }

    pub fn variable(&self) -> (OsString, OsString) {
        let mut list = self.path.clone().into_os_string();
        std::env::var_os("LD_PRELOAD").into_iter().for_each(|others| list.extend([":".into(), others]));
        ("LD_PRELOAD".into(), list)
    }
}
