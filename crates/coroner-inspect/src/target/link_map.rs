//! Works out the modules from the dynamic loader's list, for cores that name no mapped files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use coroner_core::Memory;

use super::discover::{read_build_id, read_headers};
use super::module::{Identity, Locator};
use super::{Capture, Module, PAGE_SIZE, read_string};
use crate::bytes::uint;
use crate::debuginfo::image::elf::Headers;
use crate::debuginfo::image::{Image, SegmentKind};
use crate::text::{path_from_bytes, until_nul};
use crate::{FileAddress, SearchPaths};

const MAX_LIBRARIES: usize = 1 << 16;
const MAX_PATH: usize = 4096;
const DT_DEBUG: u64 = 21;

/// One `struct link_map`.
pub(super) struct Link {
    pub address: u64,
    pub bias: u64,
    name: u64,
    pub dynamic: u64,
}

/// The loader's list of modules, reached through the executable's dynamic section.
pub(super) fn links(executable: &Module, memory: &dyn Memory) -> Vec<Link> {
    let first = || {
        let dynamic = executable.segment(SegmentKind::Dynamic)?;
        let mut entries = vec![0; dynamic.size.min(PAGE_SIZE) as usize];
        memory.read(executable.process_address(FileAddress(dynamic.address)), &mut entries)?;
        let debug = entries.chunks_exact(16).find(|entry| uint(entry) == DT_DEBUG)?;
        // A debugger reads all of `r_debug`, so a dump should have it.
        memory.read(uint(&debug[8..]), &mut [0; 48]);
        memory.read_u64(uint(&debug[8..]).checked_add(8)?)
    };
    let field = |link: u64, index: u64| memory.read_u64(link.checked_add(index * 8)?);
    // Each link points back to the one before, which a loop cannot keep up.
    let next = |&link: &u64| field(link, 3).filter(|&next| field(next, 4) == Some(link));
    let first = first().filter(|&first| field(first, 4) == Some(0));
    let read = |address| {
        Some(Link { address, bias: field(address, 0)?, name: field(address, 1)?, dynamic: field(address, 2)? })
    };
    std::iter::successors(first, next).take(MAX_LIBRARIES).filter_map(read).collect()
}

pub(super) fn modules(capture: &Capture, search: &Arc<SearchPaths>) -> (Vec<Module>, Option<String>) {
    let recorded = capture.auxv.executable_name.and_then(|address| read_path(capture, address));
    let path = recorded.unwrap_or_else(|| capture.command.split(' ').next().unwrap_or_default().into());
    let Some(executable) = executable(capture, search, &path) else {
        let problem = match &search.executable {
            Some(given) => {
                format!("{} does not match the program that ran and is not used", given.display())
            }
            None => format!("the program {} was not found, or does not match the one that ran", path.display()),
        };
        return (Vec::new(), Some(format!("{problem}; name the right file with --exe")));
    };
    let mut missing = Vec::new();
    let mut modules = Vec::new();
    let mut listed: Vec<_> = links(&executable, &*capture.memory).into_iter().skip(1).collect();
    // Before the loader has run, it has made no list.
    let loader = capture.auxv.interpreter_base.filter(|_| listed.is_empty() && capture.origin == super::Origin::Remote);
    listed.extend(loader.map(|bias| Link { address: 0, bias, name: 0, dynamic: 0 }));
    for link in listed.iter().filter(|link| Some(link.bias) != capture.auxv.vdso) {
        // The loader's own name lies in the executable, in a page that the core may leave out.
        let is_loader = Some(link.bias) == capture.auxv.interpreter_base;
        let Some(path) = read_path(capture, link.name).or_else(|| interpreter(&executable).filter(|_| is_loader))
        else {
            continue;
        };
        match library(capture, search, &path, link) {
            Some(module) => modules.push(module),
            None => missing.push(path.display().to_string()),
        }
    }
    modules.push(executable);
    let warning = format!("no matching file was found for {}; supply them with --sysroot", missing.join(", "));
    (modules, (!missing.is_empty()).then_some(warning))
}

fn read_path(capture: &Capture, address: u64) -> Option<PathBuf> {
    read_string(&*capture.memory, address, MAX_PATH)
        .filter(|(text, _)| !text.is_empty())
        .map(|(text, _)| path_from_bytes(&text))
}

fn interpreter(executable: &Module) -> Option<PathBuf> {
    let image = executable.debug_info()?.binary();
    Some(path_from_bytes(until_nul(image.segment_data(image.segment(SegmentKind::Interpreter)?)?)))
}

fn executable(capture: &Capture, search: &Arc<SearchPaths>, path: &Path) -> Option<Module> {
    let (entry, headers) = (capture.auxv.entry?, capture.auxv.program_headers?);
    let start = headers & !(PAGE_SIZE - 1);
    if let Some((segments, identity)) = read_headers(&*capture.memory, start) {
        let locator = Locator::new(capture, search, path, identity, true);
        return Module::new(path.to_owned(), super::discover::bias(&segments, start)?, segments, locator);
    }
    let mut locator = Locator::new(capture, search, path, Identity::Unknown, true);
    if search.executable.is_some() {
        locator.candidates.truncate(1);
    }
    let image = locator.first_image(|image| {
        let offset = Headers::parse(image.data()).map_or(0, |parsed| parsed.program_headers_offset);
        let bias = entry.wrapping_sub(image.entry);
        super::discover::bias(&image.segments, headers.wrapping_sub(offset)) == Some(bias)
            && agrees_with_memory(capture, image, bias)
    })?;
    from_file(capture, path, entry.wrapping_sub(image.entry), image, locator)
}

fn library(capture: &Capture, search: &Arc<SearchPaths>, path: &Path, link: &Link) -> Option<Module> {
    if let Some((segments, identity)) = read_headers(&*capture.memory, link.bias) {
        return Module::new(path.to_owned(), link.bias, segments, Locator::new(capture, search, path, identity, false));
    }
    let locator = Locator::new(capture, search, path, Identity::Unknown, false);
    let image = locator.first_image(|image| {
        let dynamic = image.segment(SegmentKind::Dynamic);
        dynamic.is_some_and(|dynamic| dynamic.address.wrapping_add(link.bias) == link.dynamic)
            && agrees_with_memory(capture, image, link.bias)
    })?;
    from_file(capture, path, link.bias, image, locator)
}

/// A module whose program headers are not in the core, and come from `image` instead.
fn from_file(capture: &Capture, path: &Path, bias: u64, image: Image, mut locator: Locator) -> Option<Module> {
    locator.identity =
        read_build_id(&*capture.memory, &image.segments, bias).map_or(Identity::Unknown, Identity::BuildId);
    locator.candidates = vec![image.path];
    Module::new(path.to_owned(), bias, image.segments, locator)
}

/// Without a build id, the dynamic section is the best fingerprint: it holds the places and sizes
/// of many tables, and of the code that follows all the rest.
fn agrees_with_memory(capture: &Capture, image: &Image, bias: u64) -> bool {
    let Some(dynamic) = image.segment(SegmentKind::Dynamic) else { return true };
    let entries = image.segment_data(dynamic).unwrap_or_default().chunks_exact(16).zip(0u64..);
    entries.filter(|(entry, _)| uint(entry) != DT_DEBUG).all(|(entry, index)| {
        let value = uint(&entry[8..]);
        let loaded = capture.memory.read_u64(dynamic.address.wrapping_add(bias).wrapping_add(index * 16 + 8));
        loaded.is_none_or(|loaded| loaded == value || loaded == value.wrapping_add(bias))
    })
}

impl super::Target {
    /// Reads what a debugger needs in order to find the libraries.
    pub(crate) fn touch_loader_data(&self) {
        for link in self.executable().into_iter().flat_map(|program| links(program, self)) {
            self.read_string(link.name, MAX_PATH);
        }
    }
}
