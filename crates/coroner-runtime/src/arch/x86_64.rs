use core::arch::asm;

use coroner_core::Arch;

use super::ContextLayout;

pub(crate) const ARCH: Arch = Arch::X86_64;
pub(crate) const ELF_MACHINE: u64 = 62;
pub(crate) const CODE_ADDRESS_MASK: u64 = u64::MAX;
pub(super) const OTHER_CALLEE_SAVED: [u16; 5] = [3, 12, 13, 14, 15];
/// `int3` leaves the program counter behind itself.
pub(crate) const DOES_TRAP_RECUR: bool = false;
pub(crate) const CONTEXT: ContextLayout = ContextLayout {
    signal_mask: 296,
    stack_pointer: 160,
    registers: 40..184,
    flags: Some(176),
    system_call_result: 144,
    vector_registers: 224,
    has_vector_pointer: true,
};

/// The body of a naked function of three arguments that calls `$target` with a `&Caller` as a fourth.
macro_rules! pass_caller {
    ($target:path) => {
        core::arch::naked_asm!(
            ".cfi_startproc",
            "mov rax, [rsp]; lea rcx, [rsp + 8]",
            "sub rsp, 72; .cfi_def_cfa_offset 80",
            "mov [rsp], rax; mov [rsp + 8], rcx; mov [rsp + 16], rbp; mov [rsp + 24], rbx",
            "mov [rsp + 32], r12; mov [rsp + 40], r13; mov [rsp + 48], r14; mov [rsp + 56], r15",
            "mov rcx, rsp; call {}",
            "add rsp, 72; .cfi_def_cfa_offset 8",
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
            "push rax; .cfi_def_cfa_offset 16",
            "call {}",
            "pop rcx; .cfi_def_cfa_offset 8",
            "mov rdi, rax; jmp rdx; .cfi_endproc",
            sym $choose,
        )
    };
}

macro_rules! jump_instruction {
    () => {
        "jmp"
    };
}

/// # Safety
/// The call must be sound with these arguments.
pub(crate) unsafe fn system_call(number: u64, [a, b, c, d, e, f]: [u64; 6]) -> i64 {
    let result;
    // SAFETY: the caller's promise; the kernel changes only these registers.
    unsafe {
        asm!("syscall", inlateout("rax") number => result, in("rdi") a, in("rsi") b, in("rdx") c, in("r10") d,
            in("r8") e, in("r9") f, lateout("rcx") _, lateout("r11") _, options(nostack));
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
        asm!("syscall; test rax, rax; jnz 2f; call r9; 2:", inlateout("rax") number => result, in("rdi") flags,
            in("rsi") stack, in("r9") child, lateout("rcx") _, lateout("r11") _, options(nostack));
    }
    result
}

/// # Safety
/// As for [`clone`].
pub(crate) unsafe fn call_on_stack(stack: u64, function: extern "C" fn()) {
    // SAFETY: `function` preserves r12, which restores the stack pointer.
    unsafe {
        asm!("mov r12, rsp; mov rsp, rdi; call rsi; mov rsp, r12", in("rdi") stack, in("rsi") function,
            out("r12") _, clobber_abi("C"));
    }
}

#[inline(always)]
pub(crate) fn ticks() -> u64 {
    // SAFETY: reading the time stamp counter has no effect.
    unsafe { core::arch::x86_64::_rdtsc() }
}

#[inline(always)]
pub(crate) fn thread_pointer() -> u64 {
    let pointer;
    // SAFETY: the ABI keeps the thread pointer in the first word that it points to.
    unsafe { asm!("mov {}, fs:0", out(reg) pointer, options(nostack, readonly, preserves_flags)) };
    pointer
}

#[inline(always)]
pub(crate) fn thread_local_offset() -> u64 {
    let offset;
    // SAFETY: this reads a constant that the linker or loader has filled in.
    unsafe { asm!("mov {}, [rip + coroner_thread_local@GOTTPOFF]", out(reg) offset, options(nostack, pure, nomem)) };
    offset
}

#[cfg(all(any(feature = "standalone", feature = "heap-hooks"), not(feature = "std")))]
pub(crate) fn trap() -> ! {
    // SAFETY: the instruction only raises a signal.
    unsafe { asm!("ud2", options(noreturn)) }
}
