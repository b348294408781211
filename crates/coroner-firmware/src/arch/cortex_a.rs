//! Cortex-A9. The program's vector table branches to `coroner_undefined`, `coroner_prefetch_abort` and
//! `coroner_data_abort`.

use core::arch::{asm, global_asm};

use coroner_core::serial::cortex_a_status;

use crate::common::Failure;
use crate::common::out::Out;

const UNDEFINED: usize = 0;
const PREFETCH_ABORT: usize = 1;
const THUMB: usize = 1 << 5;

// Each mode has its own stack pointer, so ours is set without losing the program's.
global_asm!(
    ".pushsection .text.coroner_fault_entry, \"ax\", %progbits; .arm; .balign 4",
    ".macro vector name, kind",
    ".globl \\name; .type \\name, %function; \\name:",
    "ldr sp, ={stack} + {size} - 20; push {{r0-r12}}; mov r0, #\\kind; b coroner_fault_entry",
    ".endm",
    "vector coroner_undefined, 0",
    "vector coroner_prefetch_abort, 1",
    "vector coroner_data_abort, 2",
    ".globl coroner_fault_entry; coroner_fault_entry:",
    "cpsid aif; mrs r4, spsr; mov r3, lr; mrs r5, cpsr",
    // User mode shares its registers with system mode, from which there is a way back.
    "and r6, r4, #0x1f; cmp r6, #0x10; moveq r6, #0x1f; orr r6, r6, #0xc0",
    "msr cpsr_c, r6; mov r1, sp; mov r2, lr; msr cpsr_c, r5",
    "add r6, sp, #52; stm r6, {{r0-r4}}",
    "mov r0, sp; bl {handle}",
    ".ltorg; .popsection",
    stack = sym super::STACK,
    size = const super::STACK_SIZE,
    handle = sym handle,
);

#[repr(C)]
pub(crate) struct Fault {
    registers: [usize; 13],
    kind: usize,
    stack_pointer: usize,
    link: usize,
    exception_link: usize,
    cpsr: usize,
}

extern "C" fn handle(fault: &Fault) -> ! {
    crate::common::dump(fault)
}

impl Fault {
    fn pc(&self) -> usize {
        self.exception_link.wrapping_sub(match self.kind {
            UNDEFINED if self.cpsr & THUMB != 0 => 2,
            UNDEFINED | PREFETCH_ABORT => 4,
            _ => 8,
        })
    }

    pub fn failure(&self) -> Option<&Failure> {
        super::failure_at(self.pc(), self.registers[0])
    }

    pub fn print_name(&self, out: &mut Out) {
        let name: &[u8] = match self.kind {
            UNDEFINED => b"Undefined\n",
            PREFETCH_ABORT => b"PrefetchAbort\n",
            _ => b"DataAbort\n",
        };
        out.print(name, &[]);
    }

    pub fn print_registers(&self, out: &mut Out, _is_real_fault: bool) {
        out.print(b"Registers:\n  PC : #\n  LR : #\n  SP : #\n", &[self.pc(), self.link, self.stack_pointer]);
        for (number, &value) in self.registers.iter().enumerate() {
            out.print(if number < 10 { b"  R% : #\n" } else { b"  R%: #\n" }, &[number, value]);
        }
        out.print(b"  CPSR: #\n", &[self.cpsr]);
        if self.kind == UNDEFINED {
            return;
        }
        let (dfsr, dfar, ifsr, ifar): (usize, usize, usize, usize);
        // SAFETY: reading these has no effect.
        unsafe {
            asm!("mrc p15, 0, {}, c5, c0, 0", "mrc p15, 0, {}, c6, c0, 0", "mrc p15, 0, {}, c5, c0, 1", "mrc p15, 0, {}, c6, c0, 2",
                out(reg) dfsr, out(reg) dfar, out(reg) ifsr, out(reg) ifar);
        }
        out.print(
            b"Fault Status:\n  DFSR: #\n  DFAR: #\n  IFSR: #\n  IFAR: #\nDecoded:\n  -> ",
            &[dfsr, dfar, ifsr, ifar],
        );
        let (status, address) = if self.kind == PREFETCH_ABORT { (ifsr, ifar) } else { (dfsr, dfar) };
        let (meaning, is_valid) = cortex_a_status(status as u32);
        out.print(meaning.as_bytes(), &[]);
        out.print(if is_valid { b" at #\n" } else { b"\n" }, &[address]);
    }

    pub fn print_ending(&self, _: &mut Out) {}

    pub fn stacks(&self) -> [usize; 2] {
        [self.stack_pointer, 0]
    }
}

pub(crate) fn enable_traps(traps_unaligned: bool) {
    // Using the address keeps the handler in the link.
    core::hint::black_box(super::build_id_note());
    if traps_unaligned {
        // SAFETY: this sets the alignment check of SCTLR alone.
        unsafe {
            asm!("mrc p15, 0, {0}, c1, c0, 0", "orr {0}, {0}, #2", "mcr p15, 0, {0}, c1, c0, 0", "isb", out(reg) _)
        };
    }
}

/// Resets the chip.
pub fn reset() -> ! {
    loop {
        if let Some(reset) = crate::board::get().reset {
            reset();
        }
    }
}
