//! The sections that are JSON, and how each is made of a target. A later release may add fields, but change none.

use std::collections::BTreeMap;
use std::path::PathBuf;

use coroner_core::{Arch, Register, Signal, SignalInfo};
use serde::{Deserialize, Serialize};

use crate::debuginfo::image::elf::Permissions;
use crate::debuginfo::image::{Segment, SegmentKind, Substitute};
use crate::target::listed::Listed;
use crate::target::module::Identity;
use crate::target::{ForeignException, HandledFault, Module, Target, Thread};
use crate::text::{hex_bytes, path_from_bytes};

/// Text if it is UTF-8, and otherwise its bytes.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum Text {
    Plain(String),
    Bytes(Vec<u8>),
}

impl Text {
    pub fn new(bytes: Vec<u8>) -> Self {
        String::from_utf8(bytes).map_or_else(|error| Self::Bytes(error.into_bytes()), Self::Plain)
    }

    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Plain(text) => text.as_bytes(),
            Self::Bytes(bytes) => bytes,
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SignalRecord {
    number: i32,
    code: Option<i32>,
    address: Option<u64>,
    sender: Option<u32>,
}

impl From<SignalInfo> for SignalRecord {
    fn from(info: SignalInfo) -> Self {
        Self { number: info.signal.0, code: info.code, address: info.address, sender: info.sender }
    }
}

impl SignalRecord {
    pub fn info(&self) -> SignalInfo {
        let mut info = SignalInfo::new(Signal(self.number));
        (info.code, info.address, info.sender) = (self.code, self.address, self.sender);
        info
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Registers {
    thread: u32,
    pc: u64,
    /// By their numbers in DWARF.
    general: BTreeMap<u16, u64>,
    flags: Option<u64>,
    thread_pointer: Option<u64>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ThreadRecord {
    name: Option<String>,
    system_call: Option<u64>,
    /// Each with its program counter and stack pointer.
    handled_faults: Vec<(SignalRecord, u64, u64)>,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Processor {
    pub arch: String,
    vector_registers: Vec<Hex>,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Hex(#[serde(with = "hex_bytes")] pub Vec<u8>);

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Modules {
    pub modules: Vec<ModuleRecord>,
    /// As in `/proc/PID/maps`.
    pub map: Option<Text>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ModuleRecord {
    path: Text,
    start: u64,
    end: u64,
    bias: u64,
    is_executable: bool,
    identity: Identity,
    /// As in a program header: type, flags, offset, address, size in the file, size, and alignment.
    segments: Vec<[u64; 7]>,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Device {
    pub serial_dump: Option<crate::target::Dump>,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Metadata {
    pub writer: String,
    pub time: Option<u64>,
    pub pid: u32,
    pub command: String,
    pub signal: Option<SignalRecord>,
    pub foreign_exception: Option<ForeignException>,
    /// Whether each fault was seen as it happened.
    pub was_watched: bool,
    pub auxv: Hex,
    /// The address of the runtime's record of the crash.
    pub incident: Option<u64>,
    pub environment: Option<Vec<String>>,
    pub warnings: Vec<String>,
}

const SEGMENT_TYPES: [(SegmentKind, u64); 7] = [
    (SegmentKind::Load, 1),
    (SegmentKind::Dynamic, 2),
    (SegmentKind::Interpreter, 3),
    (SegmentKind::Note, 4),
    (SegmentKind::ProgramHeaders, 6),
    (SegmentKind::ThreadLocal, 7),
    (SegmentKind::EhFrameHeader, 0x6474_e550),
];

impl ModuleRecord {
    pub fn new(module: &Module) -> Self {
        let header = |segment: &Segment| {
            let kind = SEGMENT_TYPES.iter().find(|(kind, _)| *kind == segment.kind)?.1;
            Some([
                kind,
                segment.permissions.flags(),
                segment.offset,
                segment.address,
                segment.file_size,
                segment.size,
                segment.alignment,
            ])
        };
        Self {
            path: Text::new(module.path().as_os_str().as_encoded_bytes().into()),
            start: module.range().start,
            end: module.range().end,
            bias: module.process_address(crate::FileAddress(0)),
            is_executable: module.is_executable(),
            identity: module.identity().clone(),
            segments: module.segments().iter().filter_map(header).collect(),
        }
    }

    pub fn path(&self) -> PathBuf {
        path_from_bytes(self.path.bytes())
    }

    pub(in crate::target) fn listed(self, substitute: Option<Substitute>) -> Listed {
        let segment = |[kind, flags, offset, address, file_size, size, alignment]: [u64; 7]| {
            let kind =
                SEGMENT_TYPES.iter().find(|(_, known)| *known == kind).map_or(SegmentKind::Other, |&(kind, _)| kind);
            Segment { kind, address, size, offset, file_size, alignment, permissions: Permissions::from_flags(flags) }
        };
        let (path, Self { start, end, bias, is_executable, identity, segments, .. }) = (self.path(), self);
        Listed {
            path,
            range: start..end,
            bias: Some(bias),
            identity,
            is_executable,
            segments: segments.into_iter().map(segment).collect(),
            substitute,
        }
    }
}

impl Target {
    pub(crate) fn register_records(&self) -> Vec<Registers> {
        let record = |thread: &Thread| Registers {
            thread: thread.id,
            pc: thread.pc,
            general: (0..32).filter_map(|number| Some((number, thread.registers.get(Register(number))?))).collect(),
            flags: thread.flags.map(|(_, value)| value),
            thread_pointer: thread.thread_pointer,
        };
        self.threads().iter().map(record).collect()
    }

    pub(crate) fn thread_records(&self) -> Vec<ThreadRecord> {
        let fault = |fault: &HandledFault| (fault.info.into(), fault.pc, fault.stack_pointer);
        let record = |thread: &Thread| ThreadRecord {
            name: thread.name.clone(),
            system_call: thread.system_call,
            handled_faults: thread.handled_faults.iter().map(fault).collect(),
        };
        self.threads().iter().map(record).collect()
    }

    pub(crate) fn processor_record(&self, threads: &[Thread]) -> Processor {
        Processor {
            arch: self.arch().name().into(),
            vector_registers: threads.iter().map(|thread| Hex(thread.vector_set.clone())).collect(),
        }
    }

    pub(crate) fn metadata_record(&self) -> Metadata {
        let capture = &self.capture;
        Metadata {
            writer: concat!("coroner ", env!("CARGO_PKG_VERSION")).into(),
            time: capture.time,
            pid: capture.pid,
            command: capture.command.clone(),
            signal: capture.signal.map(Into::into),
            foreign_exception: capture.foreign.clone(),
            was_watched: self.was_watched(),
            auxv: Hex(capture.auxv.bytes.clone()),
            incident: capture.runtime.incident_address,
            environment: None,
            warnings: capture.warnings.clone(),
        }
    }
}

/// The three sections have the threads in the same order. Only the registers are needed.
pub(super) fn threads(
    arch: Arch,
    registers: Vec<Registers>,
    others: Vec<ThreadRecord>,
    processor: Processor,
) -> Vec<Thread> {
    let (mut others, mut vectors) = (others.into_iter(), processor.vector_registers.into_iter());
    let thread = |record: Registers| {
        let mut thread = Thread::blank(record.thread, record.pc);
        record.general.into_iter().for_each(|(number, value)| thread.registers.set(Register(number), Some(value)));
        (thread.flags, thread.thread_pointer) = (arch.flags_name().zip(record.flags), record.thread_pointer);
        thread.vector_set = vectors.next().unwrap_or_default().0;
        if let Some(ThreadRecord { name, system_call, handled_faults }) = others.next() {
            let fault = |(signal, pc, stack_pointer): (SignalRecord, u64, u64)| HandledFault {
                info: signal.info(),
                pc,
                stack_pointer,
            };
            (thread.name, thread.system_call, thread.handled_faults) =
                (name, system_call, handled_faults.into_iter().map(fault).collect());
        }
        thread
    };
    registers.into_iter().map(thread).collect()
}
