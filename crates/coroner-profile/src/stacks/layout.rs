//! Where one process has its code.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use coroner_inspect::engine::{Tid, parse_hex};
use coroner_inspect::{DebugInfo, FileAddress};

use super::{Code, Place};

pub(crate) struct Mapping {
    pub range: Range<u64>,
    /// Such as `r-xp`.
    pub permissions: [u8; 4],
    pub offset: u64,
    pub inode: u64,
    /// Or a name such as `[heap]`, or nothing.
    pub path: PathBuf,
}

impl Mapping {
    pub fn path_from(name: &[u8]) -> PathBuf {
        OsStr::from_bytes(name.strip_suffix(b" (deleted)").unwrap_or(name)).into()
    }

    fn parse(line: &[u8]) -> Option<Self> {
        let mut fields = line.splitn(6, |&byte| byte == b' ');
        let mut bounds = fields.next()?.split(|&byte| byte == b'-').map(parse_hex);
        Some(Self {
            range: bounds.next()??..bounds.next()??,
            permissions: fields.next()?.try_into().ok()?,
            offset: parse_hex(fields.next()?)?,
            inode: str::from_utf8(fields.nth(1)?).ok()?.parse().ok()?,
            path: Self::path_from(fields.next().unwrap_or_default().trim_ascii_start()),
        })
    }

    /// A JIT may keep its code in shared memory, which has a name too.
    fn is_of_binary(&self) -> bool {
        let is_memory = ["/memfd:", "/dev/", "/SYSV", "//anon"]
            .iter()
            .any(|name| self.path.as_os_str().as_bytes().starts_with(name.as_bytes()));
        (self.path.is_absolute() && !is_memory) || self.path.starts_with("[vdso]")
    }
}

pub(crate) fn mappings(thread: Tid) -> Vec<Mapping> {
    let text = std::fs::read(format!("/proc/{thread}/maps")).unwrap_or_default();
    text.split(|&byte| byte == b'\n').filter_map(Mapping::parse).collect()
}

#[derive(Clone, Copy)]
struct Stretch {
    end: u64,
    /// With what to add for an address in that.
    binary: Option<(u32, u64)>,
}

#[derive(Clone)]
pub(crate) struct Layout {
    pub process: u32,
    /// By their starts.
    stretches: BTreeMap<u64, Stretch>,
}

impl Layout {
    pub fn empty(process: u32) -> Self {
        Self { process, stretches: BTreeMap::new() }
    }

    pub fn read(process: u32, thread: Tid, code: &mut Code) -> Self {
        let mut layout = Self::empty(process);
        mappings(thread)
            .iter()
            .filter(|mapping| mapping.permissions[2] == b'x')
            .for_each(|mapping| layout.add(thread, mapping, code));
        layout
    }

    /// It takes the place of what it overlaps.
    pub fn add(&mut self, thread: Tid, mapping: &Mapping, code: &mut Code) {
        let Range { start, end } = mapping.range;
        let overlapped: Vec<_> = self
            .stretches
            .range(..end)
            .rev()
            .map(|(&at, &old)| (at, old))
            .take_while(|(_, old)| old.end > start)
            .collect();
        for (at, old) in overlapped {
            self.stretches.remove(&at);
            self.stretches.extend((at < start).then_some((at, Stretch { end: start, ..old })));
            self.stretches.extend((old.end > end).then_some((end, old)));
        }
        let binary = mapping.is_of_binary().then(|| code.binary(thread, mapping)).map(|index| {
            let offsets = mapping.offset..mapping.offset.saturating_add(end - start);
            let shift = code.binaries[index as usize].info.and_then(|info| info.address_shift(offsets));
            (index, mapping.offset.wrapping_sub(start).wrapping_add(shift.unwrap_or(0)))
        });
        self.stretches.insert(start, Stretch { end, binary });
    }

    /// `None` if it is not code.
    pub fn place(&self, address: u64) -> Option<Place> {
        let (_, stretch) = self.stretches.range(..=address).next_back().filter(|(_, stretch)| address < stretch.end)?;
        Some(stretch.binary.map_or(Place::Generated(self.process, address), |(index, shift)| {
            Place::File(index, address.wrapping_add(shift))
        }))
    }

    pub fn debug_info(&self, address: u64, code: &Code) -> Option<(&'static DebugInfo, FileAddress)> {
        let Place::File(index, address) = self.place(address)? else { return None };
        Some((code.binaries[index as usize].info?, FileAddress(address)))
    }
}
