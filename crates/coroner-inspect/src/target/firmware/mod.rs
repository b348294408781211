//! A microcontroller, as a dump on its serial line shows it.

mod dump;

use std::ops::Range;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use coroner_core::serial::PROCESS_STACK_POINTER;
use coroner_core::{Arch, Register, Registers, Signal, SignalInfo};
pub(crate) use dump::Dump;
use dump::NamedThread;

use super::log::Pieces;
use super::module::{Identity, Locator};
use super::{Capture, MemoryMap, Module, Origin, Region, Target, Thread};
use crate::SearchPaths;
use crate::debuginfo::image::Image;
use crate::debuginfo::image::elf::Permissions;

const THUMB_STATE: u64 = 1 << 5;
/// Where address 0 is real, it holds the vector table, which is neither code nor anything to point to.
const VECTORS_SIZE: u64 = 32;
/// What linker scripts call the lowest address of the main stack, its top, and the end of the data.
const STACK_LIMITS: &[&str] = &["__StackLimit", "_sstack", "_stack_end"];
const STACK_TOPS: &[&str] = &["__StackTop", "_estack", "_stack_start", "__stack"];
const DATA_ENDS: &[&str] = &["__bss_end__", "_ebss", "__ebss"];
/// A capture for each dump that has a program counter or a stack pointer. `None` if there is no dump at all.
pub(super) fn parse(log: &[u8], name: &Path) -> Option<Vec<Capture>> {
    // A log that was pasted through a web page has no-break spaces.
    let text = String::from_utf8_lossy(log).replace('\u{a0}', " ");
    let dumps = Dump::find_all(&crate::text::without_escapes(&text));
    let is_usable = |dump: &Dump| dump.word("PC").or(dump.word("SP")).is_some();
    (!dumps.is_empty()).then(|| dumps.into_iter().filter(is_usable).map(|dump| capture(dump, name)).collect())
}

fn thread(identity: Option<&NamedThread>, pc: u64, registers: Registers, flags: Option<(&'static str, u64)>) -> Thread {
    Thread {
        name: identity.map(|identity| identity.name.clone()),
        registers,
        flags,
        ..Thread::blank(identity.map_or(0, |identity| identity.id), pc & !1)
    }
}

pub(super) fn capture(dump: Dump, name: &Path) -> Capture {
    let mut registers = Registers::default();
    Arch::Arm.registers().for_each(|(register, label)| registers.set(register, dump.word(&label.to_ascii_uppercase())));
    registers.set(PROCESS_STACK_POINTER, dump.word("PSP"));
    let flags = dump.word("XPSR").map(|value| ("xpsr", value)).or(dump.word("CPSR").map(|value| ("cpsr", value)));
    let other = |other: &NamedThread| {
        let mut registers = Registers::default();
        [14, 13, 7]
            .into_iter()
            .zip(&other.registers[1..])
            .for_each(|(number, &value)| registers.set(Register(number), Some(value)));
        thread(Some(other), other.registers[0], registers, None)
    };
    let crashed = thread(dump.thread.as_ref(), dump.word("PC").unwrap_or(0), registers, flags);
    let memory = Rc::new(Pieces(dump.memory.clone()));
    Capture {
        threads: [crashed]
            .into_iter()
            .chain(dump.others.iter().filter(|other| !other.registers.is_empty()).map(other))
            .collect(),
        // There are no signals, but this marks the first thread as the one that crashed.
        signal: Some(SignalInfo::new(Signal::SEGV)),

        warnings: dump.problems.iter().map(|problem| format!("{}: {problem}", name.display())).collect(),
        dump: Some(dump),
        ..Capture::new(Origin::Serial, Arch::Arm, memory)
    }
}

/// Finds the firmware's file, and works out the memory map from it.
pub(super) fn load(capture: &mut Capture, search: &Arc<SearchPaths>) -> Option<Module> {
    let dump = capture.dump.as_ref()?;
    let path = search.executable.clone().unwrap_or("firmware".into());
    let identity = dump.build_id.clone().map_or(Identity::Unknown, Identity::BuildId);
    let locator = Locator::new(capture, search, &path, identity, true);
    let Some(image) = locator.first_image(|_| true).or_else(|| locator.download(&path)) else {
        capture.warnings.push(match &search.executable {
            Some(given) => {
                format!("{} is not an ELF file for 32-bit Arm; name the firmware with --elf", given.display())
            }
            None => "for functions, lines and variables, name the firmware with --elf".into(),
        });
        return None;
    };
    let (variable, fixed): (Vec<_>, Vec<_>) =
        image.loads().partition(|segment| segment.permissions.write && !segment.permissions.execute);
    let region = |range: Range<u64>, permissions| Region {
        range: range.start.max(VECTORS_SIZE)..range.end,
        permissions: Some(permissions),
        file: None,
    };
    let mut regions: Vec<_> = fixed.iter().map(|segment| region(segment.range(), segment.permissions)).collect();
    // The heap lies somewhere between the data and the stacks, so each bank of RAM is taken whole.
    let dumped = dump.memory.iter().map(|(&start, bytes)| start..start.saturating_add(bytes.len() as u64));
    let is_halted = capture.origin == Origin::Remote;
    let stack = dump.word("SP").filter(|_| is_halted).map(|top| top.saturating_sub(1)..top);
    let mut ram: Vec<_> = variable.iter().map(|segment| segment.range()).chain(dumped).chain(stack).collect();
    ram.sort_by_key(|range| range.start);
    for bank in ram.chunk_by(|low, high| low.start >> 24 == high.start >> 24) {
        let end = bank.iter().map(|range| range.end).max()?;
        regions.push(region(bank[0].start..end, Permissions { read: true, write: true, execute: false }));
    }
    capture.map = MemoryMap::new(regions);
    if is_halted {
        let differs = |segment: &&crate::debuginfo::image::Segment| {
            let expected = image.segment_data(segment).and_then(|data| data.rchunks(256).next()).unwrap_or_default();
            let mut found = vec![0; expected.len()];
            let start = segment.address.wrapping_add(segment.file_size).wrapping_sub(expected.len() as u64);
            capture.memory.read(start, &mut found).is_some_and(|()| found != expected)
        };
        let is_other = fixed.iter().filter(|segment| !segment.permissions.write).any(differs);
        capture.warnings.extend(is_other.then(|| format!("{} differs from what is on the chip", path.display())));
    } else if let Some(own) = handler_stack(&image) {
        // It may lie just above the program's stack, where a scan would take its frames for callers.
        let cut = |(&start, bytes): (&u64, &Vec<u8>)| {
            let kept = own
                .checked_sub(start)
                .filter(|&size| size > 0)
                .map_or(bytes.len(), |size| bytes.len().min(size as usize));
            (start, bytes[..kept].to_vec())
        };
        capture.memory = Rc::new(Pieces(dump.memory.iter().map(cut).collect()));
    }
    Module::new(path, 0, image.segments, locator)
}

fn handler_stack(image: &Image) -> Option<u64> {
    let has = |name, part: &str| memchr::memmem::find(name, part.as_bytes()).is_some();
    let is_it = |name| has(name, "coroner_firmware") && has(name, "4arch5STACK");
    image.symbols().iter().find(|symbol| is_it(image.symbol_name(symbol))).map(|symbol| symbol.address)
}

impl Target {
    pub(crate) fn dump(&self) -> Option<&Dump> {
        self.capture.dump.as_ref()
    }

    /// Whether the processor could not save the program counter.
    pub(crate) fn has_lost_pc(&self) -> bool {
        self.dump().is_some_and(|dump| dump.word("PC").is_none())
    }

    /// Whether the code is Arm's rather than Thumb, as it was where the fault happened.
    pub(crate) fn is_in_arm_state(&self) -> bool {
        self.dump().and_then(|dump| dump.word("CPSR")).is_some_and(|status| status & THUMB_STATE == 0)
    }

    pub(crate) fn main_stack_limit(&self) -> Option<u64> {
        let binary = self.executable()?.debug_info()?.binary();
        let find =
            |names: &[&str]| names.iter().find_map(|name| crate::debuginfo::image::elf::value_of_symbol(binary, name));
        // The stack may as well lie among the data, or below them.
        find(STACK_LIMITS).or_else(|| find(DATA_ENDS).filter(|&end| find(STACK_TOPS).is_some_and(|top| top > end)))
    }
}
