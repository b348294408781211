//! The executable and libraries. The loader's list is read as a debugger would, because
//! `dl_iterate_phdr` takes a lock that the crashed thread may hold.

use core::ffi::CStr;
use core::ops::Range;

use coroner_core::Memory;
use coroner_core::journal::Text;

use super::memory::{OwnMemory, PAGE, number_at};
use crate::os::file;
use crate::os::libc::{Auxiliary, auxiliary};

pub(crate) const PT_LOAD: u64 = 1;
pub(super) const PT_GNU_EH_FRAME: u64 = 0x6474_e550;
pub(super) const OWN_EXECUTABLE: &CStr = c"/proc/self/exe";
const PT_DYNAMIC: u64 = 2;
const PT_NOTE: u64 = 4;
const DT_DEBUG: u64 = 21;
const NT_GNU_BUILD_ID: u32 = 3;
const ELF_MAGIC: u32 = u32::from_le_bytes(*b"\x7fELF");
const MAX_LIBRARIES: usize = 1 << 14;

pub(crate) struct Segment {
    pub kind: u64,
    pub permissions: u64,
    /// As loaded.
    pub range: Range<u64>,
    pub file_size: u64,
}

#[derive(Clone, Copy)]
pub(crate) struct Module {
    /// The address of the ELF header.
    pub start: u64,
    pub end: u64,
    pub bias: u64,
    /// `NONE` for the executable.
    name: Text,
}

/// One `struct link_map`.
#[derive(Clone, Copy)]
struct Link {
    bias: u64,
    name: u64,
    dynamic: u64,
}

impl Module {
    fn from_header(memory: &OwnMemory, start: u64, name: Text) -> Option<Self> {
        memory.read_u32(start).filter(|&magic| magic == ELF_MAGIC)?;
        let linked = Self { start, end: 0, bias: 0, name };
        let mut loads = linked.segments(memory).filter(|segment| segment.kind == PT_LOAD);
        let first = loads.next()?.range;
        let bias = start.wrapping_sub(first.start & !(PAGE - 1));
        Some(Self { start, end: loads.last().map_or(first.end, |last| last.range.end).wrapping_add(bias), bias, name })
    }

    pub fn executable(memory: &OwnMemory) -> Option<Self> {
        Self::from_header(memory, auxiliary(Auxiliary::ProgramHeaders) & !(PAGE - 1), Text::NONE)
    }

    fn from_link(memory: &OwnMemory, link: Link) -> Option<Self> {
        // A library that was not linked at 0 has its header somewhere below its dynamic section.
        let below = (0..link.dynamic / PAGE).rev().take(1 << 14).map(|page| page * PAGE);
        core::iter::once(link.bias).chain(below).find_map(|start| {
            Self::from_header(memory, start, Text::terminated(link.name)).filter(|module| module.bias == link.bias)
        })
    }

    /// The executable first.
    pub fn for_each(memory: &OwnMemory, visit: &mut dyn FnMut(Self)) {
        let Some(executable) = Self::executable(memory) else { return };
        visit(executable);
        executable.for_each_link(memory, &mut |link| Self::from_link(memory, link).into_iter().for_each(&mut *visit));
    }

    pub fn at(memory: &OwnMemory, address: u64) -> Option<Self> {
        let holds = |module: &Self| module.contains(address);
        let executable = Self::executable(memory)?;
        if holds(&executable) {
            return Some(executable);
        }
        let mut nearest: Option<Link> = None;
        executable.for_each_link(memory, &mut |link| {
            if link.bias <= address && nearest.is_none_or(|best| best.bias < link.bias) {
                nearest = Some(link);
            }
        });
        // A static program has no list.
        let vdso =
            || Self::from_header(memory, auxiliary(Auxiliary::Vdso), Text::terminated(c"[vdso]".as_ptr() as u64));
        nearest.and_then(|link| Self::from_link(memory, link)).filter(holds).or_else(|| vdso().filter(holds))
    }

    fn for_each_link(&self, memory: &OwnMemory, visit: &mut dyn FnMut(Link)) -> Option<()> {
        let field = |base: u64, index: u64| memory.read_u64(base.checked_add(index * 8)?);
        let dynamic = self.segment(memory, PT_DYNAMIC)?.range;
        let mut namespace = field(dynamic.clone().step_by(16).find(|&entry| field(entry, 0) == Some(DT_DEBUG))?, 1)?;
        let mut link = field(namespace, 1)?;
        for _ in 0..MAX_LIBRARIES {
            if link == 0 {
                // From version 2, `r_debug` leads on to the lists of `dlmopen`.
                memory.read_u32(namespace).filter(|&version| version >= 2)?;
                namespace = field(namespace, 5)?;
                link = field(namespace, 1)?;
                continue;
            }
            let found = Link { bias: field(link, 0)?, name: field(link, 1)?, dynamic: field(link, 2)? };
            if found.dynamic != dynamic.start && found.name != 0 {
                visit(found);
            }
            link = field(link, 3).filter(|&next| next == 0 || field(next, 4) == Some(link))?;
        }
        None
    }

    pub fn contains(&self, address: u64) -> bool {
        (self.start..self.end).contains(&address)
    }

    pub fn is_executable(&self) -> bool {
        self.name == Text::NONE
    }

    pub fn segments(self, memory: &OwnMemory) -> impl Iterator<Item = Segment> {
        (0..memory.read_uint(self.start + 56, 2).unwrap_or(0)).map_while(move |index| self.nth_segment(memory, index))
    }

    #[inline(never)]
    fn nth_segment(&self, memory: &OwnMemory, index: u64) -> Option<Segment> {
        let mut header = [0; 56];
        memory.read(memory.read_u64(self.start + 32)?.checked_add(self.start + index * 56)?, &mut header)?;
        let start = number_at(&header, 16, 8).wrapping_add(self.bias);
        Some(Segment {
            kind: number_at(&header, 0, 4),
            permissions: number_at(&header, 4, 4),
            range: start..start.saturating_add(number_at(&header, 40, 8)),
            file_size: number_at(&header, 32, 8),
        })
    }

    pub fn segment(&self, memory: &OwnMemory, kind: u64) -> Option<Segment> {
        self.segments(memory).find(|segment| segment.kind == kind)
    }

    pub fn loaded_at(&self, memory: &OwnMemory, address: u64) -> Option<Segment> {
        self.segments(memory).find(|segment| segment.kind == PT_LOAD && segment.range.contains(&address))
    }

    /// The path that it was loaded from. The loader's own may be relative.
    pub fn path<'a>(&self, memory: &OwnMemory, buffer: &'a mut [u8]) -> &'a [u8] {
        let linked = self.is_executable().then(|| file::read_link(OWN_EXECUTABLE, buffer)).flatten();
        match linked.map(|path| path.strip_suffix(b" (deleted)").unwrap_or(path).len()) {
            Some(size) => buffer.get(..size).unwrap_or_default(),
            None if self.is_executable() => Text::terminated(auxiliary(Auxiliary::ExecutableName)).read(memory, buffer),
            None => self.name.read(memory, buffer),
        }
    }

    /// Empty if it has none.
    pub fn build_id<'a>(&self, memory: &OwnMemory, buffer: &'a mut [u8; 64]) -> &'a [u8] {
        let find = |notes: Segment| {
            let mut note = notes.range.start;
            while note < notes.range.end {
                let field = |index: u64| memory.read_u32(note.checked_add(index * 4)?);
                let (data, size) = (note + 12 + u64::from(field(0)?).next_multiple_of(4), u64::from(field(1)?));
                if field(2)? == NT_GNU_BUILD_ID && field(3)? == u32::from_le_bytes(*b"GNU\0") {
                    return Some(Text::new(data, size as usize));
                }
                note = data + size.next_multiple_of(4);
            }
            None
        };
        let id = self.segments(memory).filter(|segment| segment.kind == PT_NOTE).find_map(find);
        id.unwrap_or(Text::NONE).read(memory, buffer)
    }
}
