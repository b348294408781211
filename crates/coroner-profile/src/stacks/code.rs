//! The binaries that have been seen, and the names of places in them.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use coroner_inspect::engine::{Tid, is_of_system, memory_of};
use coroner_inspect::{DebugInfo, FileAddress, Memory, SearchPaths};
use rustc_hash::FxHashMap;

use super::generated::Generated;

/// An address that lies inside an instruction, or what stands in for one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    /// In the binary with this index.
    File(u32, u64),
    /// In the memory of this process.
    Generated(u32, u64),
    Kernel,
    /// The callers that could not be found.
    Lost,
}

#[derive(Clone, Default, serde::Serialize)]
pub(crate) struct Frame {
    pub function: Rc<str>,
    pub module: Option<Rc<str>>,
    pub file: Option<String>,
    pub line: Option<u32>,
    pub inlined: bool,
    #[serde(skip)]
    pub is_system: bool,
}

impl Frame {
    pub fn called(name: &str) -> Self {
        Self { function: name.into(), ..Self::default() }
    }

    /// Its line, or else its module.
    pub fn place(&self) -> String {
        let line = self.file.as_ref().map(|file| self.line.map_or(file.clone(), |line| format!("{file}:{line}")));
        line.or(self.module.as_deref().map(Into::into)).unwrap_or_default()
    }

    /// From the innermost. There is always one.
    pub(super) fn all_at(info: Option<&DebugInfo>, module: &Rc<str>, address: FileAddress) -> Vec<Self> {
        // Without a symbol, the samples of one function still belong together.
        let nameless =
            || format!("{module}+{:#x}", info.and_then(|info| info.start_of_code_at(address)).unwrap_or(address).0);
        let mut found = info.map(|info| info.frames_at(address)).unwrap_or_default();
        found.resize_with(found.len().max(1), Default::default);
        // Rust's own library is linked in, and may come without debug info.
        let is_of_rust = |name: String| {
            ["alloc::", "core::", "std::"].iter().any(|krate| name.trim_start_matches('<').starts_with(krate))
        };
        let describe = |frame: coroner_inspect::SourceFrame| Self {
            function: frame.name().unwrap_or_else(nameless).into(),
            module: Some(module.clone()),
            file: frame.location.map(|place| place.file.name().display().to_string()),
            line: frame.location.and_then(|place| place.line),
            inlined: frame.is_inlined,
            is_system: is_of_system(Some(module), frame.location.map(|place| place.file.path()))
                || (frame.location.is_none() && frame.name().is_some_and(is_of_rust)),
        };
        found.into_iter().map(describe).collect()
    }
}

pub(super) struct Binary {
    name: Rc<str>,
    pub info: Option<&'static DebugInfo>,
}

pub(crate) struct Code {
    pub search: SearchPaths,
    pub(super) binaries: Vec<Binary>,
    indexes: FxHashMap<(PathBuf, u64), u32>,
    pub generated: Generated,
    named: RefCell<FxHashMap<Place, Rc<[Frame]>>>,
    problems: Vec<String>,
}

/// Every process has the same one.
fn own_vdso(search: &SearchPaths) -> Option<DebugInfo> {
    let own = Tid(std::process::id() as i32);
    let range = super::layout::mappings(own).into_iter().find(|mapping| mapping.path == Path::new("[vdso]"))?.range;
    let mut bytes = vec![0; (range.end - range.start) as usize];
    memory_of(own)?.read(range.start, &mut bytes)?;
    DebugInfo::from_bytes("[vdso]", bytes, search)
}

impl Code {
    pub fn new(search: &SearchPaths) -> Self {
        let (binaries, indexes, named, problems) = Default::default();
        Self { search: search.for_many_targets(), binaries, indexes, generated: Generated::new(), named, problems }
    }

    /// The index of a file that `thread` has mapped. A build may put one file after another at the same path.
    pub(super) fn binary(&mut self, thread: Tid, mapping: &super::layout::Mapping) -> u32 {
        let (path, next) = (&mapping.path, self.binaries.len() as u32);
        let index = *self.indexes.entry((path.clone(), mapping.inode)).or_insert(next);
        if index == next {
            let (range, own) = (&mapping.range, PathBuf::from(format!("/proc/{thread}")));
            let in_container = own.join("root").join(path.strip_prefix("/").unwrap_or(path));
            let deleted = [own.join(format!("map_files/{:x}-{:x}", range.start, range.end)), own.join("exe")];
            let candidates = [path.clone(), in_container].into_iter().chain(deleted);
            let is_it = |path: &PathBuf| {
                path.metadata().is_ok_and(|found| std::os::unix::fs::MetadataExt::ino(&found) == mapping.inode)
            };
            // An overlay may give other inodes than the kernel has mapped.
            let opened =
                || DebugInfo::open_with(candidates.into_iter().find(is_it).unwrap_or(path.clone()), &self.search);
            let info = match path.starts_with("[vdso]") {
                true => own_vdso(&self.search),
                false => {
                    opened().inspect_err(|error| self.problems.push(format!("{error}; its code has no names"))).ok()
                }
            };
            let name = path.file_name().unwrap_or_default().to_string_lossy().into();
            self.binaries.push(Binary { name, info: info.map(|info| &*Box::leak(info.into())) });
        }
        index
    }

    /// From the innermost inlined call. There is always one.
    pub fn frames(&self, place: Place) -> Rc<[Frame]> {
        let name = |index: u32, address| {
            let binary = &self.binaries[index as usize];
            Frame::all_at(binary.info, &binary.name, FileAddress(address)).into()
        };
        match place {
            Place::File(index, address) => {
                self.named.borrow_mut().entry(place).or_insert_with(|| name(index, address)).clone()
            }
            Place::Generated(process, address) => self.generated.frames(process, address),
            Place::Kernel => [Frame::called("[kernel]")].into(),
            Place::Lost => [Frame::called("[callers not found]")].into(),
        }
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let damage = self.binaries.iter().filter_map(|binary| binary.info).flat_map(DebugInfo::warnings);
        self.problems.iter().cloned().chain(damage)
    }
}
