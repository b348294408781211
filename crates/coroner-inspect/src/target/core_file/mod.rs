//! ELF core files, as written by the kernel, gcore and qemu-user.

pub(crate) mod notes;

use std::path::{Path, PathBuf};
use std::rc::Rc;

use coroner_core::Memory;

use super::{Capture, MemoryMap, Origin, Region};
use crate::bytes::Bytes;
use crate::debuginfo::image::elf::Headers;
use crate::debuginfo::image::{Segment, SegmentKind};
use crate::{Error, Result};

pub(super) fn parse(data: Bytes, path: &Path, file: Option<PathBuf>) -> Result<Capture> {
    let (fail, mut warnings) = (|cause| Error::file(path, cause), Vec::new());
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
    let memory =
        FileMemory::new(Rc::new(data), loads.iter().map(|load| (load.address, load.offset, load.file_size)).collect());
    Ok(Capture {
        pid: notes.pid,
        command: notes.command,
        threads: notes.threads,
        signal: notes.signal,
        map: notes.map.unwrap_or_else(|| memory_map(&loads, notes.files)),
        auxv: notes.auxv,
        warnings,
        ..Capture::new(Origin::Core(file), arch, Rc::new(memory))
    })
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

/// Memory that lies in a file as it is.
pub(super) struct FileMemory {
    data: Rc<Bytes>,
    /// Addresses, offsets and sizes, in order. Of two that overlap, the one that starts later counts.
    pieces: Vec<(u64, u64, u64)>,
}

impl FileMemory {
    pub fn new(data: Rc<Bytes>, mut pieces: Vec<(u64, u64, u64)>) -> Self {
        pieces.sort_by_key(|&(address, ..)| address);
        Self { data, pieces }
    }
}

impl Memory for FileMemory {
    fn read(&self, mut address: u64, mut buffer: &mut [u8]) -> Option<()> {
        while !buffer.is_empty() {
            let &(start, offset, present) =
                self.pieces[..self.pieces.partition_point(|piece| piece.0 <= address)].last()?;
            let skipped = address - start;
            let size = present.checked_sub(skipped).filter(|&left| left > 0)?.min(buffer.len() as u64);
            let (part, rest) = buffer.split_at_mut(size as usize);
            part.copy_from_slice(crate::bytes::slice(&self.data, offset.checked_add(skipped)?, size)?);
            (address, buffer) = (address.checked_add(size)?, rest);
        }
        Some(())
    }
}
