//! Cortex-A9. The program's vector table branches to `coroner_undefined`, `coroner_prefetch_abort` and
//! `coroner_data_abort`.

use core::arch::{asm, global_asm};

use coroner_core::serial::{Abort, CORTEX_A_ABORTS};

use crate::common::Failure;
use crate::common::out::Out;
use crate::common::text::texts;

const UNDEFINED: usize = 0;
const PREFETCH_ABORT: usize = 1;
const THUMB: usize = 1 << 5;

texts! {
    NAME = "Undefined\0PrefetchAbort\0DataAbort";
    POINTERS = "  PC : #\n  LR : #\n  SP : #\n";
    REGISTER = "  R% : #\n\0  R%: #\n";
    CPSR = "  CPSR: #\n";
    STATUS = "Fault Status:\n  DFSR: #\n  DFAR: #\n  IFSR: #\n  IFAR: #\nDecoded:\n  -> ";
    ABORT = CORTEX_A_ABORTS;
    ADDRESS = "\n\0 at #\n";
}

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
        out.choose(NAME, self.kind, &[]);
    }

    pub fn print_registers(&self, out: &mut Out, _is_real_fault: bool) {
        out.print(POINTERS, &[self.pc(), self.link, self.stack_pointer]);
        for (number, &value) in self.registers.iter().enumerate() {
            out.choose(REGISTER, (number >= 10).into(), &[number, value]);
        }
        out.print(CPSR, &[self.cpsr]);
        if self.kind == UNDEFINED {
            return;
        }
        let (dfsr, dfar, ifsr, ifar): (usize, usize, usize, usize);
        // SAFETY: reading these has no effect.
        unsafe {
            asm!("mrc p15, 0, {}, c5, c0, 0", "mrc p15, 0, {}, c6, c0, 0", "mrc p15, 0, {}, c5, c0, 1", "mrc p15, 0, {}, c6, c0, 2",
                out(reg) dfsr, out(reg) dfar, out(reg) ifsr, out(reg) ifar);
        }
        out.print(STATUS, &[dfsr, dfar, ifsr, ifar]);
        let (status, address) = if self.kind == PREFETCH_ABORT { (ifsr, ifar) } else { (dfsr, dfar) };
        let abort = Abort::from_status(status as u32);
        out.choose(ABORT, abort as usize, &[]);
        out.choose(ADDRESS, abort.has_address().into(), &[address]);
    }

    pub fn print_ending(&self, _: &mut Out) {}

    pub fn stacks(&self) -> [usize; 2] {
        [self.stack_pointer, 0]
    }
}

pub(crate) fn enable_traps(traps_unaligned: bool) {
    super::link_handler();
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
