//! What the program tells the handler.

use core::ffi::{CStr, c_char};
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

use super::kept::Kept;

/// A thread of an RTOS. Start from the value that the hook is given.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
#[non_exhaustive]
pub struct Thread {
    name: *const c_char,
    /// Its number.
    pub id: usize,
    /// The lowest address of its stack.
    pub stack_base: usize,
    /// The size of its stack in bytes.
    pub stack_size: usize,
    /// For a thread that is not running: its `pc`, `lr`, `sp` and `r7`, as they will be when it resumes.
    pub registers: [usize; 4],
}

impl Thread {
    pub(crate) const NONE: Self =
        Self { name: core::ptr::null(), id: 0, stack_base: 0, stack_size: 0, registers: [0; 4] };

    /// Gives it a name.
    pub fn set_name(&mut self, name: &'static CStr) {
        self.name = name.as_ptr();
    }

    /// Its fields, in order.
    pub(crate) fn words(&self) -> &[usize; 8] {
        // SAFETY: it is `repr(C)`, and eight words.
        unsafe { &*(&raw const *self).cast() }
    }
}

/// The options of [`init`](crate::init).
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Config {
    pub(crate) threads: Option<extern "C" fn(u32, &mut Thread) -> bool>,
    pub(crate) after: Option<extern "C" fn()>,
    pub(crate) kept: Option<&'static Kept>,
    stack_bytes_or_zero: u16,
    pub(crate) traps_unaligned: bool,
}

impl Config {
    /// No threads, 1 KiB of stack, and blinking afterwards.
    pub const DEFAULT: Self =
        Self { threads: None, after: None, kept: None, stack_bytes_or_zero: 0, traps_unaligned: false };

    /// `hook` describes the running thread for index 0 and the others from 1, until it returns false.
    /// It runs in the handler, with at least 256 bytes of stack, and a fault in it locks the processor up.
    pub const fn threads(self, hook: extern "C" fn(u32, &mut Thread) -> bool) -> Self {
        Self { threads: Some(hook), ..self }
    }

    /// `callback` runs after the dump, like the hook of [`Self::threads`]. If it returns, the LED blinks.
    pub const fn after(self, callback: extern "C" fn()) -> Self {
        Self { after: Some(callback), ..self }
    }

    /// Resets the chip after the dump.
    pub const fn then_reset(self) -> Self {
        extern "C" fn reset() {
            crate::reset()
        }
        self.after(reset)
    }

    /// Also writes the dump to memory that survives a reset.
    pub const fn keep_in(self, kept: &'static Kept) -> Self {
        Self { kept: Some(kept), ..self }
    }

    /// How many bytes of the stack go into the dump.
    pub const fn stack_bytes(self, size: u16) -> Self {
        Self { stack_bytes_or_zero: size, ..self }
    }

    /// Makes every unaligned access fault. Compilers emit such accesses unless they are told not to.
    pub const fn trap_unaligned(self) -> Self {
        Self { traps_unaligned: true, ..self }
    }

    pub(crate) fn stack_size(&self) -> usize {
        if self.stack_bytes_or_zero == 0 { 1024 } else { self.stack_bytes_or_zero.into() }
    }
}

/// Its address, and that inverted: a fault may come before RAM is cleared, or after it is trampled.
static CURRENT: [AtomicUsize; 2] = [AtomicUsize::new(0), AtomicUsize::new(0)];

pub(crate) fn set(config: &'static Config) {
    let address = &raw const *config as usize;
    CURRENT[0].store(address, Relaxed);
    CURRENT[1].store(!address, Relaxed);
}

pub(crate) fn get() -> &'static Config {
    let address = CURRENT[0].load(Relaxed);
    if CURRENT[1].load(Relaxed) != !address {
        return &Config::DEFAULT;
    }
    // SAFETY: a pair that matches was stored by `set`, from a static reference.
    unsafe { (address as *const Config).as_ref() }.unwrap_or(&Config::DEFAULT)
}
