//! The records in one of the kernel's rings.

use std::fs::File;
use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use coroner_inspect::{Frame, Register, Registers};
use memmap2::{MmapOptions, MmapRaw};
use perf_event_open_sys::bindings as sys;

use super::unwind::Moment;
use crate::stacks::Mapping;

/// Perf's number of each register that is sampled, with its DWARF number unless it is the program counter.
fn registers() -> impl Iterator<Item = (u32, Option<u16>)> {
    (0..=32).filter_map(|number: u16| {
        let dwarf = match (std::env::consts::ARCH, number) {
            ("x86_64", 8) | ("aarch64", 32) | ("riscv64", 0) => None,
            ("x86_64", 1 | 3) => Some(4 - number),
            ("x86_64", 0..8) | ("aarch64" | "riscv64", 0..32) => Some(number),
            ("x86_64", 16..24) => Some(number - 8),
            _ => return None,
        };
        Some((number.into(), dwarf))
    })
}

pub(super) fn register_mask() -> u64 {
    registers().map(|(number, _)| 1 << number).sum()
}

#[expect(clippy::large_enum_variant, reason = "nearly all are samples, and none is kept")]
pub(super) enum Record<'a> {
    Sample(Moment<'a>),
    Mapped { process: u32, thread: u32, mapping: Mapping },
    Named { process: u32, thread: u32, name: String, is_exec: bool },
    Forked { process: u32, parent: u32, thread: u32, parent_thread: u32 },
    Lost(u64),
    Throttled,
    Other,
}

pub(super) struct Ring {
    map: MmapRaw,
    size: u64,
    tail: u64,
    copy: Vec<u8>,
    pub file: File,
}

impl Ring {
    /// `size` is a power of two.
    pub fn new(file: File, size: usize) -> io::Result<Self> {
        // SAFETY: the call has no effect.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        Ok(Self {
            map: MmapOptions::new().len(page + size).map_raw(&file)?,
            size: size as u64,
            tail: 0,
            copy: Vec::new(),
            file,
        })
    }

    fn shared(&self, offset: usize) -> &AtomicU64 {
        // SAFETY: the offsets are those of aligned words in the mapping.
        unsafe { AtomicU64::from_ptr(self.map.as_mut_ptr().add(offset).cast()) }
    }

    fn position(&self, offset: u64) -> usize {
        self.map.len() - self.size as usize + ((self.tail + offset) % self.size) as usize
    }

    /// Of the next record, which is made of aligned words.
    fn word(&self, index: u64) -> u64 {
        self.shared(self.position(8 * index)).load(Acquire)
    }

    fn halves(&self, index: u64) -> (u32, u32) {
        (self.word(index) as u32, (self.word(index) >> 32) as u32)
    }

    fn words(&self) -> u64 {
        (self.word(0) >> 48).max(8) / 8
    }

    fn copy_out(&mut self, index: u64, size: u64) {
        let (start, size) = (self.position(8 * index), size.min(8 * self.words().saturating_sub(index)) as usize);
        let first = size.min(self.map.len() - start);
        self.copy.clear();
        for (start, size) in [(start, first), (self.map.len() - self.size as usize, size - first)] {
            // SAFETY: it is in the mapping, and the kernel leaves a record alone until the tail has passed it.
            self.copy.extend(unsafe { std::slice::from_raw_parts(self.map.as_ptr().add(start), size) });
        }
    }

    pub fn next_time(&self) -> Option<u64> {
        let head = self.shared(std::mem::offset_of!(sys::perf_event_mmap_page, data_head)).load(Acquire);
        (self.tail < head)
            .then(|| self.word(if self.halves(0).0 == sys::PERF_RECORD_SAMPLE { 2 } else { self.words() - 1 }))
    }

    /// Only after [`Self::next_time`] has given one.
    pub fn take(&mut self) -> Record<'_> {
        let ((kind, misc), (process, thread)) = (self.halves(0), self.halves(1));
        let text = |ring: &mut Self, index| {
            ring.copy_out(index, u64::MAX);
            ring.copy.split(|&byte| byte == 0).next().unwrap_or_default().to_vec()
        };
        let record = match kind {
            sys::PERF_RECORD_SAMPLE => {
                let (mut top, count) = (Frame::new(0, Registers::default()), registers().count() as u64);
                for (index, (_, dwarf)) in (5..).zip(registers()) {
                    match dwarf {
                        Some(number) => top.registers.set(Register(number), Some(self.word(index))),
                        None => top.pc = coroner_inspect::ProgramCounter::Exact(self.word(index)),
                    }
                }
                let top = Some(top).filter(|_| self.word(4) == u64::from(sys::PERF_SAMPLE_REGS_ABI_64));
                // The room for the stack is followed by how much of it is used.
                self.copy_out(6 + count, if top.is_some() { self.word(self.words() - 1) } else { 0 });
                let is_in_kernel = misc & sys::PERF_RECORD_MISC_CPUMODE_MASK == sys::PERF_RECORD_MISC_KERNEL;
                Record::Sample(Moment {
                    process,
                    thread,
                    time: self.word(2),
                    weight: self.word(3),
                    is_in_kernel,
                    top,
                    stack: &[],
                })
            }
            sys::PERF_RECORD_MMAP2 => {
                let (range, path) =
                    (self.word(2)..self.word(2).saturating_add(self.word(3)), Mapping::path_from(&text(self, 9)));
                Record::Mapped {
                    process,
                    thread,
                    mapping: Mapping { range, permissions: *b"r-xp", offset: self.word(4), inode: self.word(6), path },
                }
            }
            sys::PERF_RECORD_COMM => {
                let name = String::from_utf8_lossy(&text(self, 2)).into();
                Record::Named { process, thread, name, is_exec: misc & sys::PERF_RECORD_MISC_COMM_EXEC != 0 }
            }
            sys::PERF_RECORD_FORK => {
                Record::Forked { process, parent: thread, thread: self.halves(2).0, parent_thread: self.halves(2).1 }
            }
            sys::PERF_RECORD_LOST => Record::Lost(self.word(2)),
            sys::PERF_RECORD_THROTTLE => Record::Throttled,
            _ => Record::Other,
        };
        self.tail += 8 * self.words();
        self.shared(std::mem::offset_of!(sys::perf_event_mmap_page, data_tail)).store(self.tail, Release);
        if let Record::Sample(moment) = record {
            Record::Sample(Moment { stack: &self.copy, ..moment })
        } else {
            record
        }
    }
}
