//! What `/proc` says about a process.

use std::cell::RefCell;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;

use coroner_core::{Memory, Signal};
use rustc_hash::FxHashMap;

use super::ptrace::Tid;

use crate::target::{MemoryMap, PAGE_SIZE, for_each_page};
use crate::text::lossy;

pub(super) fn read(thread: Tid, file: &str) -> io::Result<Vec<u8>> {
    fs::read(format!("/proc/{thread}/{file}"))
}

#[doc(hidden)]
pub fn threads(process: Tid) -> Vec<Tid> {
    let entries = fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).map(Tid).collect()
}

/// The file `status`.
#[doc(hidden)]
pub struct ThreadStatus(String);

impl ThreadStatus {
    pub fn read(thread: Tid) -> Option<Self> {
        read(thread, "status").ok().map(|bytes| Self(lossy(&bytes)))
    }

    fn field(&self, name: &str) -> Option<&str> {
        self.0.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')).map(str::trim)
    }

    fn id(&self, name: &str) -> Option<Tid> {
        self.field(name)?.split('\t').next_back()?.parse().ok().filter(|&id| id != 0).map(Tid)
    }

    fn has_signal(&self, mask: &str, signal: Signal) -> bool {
        let mask = self.field(mask).and_then(|mask| u64::from_str_radix(mask, 16).ok()).unwrap_or(0);
        (1..=64).contains(&signal.0) && mask >> (signal.0 - 1) & 1 == 1
    }

    pub fn process(&self) -> Option<Tid> {
        self.id("Tgid")
    }

    /// The id by which the process knows itself, which differs inside a container.
    pub fn own_process_id(&self) -> Option<Tid> {
        self.id("NStgid").or_else(|| self.process())
    }

    pub fn parent(&self) -> Option<Tid> {
        self.id("PPid")
    }

    pub fn tracer(&self) -> Option<Tid> {
        self.id("TracerPid")
    }

    pub fn has_ended(&self) -> bool {
        self.field("State").is_none_or(|state| state.starts_with(['Z', 'X']))
    }

    pub fn catches(&self, signal: Signal) -> bool {
        self.has_signal("SigCgt", signal)
    }

    pub fn ignores(&self, signal: Signal) -> bool {
        self.has_signal("SigIgn", signal)
    }

    pub fn has_pending(&self, signal: Signal) -> bool {
        self.has_signal("ShdPnd", signal) || self.has_signal("SigPnd", signal)
    }
}

pub(super) fn memory_map(thread: Tid) -> io::Result<MemoryMap> {
    Ok(MemoryMap::parse(&read(thread, "maps")?))
}

/// Above this many pages the cache starts afresh, so that a search of the heap stays small.
const MAX_CACHED_PAGES: usize = 4096;

/// The memory of a stopped process.
pub(super) struct ProcessMemory<G> {
    file: File,
    pages: RefCell<FxHashMap<u64, Option<Vec<u8>>>>,
    /// Keeps the process stopped.
    _guard: G,
}

impl<G> ProcessMemory<G> {
    pub fn open(thread: Tid, guard: G) -> io::Result<Self> {
        Ok(Self { file: File::open(format!("/proc/{thread}/mem"))?, pages: RefCell::default(), _guard: guard })
    }
}

impl<G> Memory for ProcessMemory<G> {
    fn read(&self, address: u64, buffer: &mut [u8]) -> Option<()> {
        let mut pages = self.pages.borrow_mut();
        if pages.len() > MAX_CACHED_PAGES {
            pages.clear();
        }
        for_each_page(address, buffer, |address, part| {
            let offset = address % PAGE_SIZE;
            let page = pages.entry(address - offset).or_insert_with(|| {
                let mut page = vec![0; PAGE_SIZE as usize];
                self.file.read_exact_at(&mut page, address - offset).ok().map(|()| page)
            });
            part.copy_from_slice(&page.as_ref()?[offset as usize..][..part.len()]);
            Some(())
        })
    }
}
