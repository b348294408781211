//! Gets a core, dump or log into a file that can be mapped, from a pipe or out of zstd if need be.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::bytes::Bytes;
use crate::debuginfo::image::elf::{Headers, MAGIC};
use crate::error::describe_io;
use crate::{Error, Result};

const ZSTD_MAGIC: &[u8] = &[0x28, 0xb5, 0x2f, 0xfd];
const OTHER_COMPRESSORS: [(&[u8], &str); 4] =
    [(&[0x1f, 0x8b], "gzip"), (b"\xfd7zX", "xz"), (&[0x04, 0x22, 0x4d, 0x18], "lz4"), (b"BZh", "bzip2")];
/// Enough for the program headers of a million mappings.
const MAX_HEADERS_SIZE: u64 = 64 << 20;
const MAX_CORE_SIZE: u64 = 1 << 40;
/// For the formats whose start does not tell their size.
const MAX_DUMP_SIZE: u64 = 16 << 30;
const CHUNK_SIZE: u64 = 64 << 10;

/// Its bytes, with warnings about any that were lost.
pub(super) fn load(file: File, name: &Path) -> Result<(Bytes, Vec<String>)> {
    let fail = |error: io::Error| Error::io(name, &error);
    let mut magic = Vec::new();
    (&file).take(4).read_to_end(&mut magic).map_err(fail)?;
    if let Some((_, tool)) = OTHER_COMPRESSORS.iter().find(|(start, _)| magic.starts_with(start)) {
        return Err(Error::file(name, format!("is compressed with {tool}; pipe `{tool} -dc` into `coroner report -`")));
    }
    let whole = magic.as_slice().chain(&file);
    if magic == ZSTD_MAGIC {
        let mut decoder = zstd::Decoder::new(whole).map_err(fail)?;
        decoder.window_log_max(31).map_err(fail)?;
        spool(decoder, name)
    } else if file.metadata().map_err(fail)?.is_file() {
        Ok((Bytes::map(&file, name)?, Vec::new()))
    } else {
        spool(whole, name)
    }
}

/// Copies a stream to an unnamed temporary file, with holes where it is zero. It stops where the
/// core's headers say that it ends, so an endless stream cannot fill the disk.
fn spool(mut stream: impl Read, name: &Path) -> Result<(Bytes, Vec<String>)> {
    let no_space = |error: io::Error| {
        let directory = std::env::temp_dir();
        Error::file(
            name,
            format!("cannot be unpacked into {}: {}; set TMPDIR", directory.display(), describe_io(&error)),
        )
    };
    let mut warnings = Vec::new();
    let mut read = |size: u64, into: &mut Vec<u8>| {
        let before = into.len();
        if warnings.is_empty()
            && let Err(error) = stream.by_ref().take(size).read_to_end(into)
        {
            warnings.push(format!("{} cannot be read to its end: {}", name.display(), describe_io(&error)));
        }
        into.len() > before
    };

    let mut chunk = Vec::new();
    read(CHUNK_SIZE, &mut chunk);
    let is_dump = [crate::target::saved::container::MAGIC, crate::target::minidump::MAGIC]
        .iter()
        .any(|magic| chunk.starts_with(magic));
    if !chunk.starts_with(MAGIC) && !is_dump {
        read(crate::target::log::MAX_LOG_SIZE as u64 - CHUNK_SIZE, &mut chunk);
    }
    let segments = loop {
        match Headers::parse(&chunk) {
            Ok(headers) => break headers.segments,
            Err(_) if is_dump => break Vec::new(),
            Err(_)
                if chunk.starts_with(MAGIC)
                    && (chunk.len() as u64) < MAX_HEADERS_SIZE
                    && read(chunk.len() as u64, &mut chunk) => {}
            Err(_) if chunk.is_empty() && !warnings.is_empty() => {
                return Err(Error::file(name, "is damaged or cut off at its start"));
            }
            Err(_) => return Ok((Bytes::Owned(chunk), warnings)),
        }
    };
    let full_size = segments
        .iter()
        .map(|segment| segment.offset.saturating_add(segment.file_size))
        .max()
        .unwrap_or(if is_dump { MAX_DUMP_SIZE } else { 0 });
    if full_size > MAX_CORE_SIZE {
        return Err(Error::file(name, "claims to be larger than 1 TiB, the limit for a compressed or piped core"));
    }

    let file = tempfile::tempfile().map_err(no_space)?;
    let mut size = 0;
    loop {
        if chunk.iter().fold(0, |bits, byte| bits | byte) != 0 {
            file.write_all_at(&chunk, size).map_err(no_space)?;
        }
        size += chunk.len() as u64;
        chunk.clear();
        if size >= full_size || !read(CHUNK_SIZE, &mut chunk) {
            break;
        }
    }
    file.set_len(size).map_err(no_space)?;
    Ok((Bytes::map(&file, name)?, warnings))
}
