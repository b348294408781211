//! ELF core files, as written by the kernel, gcore and qemu-user.

mod input;
mod notes;

use std::fs::File;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use coroner_core::Memory;

use super::{Capture, MemoryMap, Origin, Region};
use crate::bytes::Bytes;
use crate::debuginfo::image::elf::{Headers, MAGIC};
use crate::debuginfo::image::{Segment, SegmentKind};
use crate::{Error, Result};

pub(super) fn open(path: &Path) -> Result<Vec<Capture>> {
    let file = File::open(path).map_err(|error| Error::io(path, &error))?;
    parse(input::load(file, path)?, path, Some(path.to_owned()))
}

pub(super) fn from_stdin() -> Result<Vec<Capture>> {
    let name = Path::new("standard input");
    let file = std::io::stdin().as_fd().try_clone_to_owned().map_err(|error| Error::io(name, &error))?;
    parse(input::load(file.into(), name)?, name, None)
}

fn parse((data, mut warnings): (Bytes, Vec<String>), path: &Path, file: Option<PathBuf>) -> Result<Vec<Capture>> {
    let fail = |cause| Error::file(path, cause);
    if !data.is_empty() && !data.starts_with(MAGIC) {
        return super::log::parse(&data, path, file);
    }
    let headers = Headers::parse(&data).map_err(fail)?;
    if !headers.is_core {
        return Err(fail("is a program or library, not a core file; to run a program, use `coroner run`"));
    }
    let arch = headers
        .arch
        .filter(|arch| arch.word_size() == 8)
        .ok_or_else(|| fail("is a core of an architecture other than x86-64, AArch64 and RISC-V 64"))?;

    let present = |segment: &Segment| {
        let rest = usize::try_from(segment.offset).ok().and_then(|offset| data.get(offset..)).unwrap_or_default();
        &rest[..segment.file_size.min(rest.len() as u64) as usize]
    };
    let notes = notes::Notes::parse(
        arch,
        headers.segments.iter().filter(|segment| segment.kind == SegmentKind::Note).map(present),
    );
    let full_size = headers
        .segments
        .iter()
        .filter(|segment| segment.file_size > 0)
        .map(|segment| segment.offset.saturating_add(segment.file_size))
        .max();
    let truncation = full_size
        .filter(|&size| size > data.len() as u64)
        .map(|size| format!("is truncated to {} of {size} bytes", data.len()));
    if notes.threads.is_empty() {
        return Err(Error::file(
            path,
            truncation.map_or("is a core file without threads".into(), |cut| format!("{cut}, and no thread survives")),
        ));
    }
    warnings.extend(truncation.map(|cut| {
        format!(
            "{} {cut}, so stacks and values may be missing; check `ulimit -c` and the free disk space",
            path.display()
        )
    }));

    let mut loads: Vec<_> = headers.segments.into_iter().filter(|segment| segment.kind == SegmentKind::Load).collect();
    loads.sort_by_key(|segment| segment.address);
    Ok(vec![Capture {
        origin: Origin::Core(file),
        arch,
        pid: notes.pid,
        command: notes.command,
        threads: notes.threads,
        signal: notes.signal,
        map: memory_map(&loads, notes.files),
        auxv: notes.auxv,
        memory: Rc::new(CoreMemory { data, loads }),
        warnings,
        listed: Vec::new(),
        runtime: Default::default(),
        dump: None,
    }])
}

/// Segments know the permissions and the file note knows the paths.
fn memory_map(loads: &[Segment], files: Vec<Region>) -> MemoryMap {
    let files = MemoryMap::new(files);
    let with_file = |segment: &Segment| Region {
        range: segment.range(),
        permissions: Some(segment.permissions),
        file: files
            .at(segment.address)
            .filter(|region| region.range.start == segment.address)
            .and_then(|region| region.file.clone()),
    };
    let has_no_segment =
        |region: &&Region| loads.binary_search_by_key(&region.range.start, |segment| segment.address).is_err();
    MemoryMap::new(loads.iter().map(with_file).chain(files.regions().iter().filter(has_no_segment).cloned()).collect())
}

struct CoreMemory {
    data: Bytes,
    /// In order of address.
    loads: Vec<Segment>,
}

impl Memory for CoreMemory {
    fn read(&self, mut address: u64, mut buffer: &mut [u8]) -> Option<()> {
        while !buffer.is_empty() {
            let segment = self.loads[..self.loads.partition_point(|segment| segment.address <= address)].last()?;
            let skipped = address - segment.address;
            let size = segment.file_size.checked_sub(skipped).filter(|&left| left > 0)?.min(buffer.len() as u64);
            let (part, rest) = buffer.split_at_mut(size as usize);
            part.copy_from_slice(crate::bytes::slice(&self.data, segment.offset.checked_add(skipped)?, size)?);
            (address, buffer) = (address.checked_add(size)?, rest);
        }
        Some(())
    }
}
