//! An executable or library as it is loaded in a process.

mod locate;
mod reconstruct;

use std::cell::OnceCell;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(super) use locate::{Identity, Locator};

use super::PAGE_SIZE;
use crate::debuginfo::image::{Segment, SegmentKind, Substitute};
use crate::{DebugInfo, FileAddress};

pub(crate) const C_LIBRARIES: [&str; 5] = ["libc.so", "libc-2.", "libpthread", "ld-", "libm.so"];

/// An executable or library in a process. Its file is opened when it is first needed.
pub struct Module {
    path: PathBuf,
    range: Range<u64>,
    bias: u64,
    segments: Vec<Segment>,
    locator: Locator,
    /// With what there is to say about the search.
    located: OnceCell<(Option<Arc<DebugInfo>>, Option<String>)>,
}

impl Module {
    /// `None` if there is nothing to load in `segments`.
    pub(super) fn new(path: PathBuf, bias: u64, segments: Vec<Segment>, locator: Locator) -> Option<Self> {
        let loads = || segments.iter().filter(|segment| segment.kind == SegmentKind::Load);
        let start = loads().map(|segment| segment.address).min()? & !(PAGE_SIZE - 1);
        let end = loads().map(|segment| segment.range().end).max()?;
        let range = start.wrapping_add(bias)..end.wrapping_add(bias);
        (!range.is_empty()).then(|| Self { path, range, bias, segments, locator, located: OnceCell::new() })
    }

    pub(super) fn generated(path: &Path, range: Range<u64>, locator: Locator) -> Self {
        Self { path: path.to_owned(), range, bias: 0, segments: Vec::new(), locator, located: OnceCell::new() }
    }

    /// `modules` are in order of address.
    pub(super) fn find(modules: &[Self], address: u64) -> Option<&Self> {
        modules[..modules.partition_point(|module| module.range.start <= address)]
            .last()
            .filter(|module| module.range.contains(&address))
    }

    /// The path from which it was loaded.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The last component of its path.
    pub fn name(&self) -> String {
        self.path.file_name().unwrap_or(self.path.as_os_str()).to_string_lossy().into_owned()
    }

    /// The addresses that it occupies.
    pub fn range(&self) -> Range<u64> {
        self.range.clone()
    }

    /// The build id that the process held in memory.
    pub fn build_id(&self) -> Option<&[u8]> {
        self.locator.identity.build_id()
    }

    pub(super) fn identity(&self) -> &Identity {
        &self.locator.identity
    }

    pub(crate) fn segments(&self) -> &[Segment] {
        &self.segments
    }

    pub(crate) fn substitute(&self) -> Option<&Substitute> {
        self.locator.substitute.as_ref()
    }

    #[doc(hidden)]
    pub fn is_generated(&self) -> bool {
        self.path == *super::jit::NAME
    }

    /// Whether it is the program, as opposed to a library.
    pub fn is_executable(&self) -> bool {
        self.locator.is_executable
    }

    /// Converts an address in the process to one in the module's file.
    pub fn file_address(&self, address: u64) -> FileAddress {
        FileAddress(address.wrapping_sub(self.bias))
    }

    /// Converts an address in the module's file to one in the process.
    pub fn process_address(&self, address: FileAddress) -> u64 {
        address.0.wrapping_add(self.bias)
    }

    /// Its symbols and debug info, if a matching file can be found.
    pub fn debug_info(&self) -> Option<&DebugInfo> {
        self.located.get_or_init(|| self.locator.locate(self)).0.as_deref()
    }

    /// `None` if nothing has needed the file so far.
    pub(crate) fn debug_info_if_sought(&self) -> Option<Option<&DebugInfo>> {
        self.located.get().map(|(info, _)| info.as_deref())
    }

    /// Its debug info, if `ty` is from there.
    pub(crate) fn owner_of(&self, ty: crate::Type) -> Option<Arc<DebugInfo>> {
        self.located.get()?.0.clone().filter(|info| info.has_type(ty))
    }

    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        (&self.path, &self.range, self.build_id(), &self.locator.in_memory)
            == (&other.path, &other.range, other.build_id(), &other.locator.in_memory)
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let Some((info, warning)) = self.located.get() else { return Vec::new() };
        warning.iter().cloned().chain(info.iter().flat_map(|info| info.warnings())).collect()
    }

    #[doc(hidden)]
    pub fn is_c_library(&self) -> bool {
        let name = self.name();
        C_LIBRARIES.iter().any(|prefix| name.starts_with(prefix))
    }

    pub(crate) fn is_runtime(&self) -> bool {
        self.name().starts_with("libcoroner.so") || self.is_heap_hooks()
    }

    pub(super) fn is_heap_hooks(&self) -> bool {
        self.name().ends_with(super::heap::HEAP_HOOKS)
    }

    pub(crate) fn symbol_address(&self, name: &[u8]) -> Option<u64> {
        Some(self.process_address(FileAddress(self.debug_info()?.symbol_named(name)?.address)))
    }

    pub(super) fn segment(&self, kind: SegmentKind) -> Option<&Segment> {
        self.segments_of(kind).next()
    }

    pub(super) fn segments_of(&self, kind: SegmentKind) -> impl Iterator<Item = &Segment> {
        self.segments.iter().filter(move |segment| segment.kind == kind)
    }

    /// The loadable segments, with their addresses in the process.
    pub(super) fn loaded_segments(&self) -> impl Iterator<Item = (Range<u64>, &Segment)> {
        self.segments.iter().filter(|segment| segment.kind == SegmentKind::Load).map(|segment| {
            let start = segment.address.wrapping_add(self.bias);
            (start..start.saturating_add(segment.size), segment)
        })
    }

    /// Reads from the file what the process cannot have changed.
    pub(super) fn read_constant(&self, address: u64, buffer: &mut [u8]) -> Option<()> {
        let (_, segment) = self.loaded_segments().find(|(range, _)| range.contains(&address))?;
        // Firmware that runs from RAM often has one segment for everything.
        let is_constant = |name| {
            self.debug_info()
                .and_then(|info| info.binary().section(name))
                .is_some_and(|section| section.range().contains(&self.file_address(address).0))
        };
        (!segment.permissions.write
            || (segment.permissions.execute && [".text", ".rodata"].into_iter().any(is_constant)))
        .then_some(())?;
        let bytes = self.debug_info()?.binary().bytes_from(self.file_address(address).0)?;
        buffer.copy_from_slice(bytes.get(..buffer.len())?);
        Some(())
    }
}
