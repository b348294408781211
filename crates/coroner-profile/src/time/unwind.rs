//! Unwinds a copy of a stack.

use std::cell::{OnceCell, RefCell};
use std::fs::File;
use std::os::unix::fs::FileExt;

use coroner_core::unwind::{AddressSpace, Rule};
use coroner_inspect::{Arch, End, FoundBy, Frame, Memory};
use rustc_hash::FxHashMap;

use crate::stacks::{Code, Layout, Place};

const MAX_DEPTH: usize = 4096;

/// A thread at the moment of a sample.
pub(super) struct Moment<'a> {
    pub process: u32,
    pub thread: u32,
    pub time: u64,
    /// How many events it stands for.
    pub weight: u64,
    pub is_in_kernel: bool,
    pub top: Option<Frame>,
    /// From the stack pointer up.
    pub stack: &'a [u8],
}

pub(super) struct Unwinder {
    pub arch: Arch,
    rules: RefCell<FxHashMap<Place, Option<Rule<'static>>>>,
}

struct Space<'a> {
    unwinder: &'a Unwinder,
    layout: &'a Layout,
    code: &'a Code,
    stack_start: u64,
    stack: &'a [u8],
    /// For generated code, which no file has.
    memory: OnceCell<Option<File>>,
}

impl Memory for Space<'_> {
    fn read(&self, address: u64, buffer: &mut [u8]) -> Option<()> {
        let bytes = self.stack.get(address.wrapping_sub(self.stack_start) as usize..).or_else(|| {
            let (info, address) = self.layout.debug_info(address, self.code)?;
            info.bytes_from(address)
        });
        match bytes {
            Some(bytes) => bytes.get(..buffer.len()).map(|bytes| buffer.copy_from_slice(bytes)),
            None if self.is_code(address) => {
                let memory = self.memory.get_or_init(|| File::open(format!("/proc/{}/mem", self.layout.process)).ok());
                memory.as_ref()?.read_exact_at(buffer, address).ok()
            }
            // An epilogue has popped what its rules still look for, just below the stack pointer.
            None => (self.stack_start.wrapping_sub(address) <= 128).then(|| buffer.fill(0)),
        }
    }
}

impl AddressSpace for Space<'_> {
    fn arch(&self) -> Arch {
        self.unwinder.arch
    }

    fn is_code(&self, address: u64) -> bool {
        self.layout.place(address).is_some()
    }

    fn rule(&self, address: u64) -> Option<Rule<'_>> {
        *self.unwinder.rules.borrow_mut().entry(self.layout.place(address)?).or_insert_with(|| {
            let (info, address) = self.layout.debug_info(address, self.code)?;
            info.rule_at(address)
        })
    }
}

impl Unwinder {
    pub fn new(arch: Arch) -> Self {
        Self { arch, rules: RefCell::default() }
    }

    /// From the innermost. It ends in [`Place::Lost`] where guessing would begin.
    pub fn places(&self, moment: &Moment, layout: &Layout, code: &Code) -> Vec<Place> {
        let mut places = Vec::from_iter(moment.is_in_kernel.then_some(Place::Kernel));
        let Some(mut frame) = moment.top else { return if places.is_empty() { vec![Place::Lost] } else { places } };
        let stack_start = frame.stack_pointer(self.arch).unwrap_or(0);
        let space = Space { unwinder: self, layout, code, stack_start, stack: moment.stack, memory: OnceCell::new() };
        while let Some(place) = layout.place(frame.pc.lookup_address()).filter(|_| places.len() < MAX_DEPTH) {
            places.push(place);
            let mut caller = match frame.caller(&space) {
                Ok(caller) if caller.found_by != FoundBy::Scan => caller,
                Err(End::Outermost) => return places,
                _ => break,
            };
            // What was popped is back in its register.
            let pointer = self.arch.frame_pointer();
            if frame.found_by == FoundBy::Context && caller.registers.get(pointer) == Some(0) {
                caller.registers.set(pointer, frame.registers.get(pointer));
            }
            frame = caller;
        }
        places.push(Place::Lost);
        places
    }
}
