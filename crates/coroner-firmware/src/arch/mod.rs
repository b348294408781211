//! The entry of a fault, and what the processor says about it.

#[cfg_attr(cortex_a, path = "cortex_a.rs")]
#[cfg_attr(not(cortex_a), path = "cortex_m.rs")]
mod native;

use core::mem::MaybeUninit;

pub use native::reset;
pub(crate) use native::{Fault, enable_traps};

use crate::common::Failure;

const STACK_SIZE: usize = if cfg!(debug_assertions) { 2048 } else { 480 };

/// The program's own stack may be what is wrong.
static mut STACK: MaybeUninit<[u64; STACK_SIZE / 8]> = MaybeUninit::uninit();

#[cfg(target_arch = "arm")]
core::arch::global_asm!(
    ".pushsection .text.coroner_raise, \"ax\", %progbits",
    ".globl coroner_raise; .type coroner_raise, %function; .balign 4",
    ".cfi_sections .debug_frame",
    "coroner_raise: .cfi_startproc; udf #67; .cfi_endproc; .size coroner_raise, . - coroner_raise",
    ".weak __coroner_build_id; .globl coroner_links; .balign 4",
    // The second word brings the handler into the link, in place of a weak default.
    "coroner_links: .word __coroner_build_id, coroner_fault_entry",
    ".popsection",
);

unsafe extern "C" {
    /// An undefined instruction, which the handler knows by its address.
    safe fn coroner_raise(failure: &Failure) -> !;
    safe static coroner_links: usize;
}

pub(crate) fn raise(failure: &Failure) -> ! {
    coroner_raise(failure)
}

/// The failure that was raised, if that is what happened at `pc`.
fn failure_at<'a>(pc: usize, argument: usize) -> Option<&'a Failure> {
    let is_readable = |offset| crate::board::get().word(argument.wrapping_add(offset)).is_some();
    let is_raised =
        pc == coroner_raise as *const () as usize & !1 && is_readable(0) && is_readable(size_of::<Failure>() - 4);
    // SAFETY: `raise` passed this reference, and it is to readable memory.
    is_raised.then(|| unsafe { &*(argument as *const Failure) })
}

/// 0 if the linker script does not say.
pub(crate) fn build_id_note() -> usize {
    coroner_links
}

/// `fault` is a `TestFault`.
#[inline(never)]
pub(crate) fn trigger(fault: u32) {
    // SAFETY: each of these faults, or has no effect.
    unsafe {
        match fault {
            2 => (0xcccc_cccc as *mut u32).write_volatile(0xdead_beef),
            #[cfg(all(target_arch = "arm", not(any(baseline, cortex_a))))]
            0 => core::arch::asm!("udiv {0}, {0}, {1}", inout(reg) 1 => _, in(reg) 0),
            #[cfg(target_arch = "arm")]
            3 => core::arch::asm!("ldm r0, {{r0, r1}}", inout("r0") &raw const STACK as usize + 1 => _, out("r1") _),
            #[cfg(target_arch = "arm")]
            _ => core::arch::asm!("udf #254"),
            #[cfg(not(target_arch = "arm"))]
            _ => {}
        }
    }
}
