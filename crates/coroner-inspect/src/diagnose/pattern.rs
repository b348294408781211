//! What the bits of a bad pointer give away about where it came from.

use coroner_core::Memory;

use crate::Target;
use crate::text::quoted;

/// Bytes with which allocators, compilers and debug modes fill memory.
const FILLS: [(u8, &str); 14] = [
    (coroner_core::profiling::ledger::FRESH, "`coroner heap --check` puts in uninitialised memory"),
    (coroner_core::profiling::ledger::STALE, "`coroner heap --check` puts in freed memory"),
    (0xaa, "clang's -ftrivial-auto-var-init=pattern puts in uninitialised variables"),
    (0xfe, "gcc's -ftrivial-auto-var-init=pattern puts in uninitialised variables"),
    (0xa5, "jemalloc and FreeRTOS put in uninitialised memory"),
    (0x5a, "jemalloc puts in freed memory"),
    (0xbe, "AddressSanitizer puts in uninitialised heap memory"),
    (0xcd, "debug allocators put in uninitialised memory"),
    (0xdd, "debug allocators put in freed memory"),
    (0xfd, "debug allocators put around their blocks"),
    (0xcc, "debug builds put in uninitialised stack memory"),
    (0xdf, "mimalloc and OpenBSD put in freed memory"),
    (0xe5, "Firefox's allocator puts in freed memory"),
    (0x6b, "Linux's slab allocator puts in freed memory"),
];
const MARKERS: [u32; 8] =
    [0xdead_beef, 0xdead_c0de, 0xdead_dead, 0xbaad_f00d, 0x0bad_f00d, 0xfeee_feee, 0xcafe_babe, 0xfeed_face];

pub(super) fn describe(target: &Target, pointer: u64) -> Vec<String> {
    let bytes = pointer.to_le_bytes();
    let mut notes = Vec::new();
    // An offset may have been added to the lowest bytes.
    let fill = Some(bytes[7]).filter(|&fill| fill != 0 && fill != 0xff && bytes[2..].iter().all(|&byte| byte == fill));
    if let Some(fill) = fill {
        notes.extend(match FILLS.iter().find(|&&(known, _)| known == fill) {
            Some((_, meaning)) => Some(format!("the pointer is the poison pattern {fill:#04x}, which {meaning}")),
            None if fill.is_ascii_graphic() => None,
            None => Some(format!(
                "the pointer is the byte {fill:#04x} repeated: a poison pattern, or memory that was filled"
            )),
        });
    }
    let is_marker = |half: u64| MARKERS.iter().find(|&&marker| (half as u32).wrapping_sub(marker) < 0x100);
    if let Some(marker) = is_marker(pointer).or(is_marker(pointer >> 32)) {
        notes.push(format!("the pointer holds {marker:#x}, a poison pattern that marks dead or unset memory"));
    }
    notes.extend(
        as_text(pointer)
            .map(|text| format!("the pointer's bytes are the ASCII text {text}: a string was written over it")),
    );
    let is_cut_from = |start: u64, end: u64| {
        start >> 32 != 0 && (start..end).contains(&(start & !0xffff_ffff | pointer & 0xffff_ffff))
    };
    if matches!(pointer >> 32, 0 | 0xffff_ffff) && pointer >> 16 != 0 && notes.is_empty() {
        let is_cut = target.map().regions().iter().any(|region| is_cut_from(region.range.start, region.range.end));
        notes.extend(is_cut.then(|| {
            "the pointer is the low half of a valid address: it may have passed through a 32-bit integer".into()
        }));
    }
    notes
}

fn as_text(pointer: u64) -> Option<String> {
    let bytes = pointer.to_le_bytes();
    let text = &bytes[..8 - pointer.leading_zeros() as usize / 8];
    // Ordinary addresses have six bytes, and by chance those are often all printable.
    let is_long_enough = text.len() > 6 || (text.len() >= 4 && text.iter().all(u8::is_ascii_alphanumeric));
    (is_long_enough && text.iter().all(|byte| byte.is_ascii_graphic() || b" \t\n".contains(byte)))
        .then(|| quoted(text, '"'))
}

/// Whether `place` is in the first two words of a block that glibc has freed. It keeps a link there,
/// scrambled with the block's own address.
pub(super) fn is_in_freed_block(target: &Target, place: u64) -> bool {
    let block = place & !15;
    let is_heap = |address: u64| {
        target.map().at(address).is_some_and(|region| region.file.is_none() && region.permissions().write)
    };
    let next = target.read_u64(block).map(|link| link ^ block >> 12);
    let size = target.read_u64(block.wrapping_sub(8)).map(|size| size & !7);
    is_heap(block)
        && size.is_some_and(|size| (32..=1040).contains(&size) && size % 16 == 0)
        && next.is_some_and(|next| {
            next == 0
                || (next % 16 == 0
                    && next >> 32 == block >> 32
                    && is_heap(next)
                    && target.read_u64(next.wrapping_sub(8)).map(|other| other & !7) == size)
        })
}

/// Whether `value` is a link of glibc's free lists: the next block or none, mixed with its own page number.
pub(super) fn is_free_list_link(target: &Target, value: u64) -> bool {
    let is_heap = |address: u64| {
        address >> 32 != 0
            && target.map().at(address).is_some_and(|region| region.file.is_none() && region.permissions().write)
    };
    let is_last = value >> 52 == 0 && is_heap(value << 12);
    // If both blocks are in one page, the link can be unscrambled from its top bits down.
    let next = (0..5).fold(value, |guess, _| value ^ guess >> 12);
    is_last || (next % 16 == 0 && is_heap(next))
}

#[cfg(test)]
mod tests {
    use super::as_text;

    #[test]
    fn text_is_told_from_an_ordinary_address() {
        assert_eq!(as_text(u64::from_le_bytes(*b"hello wo")).unwrap(), "\"hello wo\"");
        assert_eq!(as_text(0x6261_6463).unwrap(), "\"cdab\"");
        assert_eq!(as_text(0x5555_5555_7a20), None);
    }
}
