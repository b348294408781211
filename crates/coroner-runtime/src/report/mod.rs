//! The basic report: what can be said from inside a broken process, with data for `coroner report`.
//!
//! It is written in parts. A fault in one loses that part alone, since the handler calls [`write`] again.

mod analysis;
mod data;
mod events;
mod json;
mod keepsake;
mod stack;
mod text;

use core::cell::Cell;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use coroner_core::journal::layout::{IncidentSlot, OWED_TO_FILE, OWED_TO_STANDARD_ERROR};
use coroner_core::journal::{Failure, Incident, Journal, Text, ThreadLog};
use coroner_core::{Memory, Signal, SignalInfo};
use keepsake::{Chunks, Keepsake};
use stack::Stack;

use crate::arch::ARCH;
use crate::os::file::{Descriptor, File, MAX_PATH};
use crate::os::libc;
use crate::out::{Foreign, Out};
use crate::process::memory::OwnMemory;
use crate::process::space::OwnSpace;
use crate::settings;

/// The address of glibc's pointer to what it printed before aborting, or 0.
static ABORT_MESSAGE: AtomicU64 = AtomicU64::new(0);

/// Zeros are a valid value.
pub(crate) struct Scratch {
    /// Why there is no full report.
    pub excuse: Option<&'static str>,
    /// How many parts have been begun.
    progress: usize,
    has_faulted: bool,
    has_opened_file: bool,
    stack: Stack,
    chunks: Chunks,
}

impl Scratch {
    pub fn reset(&mut self) {
        (self.excuse, self.progress, self.has_faulted, self.has_opened_file) = (None, 0, false, false);
        self.stack.reset();
        self.chunks.reset();
    }
}

/// What the parts have to work with.
struct Scene<'a> {
    incident: Incident,
    address: u64,
    memory: &'a OwnMemory,
    /// What is read through this goes into the data.
    kept: &'a Keepsake<'a>,
    stack: &'a Stack,
    excuse: &'static str,
    has_faulted: bool,
}

type Part = fn(&Scene, &mut Out);

impl<'a> Scene<'a> {
    fn journal(&self) -> Journal<'a> {
        Journal::new(self.kept, self.incident.journal)
    }

    fn log(&self) -> Option<ThreadLog<'a>> {
        self.journal().thread(self.incident.thread_id, Some(self.incident.thread_pointer))
    }

    fn stack_pointer(&self) -> u64 {
        self.incident.frame.stack_pointer(ARCH).unwrap_or(0)
    }

    fn is_deliberate(&self) -> bool {
        self.incident
            .signal
            .is_none_or(|info| info.signal == Signal::ABRT && info.sender == Some(crate::os::process_id()))
    }

    fn failure(&self) -> Option<Failure> {
        self.log()?.failure(self.stack_pointer()).filter(|_| self.is_deliberate())
    }

    /// What the failed check or the C library said.
    fn message(&self) -> Text {
        let from_libc = || {
            let block =
                self.kept.read_u64(ABORT_MESSAGE.load(Relaxed)).filter(|&block| block != 0 && self.is_deliberate())?;
            Some(Text::terminated(block.wrapping_add(4)))
        };
        self.failure().map(|failure| failure.message).or_else(from_libc).unwrap_or(Text::NONE)
    }

    /// The registers and memory of a set-uid program are not for its user to see.
    fn may_show_values(&self) -> bool {
        !libc::is_privileged()
    }

    fn registers(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let frame = self.incident.frame;
        let general = ARCH.registers().filter_map(move |(register, name)| Some((name, frame.registers.get(register)?)));
        let flags = ARCH.flags_name().zip(self.incident.flags);
        core::iter::once((ARCH.pc_name(), frame.pc.address())).chain(general).chain(flags)
    }
}

/// Looks up what a signal handler must not.
pub(crate) fn prepare() {
    if cfg!(target_env = "gnu") {
        // SAFETY: the name ends in a NUL, and null is `RTLD_DEFAULT`.
        ABORT_MESSAGE.store(unsafe { libc::dlsym(core::ptr::null_mut(), c"__abort_msg".as_ptr()) } as u64, Relaxed);
    }
}

/// Text reports follow each other in a file, but JSON must stay one document.
fn open_file(is_resuming: bool) -> Option<File> {
    let mut buffer = [0; MAX_PATH + 16];
    let path = settings::report_path("", &mut buffer)?;
    File::create(path, is_resuming || !settings::wants_json()).or_else(|| {
        let mut complain = |text: &[u8]| _ = Descriptor::STANDARD_ERROR.write(text);
        put!(
            &mut Out::new(&mut complain),
            "coroner: ",
            Foreign(path.to_bytes()),
            ": the report cannot be written here\n"
        );
        None
    })
}

/// Writes the report to wherever it is still owed.
pub(crate) fn write(slot: &IncidentSlot, scratch: &mut Scratch) {
    const GATHERING: usize = 2;
    let (space, address, owed) = (OwnSpace::default(), &raw const *slot as u64, slot.owed.load(Relaxed));
    if owed == 0 {
        return;
    }
    scratch.has_faulted = scratch.progress > 0;
    let is_resuming = core::mem::replace(&mut scratch.has_opened_file, true);
    let file = (owed & OWED_TO_FILE != 0).then(|| open_file(is_resuming)).flatten();
    let destinations = [
        (owed & OWED_TO_STANDARD_ERROR != 0).then_some(Descriptor::STANDARD_ERROR),
        file.as_ref().map(File::descriptor),
    ]
    .map(Cell::new);
    // One that fails or stalls is given up.
    let mut sink = |text: &[u8]| destinations.iter().for_each(|to| to.set(to.get().filter(|to| to.write(text))));
    let Some(incident) = Incident::read(&space, address) else {
        return sink(b"coroner: the program has crashed, but is not allowed to examine itself\n");
    };

    if let Some(SignalInfo { signal: Signal::BUS, address: Some(address), .. }) = incident.signal {
        space.memory.avoid(address);
    }
    let parts: &[Part] = if settings::wants_json() { &json::PARTS } else { &text::PARTS };
    while scratch.progress < GATHERING + parts.len() {
        let step = scratch.progress;
        // SAFETY: the pointer is from a reference. A fault ends this call without unwinding, so the store must not wait.
        unsafe { (&raw mut scratch.progress).write_volatile(step + 1) };
        match step.checked_sub(GATHERING).and_then(|index| parts.get(index)) {
            None if step == 0 => scratch.stack.unwind(&incident, &space),
            None => scratch.stack.find_names(&space.memory),
            Some(part) => {
                let scene = Scene {
                    incident,
                    address,
                    memory: &space.memory,
                    kept: &Keepsake::new(&space, &scratch.chunks),
                    stack: &scratch.stack,
                    excuse: scratch.excuse.unwrap_or("the helper could not be asked"),
                    has_faulted: scratch.has_faulted,
                };
                part(&scene, &mut Out::new(&mut sink));
            }
        }
    }
}

const ADVICE: &str = "for the cause, lines and variables, save this report and run `coroner report FILE`";
const FAULT_WARNING: &str = "the crash handler itself faulted, so part of this report is missing";
