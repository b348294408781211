use core::arch::asm;

use coroner_core::Arch;

use super::ContextLayout;

pub(crate) const ARCH: Arch = Arch::RiscV64;
pub(crate) const ELF_MACHINE: u64 = 243;
pub(crate) const CODE_ADDRESS_MASK: u64 = u64::MAX;
pub(super) const OTHER_CALLEE_SAVED: [u16; 11] = [9, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27];
pub(crate) const DOES_TRAP_RECUR: bool = true;
pub(crate) const CONTEXT: ContextLayout = ContextLayout {
    signal_mask: 40,
    stack_pointer: 192,
    registers: 176..432,
    flags: None,
    system_call_result: 256,
    vector_registers: 432,
    has_vector_pointer: false,
};

/// The body of a naked function of three arguments that calls `$target` with a `&Caller` as a fourth.
macro_rules! pass_caller {
    ($target:path) => {
        core::arch::naked_asm!(
            ".cfi_startproc",
            "mv t0, sp; addi sp, sp, -112; .cfi_def_cfa_offset 112",
            "sd ra, 0(sp); .cfi_offset ra, -112",
            "sd t0, 8(sp); sd s0, 16(sp); sd s1, 24(sp); sd s2, 32(sp); sd s3, 40(sp); sd s4, 48(sp); sd s5, 56(sp)",
            "sd s6, 64(sp); sd s7, 72(sp); sd s8, 80(sp); sd s9, 88(sp); sd s10, 96(sp); sd s11, 104(sp)",
            "mv a3, sp; call {}",
            "ld ra, 0(sp); .cfi_restore ra",
            "addi sp, sp, 112; .cfi_def_cfa_offset 0",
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
            "addi sp, sp, -16; .cfi_def_cfa_offset 16",
            "sd ra, 0(sp); .cfi_offset ra, -16",
            "call {}",
            "ld ra, 0(sp); .cfi_restore ra",
            "addi sp, sp, 16; .cfi_def_cfa_offset 0",
            "jr a1; .cfi_endproc",
            sym $choose,
        )
    };
}

macro_rules! jump_instruction {
    () => {
        "tail"
    };
}

/// # Safety
/// The call must be sound with these arguments.
pub(crate) unsafe fn system_call(number: u64, [a, b, c, d, e, f]: [u64; 6]) -> i64 {
    let result;
    // SAFETY: the caller's promise; the kernel changes only a0.
    unsafe {
        asm!("ecall", in("a7") number, inlateout("a0") a => result, in("a1") b, in("a2") c, in("a3") d,
            in("a4") e, in("a5") f, options(nostack));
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
        asm!("ecall; bnez a0, 2f; jalr t1; 2:", in("a7") number, inlateout("a0") flags => result, in("a1") stack,
            in("t1") child, options(nostack));
    }
    result
}

/// # Safety
/// As for [`clone`].
pub(crate) unsafe fn call_on_stack(stack: u64, function: extern "C" fn()) {
    // SAFETY: `function` preserves s2, which restores the stack pointer.
    unsafe {
        asm!("mv s2, sp; mv sp, a0; jalr a1; mv sp, s2", in("a0") stack, in("a1") function, out("s2") _,
            clobber_abi("C"));
    }
}

#[inline(always)]
pub(crate) fn ticks() -> u64 {
    let ticks;
    // SAFETY: Linux lets programs read the time.
    unsafe { asm!("rdtime {}", out(reg) ticks, options(nostack, nomem)) };
    ticks
}

#[inline(always)]
pub(crate) fn thread_pointer() -> u64 {
    let pointer;
    // SAFETY: this only reads a register.
    unsafe { asm!("mv {}, tp", out(reg) pointer, options(nostack, nomem)) };
    pointer
}

#[inline(always)]
pub(crate) fn thread_local_offset() -> u64 {
    let offset;
    // SAFETY: this reads a constant that the linker or loader has filled in.
    unsafe { asm!("la.tls.ie {}, coroner_thread_local", out(reg) offset, options(nostack, pure, nomem)) };
    offset
}

#[cfg(all(any(feature = "standalone", feature = "heap-hooks"), not(feature = "std")))]
pub(crate) fn trap() -> ! {
    // SAFETY: the instruction only raises a signal.
    unsafe { asm!("unimp", options(noreturn)) }
}
