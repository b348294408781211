//! The memory section: in each chunk, pieces in order of address, each after its address and size.

use std::cell::RefCell;
use std::io;
use std::ops::Range;
use std::rc::Rc;

use coroner_core::Memory;
use rustc_hash::FxHashMap;

use super::container::{CHUNK_SIZE, Container, Kind, Writer};
use crate::bytes::uint_at;
use crate::target::log::Pieces;

const PIECE_HEADER_SIZE: usize = 12;
const MAX_CACHED_CHUNKS: usize = 64;

/// Gathers pieces, which must come in order, into chunks.
#[derive(Default)]
pub(crate) struct Packer(Vec<u8>);

impl Packer {
    pub fn add(&mut self, mut address: u64, mut bytes: &[u8], out: &mut Writer) -> io::Result<()> {
        while !bytes.is_empty() {
            if self.0.len() + PIECE_HEADER_SIZE >= CHUNK_SIZE {
                self.flush(out)?;
            }
            let (part, rest) = bytes.split_at(bytes.len().min(CHUNK_SIZE - PIECE_HEADER_SIZE - self.0.len()));
            self.0.extend(address.to_le_bytes().iter().chain(&(part.len() as u32).to_le_bytes()));
            self.0.extend_from_slice(part);
            (address, bytes) = (address + part.len() as u64, rest);
        }
        Ok(())
    }

    pub fn flush(&mut self, out: &mut Writer) -> io::Result<()> {
        uint_at(&self.0, 0, 8).map_or(Ok(()), |first| out.chunk(Kind::Memory, first, &std::mem::take(&mut self.0)))
    }
}

pub(crate) struct SavedMemory {
    container: Rc<Container>,
    cache: RefCell<FxHashMap<usize, Pieces>>,
}

impl SavedMemory {
    pub fn new(container: Rc<Container>) -> Self {
        Self { container, cache: RefCell::default() }
    }

    fn pieces(&self, index: usize) -> Pieces {
        let bytes = self.container.unpack(&self.container.chunks(Kind::Memory)[index]).unwrap_or_default();
        let mut rest = &bytes[..];
        let next = || {
            let (address, size) = (uint_at(rest, 0, 8)?, uint_at(rest, 8, 4)?);
            let (piece, after) = rest[PIECE_HEADER_SIZE..].split_at_checked(size as usize)?;
            rest = after;
            address.checked_add(size).map(|_| (address, piece.to_vec()))
        };
        Pieces(std::iter::from_fn(next).collect())
    }

    pub fn ranges(&self) -> impl Iterator<Item = Range<u64>> {
        let all = (0..self.container.chunks(Kind::Memory).len()).flat_map(|index| self.pieces(index).0);
        all.map(|(address, bytes)| address..address + bytes.len() as u64)
    }
}

impl Memory for SavedMemory {
    fn read(&self, mut address: u64, mut buffer: &mut [u8]) -> Option<()> {
        let (chunks, mut cache) = (self.container.chunks(Kind::Memory), self.cache.borrow_mut());
        while !buffer.is_empty() {
            if cache.len() > MAX_CACHED_CHUNKS {
                cache.clear();
            }
            let index = chunks.partition_point(|chunk| chunk.key <= address).checked_sub(1)?;
            let room = chunks.get(index + 1).map_or(u64::MAX, |next| next.key - address);
            let (part, rest) = buffer.split_at_mut(room.min(buffer.len() as u64) as usize);
            cache.entry(index).or_insert_with(|| self.pieces(index)).read(address, part)?;
            (address, buffer) = (address.checked_add(part.len() as u64)?, rest);
        }
        Some(())
    }
}
