//! Works out the modules from a list, from the files that a process has mapped, or from its loader.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use coroner_core::Memory;
use rustc_hash::FxHashSet;

use super::module::{Identity, Locator};
use super::{Capture, Module, Origin, PAGE_SIZE, Region};
use crate::SearchPaths;
use crate::debuginfo::image::elf::{self, Headers};
use crate::debuginfo::image::{Segment, SegmentKind};

/// In order of address. They also complete the memory map.
pub(super) fn modules(capture: &mut Capture, search: &Arc<SearchPaths>) -> Vec<Module> {
    let mut modules: Vec<_> = capture.listed.iter().filter_map(|listed| listed.module(capture, search)).collect();
    if modules.is_empty() {
        modules = from_mappings(capture, search);
    }
    if capture.listed.is_empty() && !modules.iter().any(Module::is_executable) {
        let (found, warning) = super::link_map::modules(capture, search);
        modules.retain(|module| found.iter().all(|other| !other.range().contains(&module.range().start)));
        modules.extend(found);
        capture.warnings.extend(warning);
    }
    modules.sort_by_key(|module| module.range().start);
    capture.map.complete_from(&modules);
    modules
}

fn from_mappings(capture: &Capture, search: &Arc<SearchPaths>) -> Vec<Module> {
    let may_execute = |region: &&Region| region.permissions.is_none_or(|permissions| permissions.execute);
    let regions = capture.map.regions();
    let with_code: FxHashSet<_> =
        regions.iter().filter(may_execute).filter_map(|region| Some(&region.file.as_ref()?.path)).collect();
    let mut modules: Vec<Module> = Vec::new();
    for region in regions {
        // lld maps a small file's first page once for each segment.
        let is_inside_last = modules.last().is_some_and(|last| last.range().contains(&region.range.start));
        if let Some(file) = &region.file
            && file.offset == 0
            && !is_inside_last
            && with_code.contains(&file.path)
        {
            modules.extend(module_at(capture, search, region, &file.path).filter(|module| is_loaded(capture, module)));
        }
    }
    modules.extend(vdso(capture, search));
    modules
}

/// The program headers and identity of the ELF file whose first page is at `address`.
pub(super) fn read_headers(memory: &dyn Memory, address: u64) -> Option<(Vec<Segment>, Identity)> {
    let mut page = vec![0; PAGE_SIZE as usize];
    memory.read(address, &mut page)?;
    let segments = Headers::parse(&page).ok()?.segments;
    let bias = bias(&segments, address)?;
    let build_id = read_build_id(memory, &segments, bias);
    let first_load = segments.iter().find(|segment| segment.kind == SegmentKind::Load)?;
    page.truncate(if first_load.permissions.write { 0 } else { first_load.file_size as usize });
    Some((segments, build_id.map_or(Identity::Headers(page), Identity::BuildId)))
}

pub(super) fn read_build_id(memory: &dyn Memory, segments: &[Segment], bias: u64) -> Option<Vec<u8>> {
    segments.iter().filter(|segment| segment.kind == SegmentKind::Note).find_map(|note| {
        let mut data = vec![0; note.file_size.min(PAGE_SIZE) as usize];
        memory.read(note.address.wrapping_add(bias), &mut data)?;
        elf::build_id(&data)
    })
}

/// The load bias of a file whose start is mapped at `address`.
pub(super) fn bias(segments: &[Segment], address: u64) -> Option<u64> {
    let first = segments.iter().find(|segment| segment.kind == SegmentKind::Load)?;
    Some(address.wrapping_sub(first.address.wrapping_sub(first.offset)))
}

fn module_at(capture: &Capture, search: &Arc<SearchPaths>, region: &Region, path: &Path) -> Option<Module> {
    let entry_file = capture.auxv.entry.and_then(|entry| capture.map.at(entry)?.file.as_ref());
    let is_executable = entry_file.is_some_and(|file| file.path == path);
    let locator = |identity| Locator::new(capture, search, path, identity, is_executable);
    let (segments, mut locator) = match read_headers(&*capture.memory, region.range.start) {
        Some((segments, identity)) => (segments, locator(identity)),
        None => {
            let locator = locator(Identity::Unknown);
            (locator.first_image(|_| true)?.segments, locator)
        }
    };
    if let (Origin::Process, Some(thread)) = (&capture.origin, capture.threads.first()) {
        let (id, range) = (thread.id, &region.range);
        locator.handles.extend(is_executable.then(|| PathBuf::from(format!("/proc/{id}/exe"))));
        locator.handles.push(format!("/proc/{id}/map_files/{:x}-{:x}", range.start, range.end).into());
    }
    Module::new(path.to_owned(), bias(&segments, region.range.start)?, segments, locator)
}

/// Whether the file's code is where its headers say, which tells a library from an ELF file that
/// the program merely reads.
fn is_loaded(capture: &Capture, module: &Module) -> bool {
    module.loaded_segments().filter(|(_, segment)| segment.permissions.execute).any(|(range, segment)| {
        capture.map.at(range.start).is_some_and(|region| {
            let offset =
                |file: &super::memory_map::MappedFile| file.offset.wrapping_add(range.start - region.range.start);
            // Some programs move their code to anonymous huge pages.
            region.permissions.is_none_or(|permissions| permissions.execute)
                && region.file.as_ref().is_none_or(|file| offset(file) == segment.offset)
        })
    })
}

fn vdso(capture: &Capture, search: &Arc<SearchPaths>) -> Option<Module> {
    let (address, path) = (capture.auxv.vdso?, Path::new("[vdso]"));
    let (segments, identity) = read_headers(&*capture.memory, address)?;
    let mut locator = Locator::new(capture, search, path, identity, false);
    locator.candidates.clear();
    Module::new(path.to_owned(), bias(&segments, address)?, segments, locator)
}
