//! What coroner's runtime knows, in a program that has it.

use std::cell::OnceCell;

use coroner_core::journal::{self, Incident, Journal, Symbol, Text, ThreadLog};
use coroner_core::{Arch, Memory, Register, Signal, SignalInfo};

use super::{Capture, Module, PAGE_SIZE, Target, Thread};
use crate::FileAddress;
use crate::debuginfo::image::{SegmentKind, elf};
use crate::text::lossy;

#[derive(Default)]
pub(super) struct Runtime {
    /// What the runtime was reporting when it called on us, or wrote its basic report.
    pub incident: Option<Incident>,
    pub incident_address: Option<u64>,
    /// The names that the program registered, newest first.
    pub symbols: OnceCell<Vec<Symbol>>,
    journal: OnceCell<Option<u64>>,
}

impl Capture {
    /// Puts the thread first that the incident happened in, as it was before the handler ran.
    pub(super) fn wind_back_to(&mut self, incident: Incident, address: u64) {
        let index = self.threads.iter().position(|thread| thread.id == incident.thread_id);
        let registers = incident.frame.registers;
        let mut vector_set = vec![0; if self.arch == Arch::RiscV64 { 256 } else { 416 }];
        if incident.vector_registers.and_then(|address| self.memory.read(address, &mut vector_set)).is_none() {
            vector_set.clear();
        }
        // The kernel puts the number of a forbidden call back into its register.
        let call_register = match self.arch {
            Arch::X86_64 => 0,
            Arch::AArch64 => 8,
            _ => 17,
        };
        let thread = Thread {
            id: incident.thread_id,
            name: index.and_then(|index| self.threads.remove(index).name),
            pc: incident.frame.pc.address(),
            registers,
            flags: self.arch.flags_name().zip(incident.flags),
            thread_pointer: Some(incident.thread_pointer),
            system_call: registers.get(Register(call_register)),
            vector_set,
            handled_faults: Vec::new(),
        };
        self.threads.insert(0, thread);
        // A panic has no signal, but is diagnosed like an abort.
        let mut abort = SignalInfo::new(Signal::ABRT);
        (abort.code, abort.sender) = (Some(0), Some(self.pid));
        self.signal = Some(incident.signal.unwrap_or(abort));
        (self.runtime.incident, self.runtime.incident_address) = (Some(incident), Some(address));
    }
}

/// What the note of this `kind` in a module leads to.
pub(super) fn noted_address(module: &Module, memory: &dyn Memory, kind: u32) -> Option<u64> {
    module.segments_of(SegmentKind::Note).find_map(|segment| {
        let (start, mut bytes) =
            (module.process_address(FileAddress(segment.address)), vec![0; segment.size.min(PAGE_SIZE) as usize]);
        memory.read(start, &mut bytes)?;
        let note = elf::notes(&bytes).find(|note| note.owner == journal::NOTE_OWNER.as_bytes() && note.kind == kind)?;
        let offset = note.data.as_ptr().addr() - bytes.as_ptr().addr();
        Some(start.wrapping_add(offset as u64).wrapping_add(crate::bytes::uint_at(note.data, 0, 8)?))
    })
}

impl Target {
    pub(crate) fn incident(&self) -> Option<&Incident> {
        self.capture.runtime.incident.as_ref()
    }

    /// Reads the incident again, for a dump to record.
    pub(crate) fn touch_incident(&self) {
        _ = self.capture.runtime.incident_address.and_then(|address| Incident::read(self, address));
    }

    pub(crate) fn journal(&self) -> Option<Journal<'_>> {
        let find = || {
            // Where a core leaves the notes out, only the likely modules are worth opening.
            let is_likely = |module: &Module| module.is_executable() || module.is_runtime();
            self.executable().into_iter().chain(&self.modules).find_map(|module| {
                noted_address(module, if is_likely(module) { self } else { &*self.capture.memory }, journal::VERSION)
            })
        };
        let address =
            self.capture.runtime.journal.get_or_init(|| self.incident().map(|incident| incident.journal).or_else(find));
        address.map(|address| Journal::new(self, address))
    }

    pub(crate) fn log_of(&self, thread: &Thread) -> Option<ThreadLog<'_>> {
        self.journal()?.thread(thread.id, thread.thread_pointer.filter(|&pointer| pointer != 0))
    }

    /// `None` if it is empty or cannot be read.
    pub(crate) fn journal_text(&self, text: Text) -> Option<String> {
        Some(lossy(text.read(self, &mut [0; journal::layout::MESSAGE_SIZE]))).filter(|text| !text.is_empty())
    }

    /// The name that the program registered for the code at `address`, and how far into it that is.
    #[doc(hidden)]
    pub fn registered_symbol_at(&self, address: u64) -> Option<(String, u64)> {
        let all = self
            .capture
            .runtime
            .symbols
            .get_or_init(|| self.journal().into_iter().flat_map(Journal::symbols).collect());
        let symbol = Symbol::find(all.iter().copied(), address)?;
        Some((self.journal_text(symbol.name)?, address - symbol.address))
    }
}
