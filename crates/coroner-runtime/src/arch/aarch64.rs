use core::arch::asm;

use coroner_core::Arch;

use super::ContextLayout;

pub(crate) const ARCH: Arch = Arch::AArch64;
pub(crate) const ELF_MACHINE: u64 = 183;
/// Pointer authentication signs the bits above.
pub(crate) const CODE_ADDRESS_MASK: u64 = (1 << 48) - 1;
pub(super) const OTHER_CALLEE_SAVED: [u16; 10] = [19, 20, 21, 22, 23, 24, 25, 26, 27, 28];
pub(crate) const DOES_TRAP_RECUR: bool = true;
pub(crate) const CONTEXT: ContextLayout = ContextLayout {
    signal_mask: 40,
    stack_pointer: 432,
    registers: 184..456,
    flags: Some(448),
    system_call_result: 184,
    vector_registers: 480,
    has_vector_pointer: false,
};

/// The body of a naked function of three arguments that calls `$target` with a `&Caller` as a fourth.
macro_rules! pass_caller {
    ($target:path) => {
        core::arch::naked_asm!(
            ".cfi_startproc",
            "mov x9, sp",
            "stp x30, x9, [sp, #-112]!; .cfi_def_cfa_offset 112; .cfi_offset x30, -112",
            "stp x29, x19, [sp, #16]; stp x20, x21, [sp, #32]; stp x22, x23, [sp, #48]",
            "stp x24, x25, [sp, #64]; stp x26, x27, [sp, #80]; str x28, [sp, #96]",
            "mov x3, sp; bl {}",
            "ldr x30, [sp], #112; .cfi_def_cfa_offset 0; .cfi_restore x30",
            "ret; .cfi_endproc",
            sym $target,
        )
    };
}

/// The body of a naked function that calls `$choose` with its argument. That returns an argument and
/// a function, which takes this one's place on the stack.
macro_rules! jump_to_chosen {
    ($choose:path) => {
        core::arch::naked_asm!(
            ".cfi_startproc",
            "str x30, [sp, #-16]!; .cfi_def_cfa_offset 16; .cfi_offset x30, -16",
            "bl {}",
            "ldr x30, [sp], #16; .cfi_def_cfa_offset 0; .cfi_restore x30",
            // Branch target identification admits a jump to a function only through x16 or x17.
            "mov x16, x1; br x16; .cfi_endproc",
            sym $choose,
        )
    };
}

macro_rules! jump_instruction {
    () => {
        "b"
    };
}

/// # Safety
/// The call must be sound with these arguments.
pub(crate) unsafe fn system_call(number: u64, [a, b, c, d, e, f]: [u64; 6]) -> i64 {
    let result;
    // SAFETY: the caller's promise; the kernel changes only x0.
    unsafe {
        asm!("svc 0", in("x8") number, inlateout("x0") a => result, in("x1") b, in("x2") c, in("x3") d,
            in("x4") e, in("x5") f, options(nostack));
    }
    result
}

/// Calls `clone`, and `child` in the child.
///
/// # Safety
/// `stack` must be the aligned top of a stack that nothing else uses.
pub(crate) unsafe fn clone(number: u64, flags: u64, stack: u64, child: extern "C" fn() -> !) -> i64 {
    let result;
    // SAFETY: the child stays on its own stack and never returns.
    unsafe {
        asm!("svc 0; cbnz x0, 2f; blr x9; 2:", in("x8") number, inlateout("x0") flags => result, in("x1") stack,
            in("x9") child, options(nostack));
    }
    result
}

/// # Safety
/// As for [`clone`].
pub(crate) unsafe fn call_on_stack(stack: u64, function: extern "C" fn()) {
    // SAFETY: `function` preserves x20, which restores the stack pointer.
    unsafe {
        asm!("mov x20, sp; mov sp, x0; blr x1; mov sp, x20", in("x0") stack, in("x1") function, out("x20") _,
            clobber_abi("C"));
    }
}

#[inline(always)]
pub(crate) fn ticks() -> u64 {
    let ticks;
    // SAFETY: Linux lets programs read the virtual counter.
    unsafe { asm!("mrs {}, cntvct_el0", out(reg) ticks, options(nostack, nomem)) };
    ticks
}

#[inline(always)]
pub(crate) fn thread_pointer() -> u64 {
    let pointer;
    // SAFETY: this only reads a register.
    unsafe { asm!("mrs {}, tpidr_el0", out(reg) pointer, options(nostack, nomem)) };
    pointer
}

#[inline(always)]
pub(crate) fn thread_local_offset() -> u64 {
    let offset;
    // SAFETY: this reads a constant that the linker or loader has filled in.
    unsafe {
        asm!("adrp {0}, :gottprel:coroner_thread_local", "ldr {0}, [{0}, :gottprel_lo12:coroner_thread_local]",
            out(reg) offset, options(nostack, pure, nomem));
    }
    offset
}

#[cfg(all(any(feature = "standalone", feature = "heap-hooks"), not(feature = "std")))]
pub(crate) fn trap() -> ! {
    // SAFETY: the instruction only raises a signal.
    unsafe { asm!("udf 0", options(noreturn)) }
}
