//! The `COCD` container: a header, a table of sections, and their chunks. `docs/dump-format.md` gives it to the byte.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use libdeflater::crc32;
use serde::Serialize;

use crate::bytes::{Bytes, slice, uint_at};
use crate::text::count;
use crate::{Error, Result};

pub(crate) const MAGIC: &[u8] = b"COCD";
pub(crate) const VERSION: u32 = 1;
/// The most that a chunk holds before it is compressed.
pub(crate) const CHUNK_SIZE: usize = 256 << 10;
const HEADER_SIZE: usize = 64;
const ENTRY_SIZE: usize = 48;
const CHUNK_MAGIC: &[u8] = b"CHNK";
const CHUNK_HEADER_SIZE: usize = 32;
const ZSTD: u64 = 1;
/// For each section but memory, which is never unpacked as a whole.
const MAX_SECTION_SIZE: u64 = 256 << 20;

/// The sections, numbered from 1.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Registers = 1,
    Memory,
    Threads,
    Modules,
    Symbols,
    Stack,
    Processor,
    Device,
    Metadata,
}

impl Kind {
    pub const ALL: [Self; 9] = [
        Self::Registers,
        Self::Memory,
        Self::Threads,
        Self::Modules,
        Self::Symbols,
        Self::Stack,
        Self::Processor,
        Self::Device,
        Self::Metadata,
    ];

    pub fn name(self) -> &'static str {
        ["registers", "memory", "threads", "modules", "symbols", "stack", "processor", "device", "metadata"]
            [self as usize - 1]
    }
}

#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Header {
    pub version: u32,
    pub platform: u32,
    pub flags: u32,
    pub timestamp: u64,
    pub process_id: u64,
    pub thread_count: u32,
    pub reason: u32,
    pub signal: u32,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Entry {
    offset: u64,
    pub original_size: u64,
    pub stored_size: u64,
    pub chunk_count: u64,
}

/// Little-endian numbers of the given sizes, and their checksum.
fn record(fields: &[(u64, usize)]) -> Vec<u8> {
    let mut bytes: Vec<u8> =
        fields.iter().flat_map(|&(value, size)| value.to_le_bytes().into_iter().take(size)).collect();
    bytes.extend(crc32(&bytes).to_le_bytes());
    bytes
}

/// The record at `offset`, if its checksum is right.
fn intact(data: &[u8], offset: u64, size: usize) -> Option<&[u8]> {
    let (fields, checksum) = slice(data, offset, size as u64)?.split_last_chunk()?;
    (crc32(fields) == u32::from_le_bytes(*checksum)).then_some(fields)
}

fn number(magic: &[u8]) -> (u64, usize) {
    (crate::bytes::uint(magic), 4)
}

pub(crate) struct Writer<'a> {
    out: BufWriter<&'a File>,
    position: u64,
    entries: [Entry; 9],
    compressor: zstd::bulk::Compressor<'static>,
}

impl<'a> Writer<'a> {
    pub fn new(file: &'a File, level: i32) -> io::Result<Self> {
        let (mut out, position) = (BufWriter::new(file), HEADER_SIZE + Kind::ALL.len() * ENTRY_SIZE);
        out.write_all(&vec![0; position])?;
        Ok(Self {
            out,
            position: position as u64,
            entries: Default::default(),
            compressor: zstd::bulk::Compressor::new(level)?,
        })
    }

    /// `key` is where the bytes are in their section, or for memory, the first address.
    pub fn chunk(&mut self, kind: Kind, key: u64, bytes: &[u8]) -> io::Result<()> {
        let stored = self.compressor.compress(bytes)?;
        let fields = [
            number(CHUNK_MAGIC),
            (kind as u64, 4),
            (key, 8),
            (bytes.len() as u64, 4),
            (stored.len() as u64, 4),
            (crc32(&stored).into(), 4),
        ];
        self.out.write_all(&record(&fields)).and_then(|()| self.out.write_all(&stored))?;
        let (entry, size) = (&mut self.entries[kind as usize - 1], (CHUNK_HEADER_SIZE + stored.len()) as u64);
        if entry.chunk_count == 0 {
            entry.offset = self.position;
        }
        (entry.original_size, entry.stored_size, entry.chunk_count) =
            (entry.original_size + bytes.len() as u64, entry.stored_size + size, entry.chunk_count + 1);
        self.position += size;
        Ok(())
    }

    pub fn json(&mut self, kind: Kind, value: &impl Serialize) -> io::Result<()> {
        let bytes = serde_json::to_vec(value)?;
        if bytes.len() as u64 > MAX_SECTION_SIZE {
            return Err(io::Error::other(format!(
                "its section `{}` would be beyond the limit of 256 MiB",
                kind.name()
            )));
        }
        bytes
            .chunks(CHUNK_SIZE)
            .zip((0..).step_by(CHUNK_SIZE))
            .try_for_each(|(chunk, offset)| self.chunk(kind, offset, chunk))
    }

    pub fn finish(self, header: Header) -> io::Result<()> {
        let Header { version, platform, flags, timestamp, process_id, thread_count, reason, signal } = header;
        let word = |value: u32| (value.into(), 4);
        let mut start = record(&[
            number(MAGIC),
            word(version),
            word(platform),
            word(flags),
            (timestamp, 8),
            (process_id, 8),
            word(thread_count),
            word(Kind::ALL.len() as u32),
            (HEADER_SIZE as u64, 8),
            word(reason),
            word(signal),
            word(0),
        ]);
        for (kind, Entry { offset, original_size, stored_size, chunk_count }) in Kind::ALL.into_iter().zip(self.entries)
        {
            start.extend(record(&[
                (kind as u64, 4),
                (ZSTD, 4),
                (offset, 8),
                (original_size, 8),
                (stored_size, 8),
                (chunk_count, 8),
                (CHUNK_SIZE as u64, 4),
            ]));
        }
        self.out.into_inner()?.write_all_at(&start, 0)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Chunk {
    pub key: u64,
    size: usize,
    offset: u64,
    stored_size: u64,
}

pub(crate) struct Container {
    data: Bytes,
    pub header: Option<Header>,
    pub entries: [Option<Entry>; 9],
    /// The intact ones of each section, by key.
    chunks: [Vec<Chunk>; 9],
    pub warnings: Vec<String>,
}

impl Container {
    /// Chunks describe themselves, so whatever is intact is found even if the rest is not.
    pub fn parse(data: Bytes, name: &Path) -> Result<Self> {
        let header = intact(&data, 0, HEADER_SIZE).map(|fields| {
            let (word, long) =
                (|at| uint_at(fields, at, 4).unwrap_or(0) as u32, |at| uint_at(fields, at, 8).unwrap_or(0));
            Header {
                version: word(4),
                platform: word(8),
                flags: word(12),
                timestamp: long(16),
                process_id: long(24),
                thread_count: word(32),
                reason: word(48),
                signal: word(52),
            }
        });
        if let Some(Header { version, .. }) = header.filter(|header| header.version != VERSION) {
            return Err(Error::file(
                name,
                format!("is a dump of version {version}, and this release reads version {VERSION}; update coroner"),
            ));
        }
        let entries = std::array::from_fn(|index| {
            let fields = intact(&data, (HEADER_SIZE + index * ENTRY_SIZE) as u64, ENTRY_SIZE)?;
            let [offset, original_size, stored_size, chunk_count] =
                [8, 16, 24, 32].map(|at| uint_at(fields, at, 8).unwrap_or(0));
            Some(Entry { offset, original_size, stored_size, chunk_count })
        });
        let (mut chunks, mut next): ([Vec<Chunk>; 9], _) = (Default::default(), 0);
        while let Some(start) =
            data.get(next..).and_then(|rest| memchr::memmem::find(rest, CHUNK_MAGIC)).map(|found| next + found)
        {
            next = start + 1;
            let Some(fields) = intact(&data, start as u64, CHUNK_HEADER_SIZE) else { continue };
            let [kind, size, stored_size, checksum] = [4, 16, 20, 24].map(|at| uint_at(fields, at, 4).unwrap_or(0));
            let chunk = Chunk {
                key: uint_at(fields, 8, 8).unwrap_or(0),
                size: size as usize,
                offset: (start + CHUNK_HEADER_SIZE) as u64,
                stored_size,
            };
            next = (chunk.offset + stored_size) as usize;
            let is_sound = chunk.size <= CHUNK_SIZE
                && slice(&data, chunk.offset, stored_size).is_some_and(|stored| u64::from(crc32(stored)) == checksum);
            chunks
                .get_mut((kind as usize).wrapping_sub(1))
                .filter(|_| is_sound)
                .into_iter()
                .for_each(|own| own.push(chunk));
        }
        chunks.iter_mut().for_each(|own| own.sort_by_key(|chunk| chunk.key));
        let mut container = Self { data, header, entries, chunks, warnings: Vec::new() };
        let lost = |kind: Kind| {
            Some(format!(
                "{} of `{}`",
                count(container.lost_chunks(kind).filter(|&lost| lost > 0)?, "chunk"),
                kind.name()
            ))
        };
        let is_start_lost = header.is_none() || entries.iter().any(Option::is_none);
        let lost: Vec<_> = is_start_lost
            .then(|| "part of its header".into())
            .into_iter()
            .chain(Kind::ALL.into_iter().filter_map(lost))
            .collect();
        container.warnings.extend(
            (!lost.is_empty())
                .then(|| format!("{} is damaged or cut off, and has lost {}", name.display(), lost.join(", "))),
        );
        Ok(container)
    }

    pub fn size(&self) -> u64 {
        self.data.len() as u64
    }

    /// `None` if the table does not tell.
    pub fn lost_chunks(&self, kind: Kind) -> Option<u64> {
        self.entries[kind as usize - 1].map(|entry| entry.chunk_count.saturating_sub(self.chunks(kind).len() as u64))
    }

    pub fn chunks(&self, kind: Kind) -> &[Chunk] {
        &self.chunks[kind as usize - 1]
    }

    pub fn unpack(&self, chunk: &Chunk) -> Option<Vec<u8>> {
        zstd::bulk::decompress(slice(&self.data, chunk.offset, chunk.stored_size)?, chunk.size).ok()
    }

    /// `None` if it is not whole.
    pub fn section(&self, kind: Kind) -> Option<Vec<u8>> {
        let mut bytes = Vec::new();
        for chunk in self.chunks(kind) {
            (chunk.key == bytes.len() as u64 && chunk.key < MAX_SECTION_SIZE).then_some(())?;
            bytes.extend(self.unpack(chunk)?);
        }
        (!bytes.is_empty() && self.lost_chunks(kind).unwrap_or(0) == 0).then_some(bytes)
    }

    pub fn json<T: serde::de::DeserializeOwned>(&self, kind: Kind) -> Option<T> {
        serde_json::from_slice(&self.section(kind)?).ok()
    }
}
