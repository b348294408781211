//! The notes of a core file: threads, the signal, and the mapped files.

use coroner_core::{Arch, Signal, SignalInfo};

use crate::bytes::{slice, uint_at};
use crate::debuginfo::image::elf;
use crate::target::auxv::Auxv;
use crate::target::memory_map::MappedFile;
use crate::target::{MemoryMap, Region, Thread};
use crate::text::{lossy, until_nul};

pub(crate) const NT_PRSTATUS: u32 = 1;
pub(crate) const NT_FPREGSET: u32 = 2;
pub(crate) const NT_PRPSINFO: u32 = 3;
pub(crate) const NT_AUXV: u32 = 6;
const NT_X86_XSTATE: u32 = 0x202;
pub(crate) const NT_ARM_TLS: u32 = 0x401;
pub(crate) const NT_SIGINFO: u32 = 0x5349_4749;
pub(crate) const NT_FILE: u32 = 0x4649_4c45;

/// A core that we write has the memory map as in `/proc/PID/maps`.
pub(crate) const MAP_OWNER: &str = "coroner";
pub(crate) const MAP_KIND: u32 = u32::from_be_bytes(*b"MAPS");

#[derive(Default)]
pub(super) struct Notes {
    pub map: Option<MemoryMap>,
    pub pid: u32,
    name: Option<String>,
    pub command: String,
    pub threads: Vec<Thread>,
    pub signal: Option<SignalInfo>,
    pub auxv: Auxv,
    pub files: Vec<Region>,
}

impl Notes {
    pub fn parse<'a>(arch: Arch, segments: impl Iterator<Item = &'a [u8]>) -> Self {
        let mut notes = Self::default();
        for note in segments
            .flat_map(elf::notes)
            .filter(|note| matches!(note.owner, b"CORE" | b"LINUX") || note.owner == MAP_OWNER.as_bytes())
        {
            notes.add(arch, note.kind, note.data);
        }
        if notes.pid == 0 {
            notes.pid = notes.threads.iter().map(|thread| thread.id).min().unwrap_or(0);
        }
        if let Some(main) = notes.threads.iter_mut().find(|thread| thread.id == notes.pid) {
            main.name = notes.name.take();
        }
        // gcore records whichever signal it stopped the process with.
        notes.signal = notes.signal.filter(|info| dumps_core(info.signal));
        notes
    }

    /// A damaged note is skipped.
    fn add(&mut self, arch: Arch, kind: u32, data: &[u8]) -> Option<()> {
        match kind {
            NT_PRSTATUS => {
                let registers = data.get(112..data.len().checked_sub(8)?)?;
                self.threads.push(Thread::new(uint_at(data, 32, 4)? as u32, arch, registers)?);
                self.signal.get_or_insert(SignalInfo::new(Signal(uint_at(data, 12, 2)? as i32)));
            }
            NT_FPREGSET => self.threads.last_mut()?.vector_set = data.to_vec(),
            // It begins as the plain set does. This much reaches to the end of the AVX registers.
            NT_X86_XSTATE if arch == Arch::X86_64 => self.threads.last_mut()?.vector_set = data.get(..832)?.to_vec(),
            NT_ARM_TLS => self.threads.last_mut()?.thread_pointer = uint_at(data, 0, 8),
            NT_SIGINFO if self.threads.len() <= 1 => self.signal = Some(SignalInfo::parse(data)?),
            NT_PRPSINFO => {
                self.pid = uint_at(data, 24, 4)? as u32;
                self.name = Some(lossy(until_nul(slice(data, 40, 16)?)));
                self.command = lossy(until_nul(slice(data, 56, 80)?).trim_ascii_end());
            }
            NT_AUXV => self.auxv = Auxv::parse(data),
            MAP_KIND => self.map = Some(MemoryMap::parse(data)),
            NT_FILE => self.files = mapped_files(data)?,
            _ => {}
        }
        Some(())
    }
}

fn dumps_core(signal: Signal) -> bool {
    signal.is_crash() || matches!(signal.name(), Some("SIGQUIT" | "SIGXCPU" | "SIGXFSZ"))
}

fn mapped_files(data: &[u8]) -> Option<Vec<Region>> {
    let (count, page_size) = (uint_at(data, 0, 8)?, uint_at(data, 8, 8)?);
    let table = slice(data, 16, count.checked_mul(24)?)?;
    let paths = data[16 + table.len()..].split(|&byte| byte == 0);
    let region = |(entry, path)| {
        let field = |index: u64| uint_at(entry, index * 8, 8);
        Some(Region {
            range: field(0)?..field(1)?,
            permissions: None,
            file: Some(MappedFile::new(path, field(2)?.checked_mul(page_size)?)),
        })
    };
    table.chunks_exact(24).zip(paths).map(region).collect()
}
