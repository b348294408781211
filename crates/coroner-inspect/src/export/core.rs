//! An ELF core, for gdb and lldb.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use coroner_core::{Arch, SignalInfo};

use super::file::write_privately;
use super::select::Selection;
use super::{DumpOptions, Record};
use crate::target::core_file::notes as note;
use crate::target::saved::MACHINES;
use crate::target::{PAGE_SIZE, Region};
use crate::{Error, Result, Target, Thread};

const HEADER_SIZE: u64 = 64;
const SEGMENT_SIZE: u64 = 56;
/// From this many segments, their number is in a section header.
const PN_XNUM: u64 = 0xffff;

impl Target {
    /// Writes an ELF core with the memory that a dump has, or would have. The file has mode 0600.
    pub fn write_core(&self, path: impl AsRef<Path>) -> Result<()> {
        let Some((_, machine)) = MACHINES.into_iter().find(|&(arch, _)| arch == self.arch() && arch != Arch::Arm)
        else {
            return Err(Error::file(path.as_ref(), "cannot be written: a chip's dump has no form as an ELF core"));
        };
        let selection = Selection::new(self, &DumpOptions::default());
        let notes = self.core_notes(&selection.threads);
        let loads = selection.readable();
        let count = loads.ranges().len() as u64 + 1;
        let (mut header, section_size) =
            (Record(b"\x7fELF\x02\x01\x01".into()), if count >= PN_XNUM { HEADER_SIZE } else { 0 });
        header
            .pad_to(16)
            .fields(2, [4, machine.into()])
            .fields(4, [1])
            .fields(8, [0, HEADER_SIZE + section_size, section_size]);
        header.fields(4, [if self.arch() == Arch::RiscV64 { 5 } else { 0 }]);
        header.fields(2, [HEADER_SIZE, SEGMENT_SIZE, count.min(PN_XNUM), section_size, section_size.min(1), 0]);
        if count >= PN_XNUM {
            header.pad_to(64 + 44).fields(4, [count]).pad_to(128);
        }
        let mut offset = HEADER_SIZE + section_size + count * SEGMENT_SIZE;
        header.fields(4, [4, 0]).fields(8, [offset, 0, 0, notes.len() as u64, 0, 4]);
        offset += notes.len() as u64;
        for range in loads.ranges() {
            let size = range.end - range.start;
            header
                .fields(4, [1, self.map().permissions_at(range.start).flags() | 4])
                .fields(8, [offset, range.start, 0, size, size, 1]);
            offset += size;
        }
        write_privately(path.as_ref(), |file| -> io::Result<()> {
            let mut out = BufWriter::new(file);
            out.write_all(&[header.0, notes].concat())?;
            selection.for_each_piece(|_, bytes| out.write_all(bytes)).and_then(|()| out.flush())
        })
    }

    fn core_notes(&self, threads: &[Thread]) -> Vec<u8> {
        let mut notes = Record::default();
        let mut add = |owner: &str, kind: u32, data: &[u8]| {
            notes.fields(4, [owner.len() as u64 + 1, data.len() as u64, kind.into()]);
            notes.bytes_up_to((notes.0.len() + owner.len() + 1).next_multiple_of(4), owner.as_bytes());
            notes.bytes_up_to((notes.0.len() + data.len()).next_multiple_of(4), data);
        };
        for (index, thread) in threads.iter().enumerate() {
            add("CORE", note::NT_PRSTATUS, &self.status(thread));
            if index == 0 {
                let name = self
                    .threads()
                    .iter()
                    .find(|thread| thread.id == self.pid())
                    .and_then(|main| main.name.as_deref())
                    .unwrap_or_default();
                let mut process = Record::default();
                process
                    .pad_to(24)
                    .fields(4, [self.pid().into()])
                    .pad_to(40)
                    .bytes_up_to(55, name.as_bytes())
                    .pad_to(56);
                add("CORE", note::NT_PRPSINFO, &process.bytes_up_to(135, self.command().as_bytes()).pad_to(136).0);
                self.signal().and_then(signal_note).into_iter().for_each(|data| add("CORE", note::NT_SIGINFO, &data));
                add("CORE", note::NT_AUXV, self.auxv_bytes());
                add("CORE", note::NT_FILE, &self.file_note());
                // Segments without contents would read as zeros in gdb, so the map has a note of its own.
                add(note::MAP_OWNER, note::MAP_KIND, &self.map().text());
            }
            if !thread.vector_set.is_empty() {
                let size = [(Arch::X86_64, 512), (Arch::AArch64, 528)]
                    .into_iter()
                    .find(|(arch, _)| *arch == self.arch())
                    .map_or(264, |(_, size)| size);
                add("CORE", note::NT_FPREGSET, &Record::default().bytes_up_to(size, &thread.vector_set).0);
            }
            if let Some(pointer) = thread.thread_pointer.filter(|_| self.arch() == Arch::AArch64) {
                add("LINUX", note::NT_ARM_TLS, &pointer.to_le_bytes());
            }
        }
        notes.0
    }

    fn status(&self, thread: &Thread) -> Vec<u8> {
        let signal = self.signal().map_or(0, |info| info.signal.0 as u64);
        let mut status = Record::default();
        status.fields(4, [signal, 0, 0, signal]).pad_to(32).fields(4, [thread.id.into()]).pad_to(112);
        status.fields(8, thread.general_set(self.arch())).fields(8, [u64::from(!thread.vector_set.is_empty())]).take()
    }

    fn file_note(&self) -> Vec<u8> {
        let files: Vec<_> = self
            .map()
            .regions()
            .iter()
            .filter_map(|Region { range, file, .. }| Some((range, file.as_ref()?)))
            .collect();
        let mut note = Record::default();
        note.fields(8, [files.len() as u64, PAGE_SIZE])
            .fields(8, files.iter().flat_map(|(range, file)| [range.start, range.end, file.offset / PAGE_SIZE]));
        files.iter().for_each(|(_, file)| note.0.extend(file.path.as_os_str().as_encoded_bytes().iter().chain(&[0])));
        note.0
    }
}

fn signal_note(info: SignalInfo) -> Option<Vec<u8>> {
    let payload = info.address.or(info.sender.map(u64::from)).unwrap_or(0);
    Some(
        Record::default()
            .fields(4, [info.signal.0 as u64, 0, info.code? as u64, 0])
            .fields(8, [payload])
            .pad_to(128)
            .take(),
    )
}
