//! The entry of a fault, and what the processor says about it.

#[cfg_attr(cortex_a, path = "cortex_a.rs")]
#[cfg_attr(not(cortex_a), path = "cortex_m.rs")]
mod native;

use core::mem::MaybeUninit;

pub use native::reset;
pub(crate) use native::{Fault, TEMPLATES, enable_traps};

use crate::common::Failure;

const STACK_SIZE: usize = if cfg!(any(debug_assertions, unoptimised)) { 4096 } else { 480 };

/// The program's own stack may be what is wrong.
static mut STACK: MaybeUninit<[u64; STACK_SIZE / 8]> = MaybeUninit::uninit();

#[cfg(target_arch = "arm")]
core::arch::global_asm!(
    ".pushsection .text.coroner_raise, \"ax\", %progbits",
    ".globl coroner_raise; .type coroner_raise, %function; .balign 4",
    ".cfi_sections .debug_frame",
    "coroner_raise: .cfi_startproc; udf #67; .cfi_endproc; .size coroner_raise, . - coroner_raise",
    ".weak __coroner_build_id; .globl coroner_note; .balign 4",
    "coroner_note: .word __coroner_build_id",
    ".popsection",
);

unsafe extern "C" {
    /// An undefined instruction, which the handler knows by its address.
    safe fn coroner_raise(failure: &Failure) -> !;
    safe static coroner_note: usize;
}

#[inline(always)]
pub(crate) fn raise(failure: &Failure) -> ! {
    coroner_raise(failure)
}

/// The failure that was raised, if that is what happened at `pc`.
fn failure_at<'a>(pc: usize, argument: usize) -> Option<&'a Failure> {
    const WORDS: usize = size_of::<Failure>() / size_of::<usize>();
    let is_raised = pc | 1 == coroner_raise as *const () as usize | 1;
    let words = if is_raised { crate::board::get().words::<WORDS>(argument)? } else { return None };
    // SAFETY: any words make a `Failure`.
    Some(unsafe { &*words.as_ptr().cast() })
}

/// Brings the handler into the link, in place of a weak default.
#[inline(always)]
fn link_handler() {
    #[cfg(target_arch = "arm")]
    // SAFETY: this is a note to the linker, and no instruction.
    unsafe {
        core::arch::asm!(".reloc ., R_ARM_NONE, coroner_fault_entry", options(nomem, nostack, preserves_flags));
    }
}

/// 0 if the linker script does not say.
pub(crate) fn build_id_note() -> usize {
    coroner_note
}

/// `fault` is a `TestFault`.
#[inline(always)]
pub(crate) fn trigger(fault: u32) {
    // SAFETY: each of these faults, or has no effect.
    unsafe {
        match fault {
            2 => (0xcccc_cccc as *mut u32).write_volatile(0xdead_beef),
            #[cfg(all(target_arch = "arm", not(any(baseline, cortex_a))))]
            0 => core::arch::asm!("udiv {0}, {0}, {1}", inout(reg) 1 => _, in(reg) 0),
            #[cfg(target_arch = "arm")]
            3 => core::arch::asm!("mov r0, sp", "adds r0, #1", "ldm r0, {{r0, r1}}", out("r0") _, out("r1") _),
            #[cfg(target_arch = "arm")]
            _ => core::arch::asm!("udf #254"),
            #[cfg(not(target_arch = "arm"))]
            _ => {}
        }
    }
}
