//! Minidumps, as Breakpad, Crashpad, minidump-writer and Windows write them.

mod exception;

use std::path::{Path, PathBuf};
use std::rc::Rc;

use coroner_core::Arch;
pub(crate) use exception::ForeignException;
use minidump::format::MINIDUMP_STREAM_TYPE as Stream;
use minidump::system_info::{Cpu, Os};
use minidump::{CodeView, MinidumpContext, MinidumpModule, MinidumpRawContext, Module as _};

use super::auxv::Auxv;
use super::core_file::FileMemory;
use super::listed::Listed;
use super::module::Identity;
use super::{Capture, MemoryMap, Origin, Region, Thread};
use crate::bytes::Bytes;
use crate::debuginfo::image::elf::Permissions;
use crate::text::{command_line, count};
use crate::{Error, Result};

pub(crate) const MAGIC: &[u8] = b"MDMP";

type Minidump<'a> = minidump::Minidump<'a, &'a [u8]>;

pub(super) fn parse(data: Bytes, name: &Path, path: Option<PathBuf>) -> Result<Capture> {
    let data = Rc::new(data);
    let damaged =
        |what: &str, error| Error::file(name, format!("is a minidump whose {what} is damaged or cut off: {error}"));
    let dump = Minidump::read(&data[..]).map_err(|error| damaged("header", error))?;
    let system: minidump::MinidumpSystemInfo =
        dump.get_stream().map_err(|error| damaged("system information", error))?;
    let arch = match system.cpu {
        Cpu::X86_64 => Arch::X86_64,
        Cpu::Arm64 => Arch::AArch64,
        other => {
            return Err(Error::file(
                name,
                format!("is a minidump of processor type {other}; only x86-64 and AArch64 are supported"),
            ));
        }
    };
    let mut warnings = Vec::new();
    let mut lack = |what: &str| warnings.push(format!("{} has {what}", name.display()));
    let exception = dump.get_stream::<minidump::MinidumpException>().ok();
    let listed = dump.get_stream::<minidump::MinidumpThreadList>().map(|list| list.threads).unwrap_or_default();
    let names = dump.get_stream::<minidump::MinidumpThreadNames>().unwrap_or_default();
    let named = |id, context: &MinidumpContext| Thread {
        name: names.get_name(id).map(String::from),
        ..thread(id, arch, context)
    };
    let faulted = exception.as_ref().and_then(|found| Some(named(found.thread_id, &*found.context(&system, None)?)));
    let mut threads: Vec<_> =
        listed.iter().filter_map(|found| Some(named(found.raw.thread_id, &*found.context(&system, None)?))).collect();
    if threads.len() < listed.len() {
        lack(&format!("lost the registers of {}", count((listed.len() - threads.len()) as u64, "thread")));
    }
    let position = exception.as_ref().and_then(|found| threads.iter().position(|thread| thread.id == found.thread_id));
    // The thread's own registers are those of the handler that wrote the dump.
    let in_handler = position.map(|index| threads.remove(index));
    let crashed = faulted.or(in_handler);
    let has_crashed_thread = crashed.is_some();
    threads.splice(..0, crashed);
    if threads.is_empty() {
        return Err(Error::file(name, "is a minidump in which no thread survives"));
    }

    let memory_list = dump.get_memory().unwrap_or_default();
    let stacks = listed.iter().filter_map(|thread| thread.stack_memory(&memory_list));
    let piece = |memory: minidump::UnifiedMemory| {
        (memory.base_address(), (memory.bytes().as_ptr().addr() - data.as_ptr().addr()) as u64, memory.size())
    };
    let mut pieces: Vec<_> =
        memory_list.iter().chain(stacks).filter(|memory| !memory.bytes().is_empty()).map(piece).collect();
    // A piece that lies within another would hide the rest of that.
    pieces.sort_by_key(|&(address, _, size)| (address, std::cmp::Reverse(size)));
    pieces.dedup_by(|next, last| next.0.saturating_add(next.2) <= last.0.saturating_add(last.2));
    if listed.iter().any(|thread| thread.raw.stack.memory.data_size > 0 && thread.stack_memory(&memory_list).is_none())
    {
        lack("lost some of its stacks");
    }
    let raw = |stream: Stream| dump.get_raw_stream(stream as u32).unwrap_or_default();
    let modules = dump
        .get_stream::<minidump::MinidumpModuleList>()
        .inspect_err(|_| lack("no readable list of modules"))
        .unwrap_or_default();
    let modules: Vec<_> = modules.iter().enumerate().map(|(index, module)| listed_module(module, index == 0)).collect();
    let mut map = MemoryMap::parse(raw(Stream::LinuxMaps));
    if map.regions().is_empty() {
        map = described_map(&dump).unwrap_or_else(|| {
            lack("no memory map, so an address that it calls unmapped may be on the heap");
            known_map(&pieces, &modules)
        });
    }
    let status = dump.get_stream::<minidump::MinidumpLinuxProcStatus>().ok();
    let in_status = status
        .and_then(|status| status.iter().find(|(key, _)| key.as_bytes() == b"Pid")?.1.to_str().ok()?.parse().ok());
    let pid = dump
        .get_stream::<minidump::MinidumpMiscInfo>()
        .ok()
        .and_then(|misc| misc.raw.process_id().copied())
        .or(in_status);
    let pid = pid.unwrap_or_else(|| threads.iter().map(|thread| thread.id).min().unwrap_or(0));
    let (signal, foreign) = exception
        .filter(|_| has_crashed_thread)
        .map(|found| exception::translate(&found, &system, pid))
        .unwrap_or_default();
    let is_linux = matches!(system.os, Os::Linux | Os::Android);
    Ok(Capture {
        pid,
        command: Some(command_line(raw(Stream::LinuxCmdLine))).filter(|_| is_linux).unwrap_or_default(),
        threads,
        signal,
        map,
        auxv: Auxv::parse(raw(Stream::LinuxAuxv)),
        warnings,
        listed: modules,
        time: Some(dump.header.time_date_stamp.into()).filter(|&time| time != 0),
        foreign,
        ..Capture::new(Origin::Minidump(path), arch, Rc::new(FileMemory::new(data.clone(), pieces)))
    })
}

fn thread(id: u32, arch: Arch, context: &MinidumpContext) -> Thread {
    let mut thread = Thread::blank(id, context.get_instruction_pointer());
    arch.registers().for_each(|(register, name)| thread.registers.set(register, context.get_register(name)));
    let vectors = |registers: &[u128; 32]| registers.iter().flat_map(|register| register.to_le_bytes()).collect();
    let (flags, vector_set) = match &context.raw {
        MinidumpRawContext::Amd64(raw) => (raw.eflags, raw.float_save.to_vec()),
        MinidumpRawContext::Arm64(raw) => (raw.cpsr, vectors(&raw.float_regs)),
        MinidumpRawContext::OldArm64(raw) => (raw.cpsr, vectors(&raw.float_regs)),
        _ => return thread,
    };
    Thread { flags: arch.flags_name().zip(Some(flags.into())), vector_set, ..thread }
}

fn listed_module(module: &MinidumpModule, is_executable: bool) -> Listed {
    let (start, name) = (module.base_address(), module.name.trim_end_matches(" (deleted)").replace('\\', "/"));
    let identity = match (&module.codeview_info, module.debug_identifier().zip(module.debug_file())) {
        (Some(CodeView::Elf(elf)), _) if elf.build_id.iter().any(|&byte| byte != 0) => {
            Identity::BuildId(elf.build_id.clone())
        }
        (Some(CodeView::Pdb70(_) | CodeView::Pdb20(_)), Some((id, file))) => Identity::Foreign {
            debug_file: file.rsplit(['/', '\\']).next().unwrap_or_default().into(),
            id: id.breakpad().to_string(),
        },
        _ => Identity::Unknown,
    };
    let path =
        if name.starts_with("linux-gate") || name.starts_with("linux-vdso") { "[vdso]".into() } else { name.into() };
    Listed {
        path,
        range: start..start.saturating_add(module.size()),
        bias: None,
        identity,
        is_executable,
        segments: Vec::new(),
        substitute: None,
    }
}

fn described_map(dump: &Minidump) -> Option<MemoryMap> {
    let region = |info: &minidump::MinidumpMemoryInfo| Region {
        range: info.raw.base_address..info.raw.base_address.saturating_add(info.raw.region_size),
        permissions: Some(Permissions {
            read: info.is_readable(),
            write: info.is_writable(),
            execute: info.is_executable(),
        }),
        file: None,
    };
    let list = dump.get_stream::<minidump::MinidumpMemoryInfoList>().ok()?;
    Some(MemoryMap::new(
        list.iter().filter(|info| info.state != minidump::format::MemoryState::MEM_FREE).map(region).collect(),
    ))
}

/// What is in the dump must have been mapped. The modules are added later.
fn known_map(pieces: &[(u64, u64, u64)], modules: &[Listed]) -> MemoryMap {
    let code: crate::debuginfo::range_map::RangeMap<()> =
        modules.iter().map(|module| (module.range.clone(), ())).collect();
    let pages =
        |&(start, _, size): &(u64, u64, u64)| start & !0xfff..start.saturating_add(size).saturating_add(0xfff) & !0xfff;
    let data: crate::ranges::Addresses = pieces.iter().filter(|piece| code.get(piece.0).is_none()).map(pages).collect();
    let permissions = Some(Permissions { read: true, write: true, execute: false });
    MemoryMap::new(data.ranges().iter().map(|range| Region { range: range.clone(), permissions, file: None }).collect())
}
