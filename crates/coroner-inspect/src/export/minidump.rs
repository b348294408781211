//! A minidump, for services such as Sentry and tools such as `minidump-stackwalk`.

use std::io::{BufWriter, Write};
use std::path::Path;

use coroner_core::{Arch, Register};
use minidump::format::MINIDUMP_STREAM_TYPE as Stream;

use super::file::write_privately;
use super::select::Selection;
use super::{DumpOptions, Record};
use crate::diagnose::Crash;
use crate::ranges::Addresses;
use crate::{Error, Result, Target, Thread};

const HEADER_SIZE: usize = 32;
const LINUX: u64 = 0x8201;
const BUILD_ID_RECORD: &[u8] = b"LEpB";
/// The code of a dump that was asked for.
const DUMP_REQUESTED: u64 = 0xffff_ffff;
const RED_ZONE: u64 = 128;

/// All but the memory, which lies between the header and this.
struct Streams {
    start: u64,
    bytes: Record,
    directory: Record,
}

impl Streams {
    /// Returns its size and its place in the file.
    fn add(&mut self, bytes: &[u8]) -> [u64; 2] {
        let offset = self.bytes.0.len();
        self.bytes.bytes_up_to((offset + bytes.len()).next_multiple_of(8), bytes);
        [bytes.len() as u64, self.start + offset as u64]
    }

    fn string(&mut self, text: &str) -> u64 {
        let units = || text.encode_utf16().map(u64::from);
        self.add(&Record::default().fields(4, [2 * units().count() as u64]).fields(2, units().chain([0])).0)[1]
    }

    fn stream(&mut self, kind: Stream, bytes: &[u8]) {
        let [size, place] = self.add(bytes);
        self.directory.fields(4, [kind as u64, size, place]);
    }

    fn list(&mut self, kind: Stream, items: Vec<Vec<u8>>) {
        self.stream(kind, &[(items.len() as u32).to_le_bytes().to_vec(), items.concat()].concat());
    }
}

fn context(arch: Arch, thread: &Thread) -> Vec<u8> {
    let (mut out, value) = (Record::default(), |number| thread.registers.get(Register(number)).unwrap_or(0));
    let (flags, has_vectors) = (thread.flags.map_or(0, |(_, flags)| flags), u64::from(!thread.vector_set.is_empty()));
    if arch == Arch::X86_64 {
        out.pad_to(48)
            .fields(4, [0x10_0003 | has_vectors << 3, 0])
            .fields(2, [0x33, 0, 0, 0, 0, 0x2b])
            .fields(4, [flags])
            .pad_to(120);
        out.fields(8, [0, 2, 1, 3, 7, 6, 4, 5].into_iter().chain(8..16).map(value).chain([thread.pc]));
        out.bytes_up_to(256 + 512, &thread.vector_set).pad_to(1232).take()
    } else {
        out.fields(4, [0x40_0003 | has_vectors << 2, flags]).fields(8, (0..32).map(value).chain([thread.pc]));
        out.bytes_up_to(272 + 512, &thread.vector_set).pad_to(912).take()
    }
}

impl Target {
    /// Writes a minidump with the memory that a dump has, or would have. The file has mode 0600.
    pub fn write_minidump(&self, path: impl AsRef<Path>) -> Result<()> {
        let refuse = |reason: &str| Err(Error::file(path.as_ref(), format!("cannot be written: {reason}")));
        if !matches!(self.arch(), Arch::X86_64 | Arch::AArch64) || self.foreign_exception().is_some() {
            return refuse("a minidump is written only for Linux on x86-64 and AArch64");
        }
        let selection = Selection::new(self, &DumpOptions::default());
        let memory = selection.readable();
        if memory.size() > 0xf000_0000 {
            return refuse("the memory is beyond the limit of 3.75 GiB for a minidump; extract a core instead");
        }
        let start = (HEADER_SIZE as u64 + memory.size()).next_multiple_of(8);
        let mut streams = Streams { start, bytes: Record::default(), directory: Record::default() };
        self.add_streams(selection.threads.clone(), &memory, &mut streams);
        let directory = streams.directory.take();
        let (mut header, [size, place]) = (Record(b"MDMP".into()), streams.add(&directory));
        header.fields(4, [0xa793, size / 12, place, 0, self.time().unwrap_or(0)]).pad_to(HEADER_SIZE);
        write_privately(path.as_ref(), |file| {
            let mut out = BufWriter::new(file);
            out.write_all(&header.0)?;
            selection.for_each_piece(|_, bytes| out.write_all(bytes))?;
            out.write_all(&vec![0; (start - memory.size()) as usize - HEADER_SIZE])?;
            out.write_all(&streams.bytes.0).and_then(|()| out.flush())
        })
    }

    fn add_streams(&self, mut threads: Vec<Thread>, memory: &Addresses, out: &mut Streams) {
        let (arch, ranges) = (self.arch(), memory.ranges());
        let places: Vec<_> = ranges
            .iter()
            .scan(HEADER_SIZE as u64, |next, range| Some(std::mem::replace(next, *next + (range.end - range.start))))
            .collect();
        let descriptor = |index: usize, start: u64| {
            Record::default()
                .fields(8, [start])
                .fields(4, [ranges[index].end - start, places[index] + (start - ranges[index].start)])
                .take()
        };

        // Other tools do not look behind a signal handler, so the thread is given as it was at the fault.
        let crash = Crash::find(self);
        if let Some(frame) = crash.as_ref().map(|crash| crash.stack.frames()[0].machine_frame()) {
            (threads[0].pc, threads[0].registers) = (frame.pc.address(), frame.registers);
        }
        let contexts: Vec<_> = threads.iter().map(|thread| out.add(&context(arch, thread))).collect();
        let describe = |(thread, context): (&Thread, &[u64; 2])| {
            let top = thread.registers.get(arch.stack_pointer()).unwrap_or(0);
            let index = Some(ranges.partition_point(|range| range.end <= top))
                .filter(|&index| ranges.get(index).is_some_and(|range| range.start < top.saturating_add(1 << 20)));
            let stack = index
                .map(|index| descriptor(index, top.saturating_sub(RED_ZONE).max(ranges[index].start)))
                .unwrap_or_default();
            Record::default()
                .fields(4, [thread.id.into()])
                .pad_to(24)
                .bytes_up_to(40, &stack)
                .fields(4, *context)
                .take()
        };
        out.list(Stream::ThreadListStream, threads.iter().zip(&contexts).map(describe).collect());
        let name = |thread: &Thread| {
            Some(Record::default().fields(4, [thread.id.into()]).fields(8, [out.string(thread.name.as_ref()?)]).take())
        };
        let names = threads.iter().filter_map(name).collect();
        out.list(Stream::ThreadNamesStream, names);
        out.list(
            Stream::MemoryListStream,
            (0..ranges.len()).map(|index| descriptor(index, ranges[index].start)).collect(),
        );

        let in_order =
            self.executable().into_iter().chain(self.modules().iter().filter(|module| !module.is_executable()));
        let modules = in_order.map(|module| {
            let (range, name) = (module.range(), out.string(&module.path().to_string_lossy()));
            // The cores of qemu lack the ids, without which no symbols are found.
            let id = module.build_id().or_else(|| module.debug_info()?.build_id());
            let id = id.map_or([0, 0], |id| out.add(&[BUILD_ID_RECORD, id].concat()));
            Record::default()
                .fields(8, [range.start])
                .fields(4, [range.end - range.start, 0, 0, name])
                .pad_to(76)
                .fields(4, id)
                .pad_to(108)
                .take()
        });
        let modules = modules.collect();
        out.list(Stream::ModuleListStream, modules);

        let signal = crash.map(|crash| crash.signal);
        let codes = signal.map_or([DUMP_REQUESTED, 0], |info| [info.signal.0 as u64, info.code.unwrap_or(0) as u64]);
        let mut exception = Record::default();
        exception
            .fields(4, [threads[0].id.into(), 0])
            .fields(4, codes)
            .fields(8, [0, signal.and_then(|info| info.address).unwrap_or(0)]);
        out.stream(Stream::ExceptionStream, &exception.pad_to(160).fields(4, contexts[0]).0);
        let (mut system, version) = (Record::default(), out.string("Linux"));
        system.fields(2, [if arch == Arch::X86_64 { 9 } else { 12 }, 0, 0, 1]).pad_to(20).fields(4, [LINUX, version]);
        out.stream(Stream::SystemInfoStream, &system.pad_to(56).0);
        out.stream(Stream::MiscInfoStream, &Record::default().fields(4, [24, 1, self.pid().into()]).pad_to(24).0);
        out.stream(Stream::LinuxMaps, &self.map().text());
        out.stream(Stream::LinuxAuxv, self.auxv_bytes());
        let words = shlex::split(self.command()).unwrap_or_else(|| vec![self.command().into()]);
        out.stream(Stream::LinuxCmdLine, words.iter().flat_map(|word| [word, "\0"]).collect::<String>().as_bytes());
    }
}
