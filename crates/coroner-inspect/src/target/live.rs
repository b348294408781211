//! A target that runs and stops again, under a debugger.

use std::cell::OnceCell;
use std::ops::Range;
use std::rc::Rc;

use coroner_core::unwind::Frame;
use coroner_core::{Arch, Memory, Signal, SignalInfo};

use super::auxv::Auxv;
use super::listed::Listed;
use super::module::Identity;
use super::{Capture, Dump, MemoryMap, Module, Origin, PAGE_SIZE, Region, Target, Thread, discover, jit};
use crate::debuginfo::image::elf::Permissions;
use crate::ranges::Addresses;
use crate::{Report, SearchPaths};

/// A Cortex-M's status registers.
const FAULT_STATUS: [(&str, u64); 4] =
    [("CFSR", 0xe000_ed28), ("HFSR", 0xe000_ed2c), ("MMFAR", 0xe000_ed34), ("BFAR", 0xe000_ed38)];
const VECTOR_TABLE_OFFSET: u64 = 0xe000_ed08;

/// What stays the same while a program runs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub struct Live {
    pub arch: Arch,
    pub pid: u32,
    pub command: String,
    /// Empty if there is no operating system.
    pub auxv: Vec<u8>,
    /// Whether it is a process of this machine.
    pub is_local: bool,
}

fn code_files(map: &MemoryMap) -> Vec<&Region> {
    map.regions().iter().filter(|region| region.file.is_some() && region.permissions().execute).collect()
}

/// Of those in `new` that `old` has too, takes the old ones, whose files are open.
fn keep_known(old: Vec<Module>, new: &mut [Module]) {
    for known in old {
        let found = new.binary_search_by_key(&known.range().start, |module| module.range().start).ok();
        if let Some(index) = found.filter(|&index| new[index].is_same_as(&known)) {
            new[index] = known;
        }
    }
}

#[doc(hidden)]
impl Target {
    /// `maps` is as in `/proc/PID/maps`.
    pub fn live(live: Live, thread: Thread, maps: Option<&[u8]>, memory: Rc<dyn Memory>, search: &SearchPaths) -> Self {
        let is_chip = live.arch == Arch::Arm;
        let bare = search.executable.clone().filter(|_| live.auxv.is_empty() && !is_chip).map(|path| Listed {
            path,
            range: 0..0,
            bias: None,
            identity: Identity::Unknown,
            is_executable: true,
            segments: Vec::new(),
            substitute: None,
        });
        let capture = Capture {
            pid: live.pid,
            command: live.command,
            dump: is_chip.then(|| Dump::of_thread(&thread)),
            threads: vec![thread],
            map: MemoryMap::parse(maps.unwrap_or_default()),
            auxv: Auxv::parse(&live.auxv),
            listed: bare.into_iter().collect(),
            ..Capture::new(if live.is_local { Origin::Process } else { Origin::Remote }, live.arch, memory)
        };
        Self::new(capture, search)
    }

    /// The first thread is the one that has stopped, and has got `signal`.
    pub fn set_threads(&mut self, threads: Vec<Thread>, signal: Option<SignalInfo>) {
        if let Some((dump, first)) = self.capture.dump.as_mut().zip(threads.first()) {
            *dump = Dump::of_thread(first);
        }
        (self.capture.threads, self.capture.signal) = (threads, signal);
    }

    /// Takes in a new map. Without one, the modules are sought again only if `has_new_modules`.
    pub fn set_map(&mut self, maps: Option<&[u8]>, has_new_modules: bool) {
        if self.capture.dump.is_some() {
            return;
        }
        let old = std::mem::replace(&mut self.capture.map, MemoryMap::parse(maps.unwrap_or_default()));
        if maps.map_or(has_new_modules, |_| code_files(&old) != code_files(&self.capture.map)) {
            let known = self.capture.warnings.len();
            let mut modules = discover::modules(&mut self.capture, &self.search);
            keep_known(std::mem::take(&mut self.modules), &mut modules);
            (self.modules, self.search_warnings) = (modules, self.capture.warnings.split_off(known));
            self.capture.runtime = Default::default();
        } else if maps.is_none() {
            self.capture.map.complete_from(&self.modules);
        }
        if maps.is_none() && self.capture.signal.is_some() {
            self.probe_map();
        }
        if let Some(old) = self.generated.take() {
            let mut new = jit::GeneratedCode::find(self);
            keep_known(old.modules, &mut new.modules);
            self.generated = OnceCell::from(new);
        }
    }

    /// An emulator tells no map, so this finds what can be read around each register.
    fn probe_map(&mut self) {
        let is_readable = |page: u64| self.capture.memory.read_uint(page.wrapping_mul(PAGE_SIZE), 1).is_some();
        let edge = |page: u64, direction: i64| {
            let at = |distance: u64| page.wrapping_add_signed(direction * distance as i64);
            let mut bad = (0..24).map(|power| 1 << power).find(|&far| !is_readable(at(far))).unwrap_or(1 << 24);
            let mut good = bad / 2;
            while bad - good > 1 {
                let middle = good.midpoint(bad);
                *if is_readable(at(middle)) { &mut good } else { &mut bad } = middle;
            }
            at(good).wrapping_mul(PAGE_SIZE)
        };
        let values = |thread: &Thread| {
            self.arch().registers().filter_map(|(register, _)| thread.registers.get(register)).collect::<Vec<_>>()
        };
        // A stack pointer that has overflowed is just below its stack.
        let seeds = self.threads().iter().flat_map(values).flat_map(|value| [value, value.wrapping_add(2 * PAGE_SIZE)]);
        let mut found: Vec<Range<u64>> = Vec::new();
        for seed in seeds {
            if self.map().at(seed).is_none()
                && !found.iter().any(|range| range.contains(&seed))
                && is_readable(seed / PAGE_SIZE)
            {
                found.push(edge(seed / PAGE_SIZE, -1)..edge(seed / PAGE_SIZE, 1).wrapping_add(PAGE_SIZE));
            }
        }
        let mut regions = self.map().regions().to_vec();
        let unknown = Addresses::from_iter(found).without(&regions.iter().map(|region| region.range.clone()).collect());
        let permissions = Some(Permissions { read: true, write: true, execute: false });
        regions.extend(unknown.ranges().iter().map(|range| Region { range: range.clone(), permissions, file: None }));
        self.capture.map = MemoryMap::new(regions);
    }

    /// The modules, and with `has_generated` those of a JIT too.
    pub fn all_modules(&self, has_generated: bool) -> impl Iterator<Item = &Module> {
        let generated = has_generated.then(|| &self.generated.get_or_init(|| jit::GeneratedCode::find(self)).modules);
        self.modules.iter().chain(generated.into_iter().flatten())
    }

    /// Each mapping with its permissions and its file.
    pub fn mappings(&self) -> impl Iterator<Item = (Range<u64>, String, String)> {
        self.map().regions().iter().map(|region| {
            let file = region.file.as_ref().map(|file| file.path.display().to_string());
            (region.range.clone(), region.permissions().letters(), file.unwrap_or_default())
        })
    }

    pub fn mapping_at(&self, address: u64) -> Option<Range<u64>> {
        self.map().at(address).map(|region| region.range.clone())
    }

    /// Where a Cortex-M goes on each kind of fault.
    pub fn fault_handlers(&self) -> Vec<u64> {
        let is_cortex_m = self.dump().is_some_and(|dump| !dump.is_cortex_a());
        let table = is_cortex_m.then(|| self.read_uint(VECTOR_TABLE_OFFSET, 4).unwrap_or(0));
        let entries =
            table.into_iter().flat_map(|table| (3..=6).filter_map(move |number| self.read_uint(table + 4 * number, 4)));
        entries.filter(|entry| entry & 1 == 1).map(|entry| entry & !1).collect()
    }

    /// For a Cortex-M that is about to run a handler: the report of the fault, if that is why.
    pub fn report_on_chip(&mut self) -> Option<Report> {
        let (threads, top) = (self.threads().to_vec(), self.threads().first()?);
        // The number of the exception. A default handler serves interrupts too.
        top.flags.filter(|(_, status)| (3..=6).contains(&(status & 0x1ff)))?;
        let exit = top.registers.get(self.arch().link_register()?)?;
        let interrupted = self.caller_of(&Frame::new(exit & !1, top.registers)).ok()?;
        let faulted =
            Thread { pc: interrupted.pc.address(), registers: interrupted.registers, flags: None, ..top.clone() };
        let status = FAULT_STATUS.map(|(name, address)| (name, self.read_uint(address, 4)));
        self.set_threads(vec![faulted], Some(SignalInfo::new(Signal::SEGV)));
        status
            .into_iter()
            .for_each(|(name, value)| self.capture.dump.iter_mut().for_each(|dump| dump.set_word(name, value)));
        let report = Report::new(self);
        self.set_threads(threads, None);
        Some(report)
    }
}
