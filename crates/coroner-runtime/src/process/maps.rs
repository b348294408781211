//! The mappings, from `/proc`.

use core::ops::Range;

use crate::os::file::File;
use crate::os::leading_number;

/// Permissions, as the flags of an ELF segment.
pub(crate) const EXECUTE: u64 = 1;
pub(crate) const WRITE: u64 = 2;
pub(crate) const READ: u64 = 4;

pub(crate) struct Mapping<'a> {
    pub range: Range<u64>,
    pub permissions: u64,
    pub offset: u64,
    /// Empty unless it is of a file.
    pub path: &'a [u8],
}

fn parse(line: &[u8]) -> Option<Mapping<'_>> {
    let mut fields = line.splitn(6, |&byte| byte == b' ');
    let mut bounds = fields.next()?.split(|&byte| byte == b'-').map(|bound| leading_number(bound, 16));
    let letters = fields.next()?.iter().zip([READ, WRITE, EXECUTE]);
    Some(Mapping {
        range: bounds.next()??..bounds.next()??,
        permissions: letters.filter(|&(&letter, _)| letter != b'-').map(|(_, bit)| bit).sum(),
        offset: leading_number(fields.next()?, 16)?,
        path: fields.nth(2).map(<[u8]>::trim_ascii_start).filter(|path| path.starts_with(b"/")).unwrap_or_default(),
    })
}

/// Calls `visit` in order of address until it returns false. `None` if there is no `/proc`.
pub(crate) fn for_each(visit: &mut dyn FnMut(&Mapping) -> bool) -> Option<()> {
    // `self` is empty once the main thread has ended, but an emulator knows no other name.
    for path in [c"/proc/self/maps", c"/proc/thread-self/maps"] {
        let mut has_lines = false;
        File::open(path)?.for_each_line(&mut |line| {
            has_lines = true;
            parse(line).is_none_or(|mapping| visit(&mapping))
        });
        if has_lines {
            return Some(());
        }
    }
    None
}

/// The range and permissions of the first mapping that ends above `address` and has the `wanted` ones.
pub(crate) fn first_from(address: u64, wanted: u64) -> Option<(Range<u64>, u64)> {
    let mut found = None;
    for_each(&mut |mapping| {
        if mapping.range.end > address && mapping.permissions & wanted == wanted {
            found = Some((mapping.range.clone(), mapping.permissions));
        }
        found.is_none()
    });
    found
}
