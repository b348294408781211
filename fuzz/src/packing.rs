//! Forms of input in which a random change reaches the parser, rather than padding or a checksum.

use libdeflater::crc32;

const BLOCK: usize = 128;
const SEPARATOR: &[u8] = b"\n--section--\n";
const CHUNKS_START: usize = 64 + 9 * 48;

fn has_content(block: &[u8]) -> bool {
    block.iter().any(|&byte| byte != 0)
}

pub(crate) fn without_zeros(file: &[u8]) -> Vec<u8> {
    file.chunks(BLOCK).filter(|block| has_content(block)).flatten().copied().collect()
}

/// Puts `input` where `file` has content, and ends where that does.
pub(crate) fn with_zeros(mut file: Vec<u8>, mut input: &[u8]) -> Vec<u8> {
    let cut = file.chunks_mut(BLOCK).position(|block| {
        has_content(block) && input.split_off(..block.len()).map(|part| block.copy_from_slice(part)).is_none()
    });
    file.truncate(cut.map_or(usize::MAX, |index| index * BLOCK));
    file
}

/// The sections of a small dump, uncompressed.
pub(crate) fn sections_of(dump: &[u8]) -> Vec<u8> {
    let (mut sections, mut rest) = ([const { Vec::new() }; 9], &dump[CHUNKS_START..]);
    while let Some(header) = rest.split_off(..32) {
        let word = |at: usize| u32::from_le_bytes(header[at..at + 4].try_into().unwrap()) as usize;
        sections[word(4) - 1].extend(zstd::bulk::decompress(rest.split_off(..word(20)).unwrap(), word(16)).unwrap());
    }
    sections.join(SEPARATOR)
}

/// A dump with the header of `original`, and sound checksums.
pub(crate) fn dump_of(original: &[u8], mut input: &[u8]) -> Vec<u8> {
    let sealed = |fields: &[u32]| {
        let bytes: Vec<_> = fields.iter().flat_map(|field| field.to_le_bytes()).collect();
        [&bytes[..], &crc32(&bytes).to_le_bytes()].concat()
    };
    let (mut table, mut chunks) = (original[..64].to_vec(), Vec::new());
    for kind in 1..=9 {
        let end = input.windows(SEPARATOR.len()).position(|window| window == SEPARATOR).unwrap_or(input.len());
        let (section, frame) = (&input[..end], zstd::bulk::compress(&input[..end], -5).unwrap());
        let (size, stored) = (section.len() as u32, frame.len() as u32);
        table.extend(sealed(&[
            kind,
            1,
            (CHUNKS_START + chunks.len()) as u32,
            0,
            size,
            0,
            32 + stored,
            0,
            1,
            0,
            256 << 10,
        ]));
        let key = section.first_chunk().filter(|_| kind == 2).map_or(0, |&address| u64::from_le_bytes(address));
        chunks.extend(sealed(&[
            u32::from_le_bytes(*b"CHNK"),
            kind,
            key as u32,
            (key >> 32) as u32,
            size,
            stored,
            crc32(&frame),
        ]));
        chunks.extend(frame);
        input = input.get(end + SEPARATOR.len()..).unwrap_or_default();
    }
    [table, chunks].concat()
}

pub(crate) fn index_of(input: &[u8]) -> Vec<u8> {
    let mut index = input.to_vec();
    if let Some((header, rest)) = index.split_at_mut_checked(16) {
        header[12..].copy_from_slice(&crc32(rest).to_le_bytes());
    }
    index
}
