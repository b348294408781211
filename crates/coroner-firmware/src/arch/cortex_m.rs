//! Cortex-M0 to M33.

use coroner_core::serial::{CORTEX_M_BITS, FIRST_BUS_FAULT_BIT, STACKING_ERRORS, STKOF, cortex_m_bits};

use crate::board::{self, Register};
use crate::common::Failure;
use crate::common::out::Out;
use crate::common::text::texts;

const ICSR: Register = Register(0xe000_ed04);
const AIRCR: Register = Register(0xe000_ed0c);
const CCR: Register = Register(0xe000_ed14);
const SHCSR: Register = Register(0xe000_ed24);
const CFSR: Register = Register(0xe000_ed28);
const HFSR: Register = Register(0xe000_ed2c);
const MMFAR: Register = Register(0xe000_ed34);
const BFAR: Register = Register(0xe000_ed38);
const MPU_CTRL: Register = Register(0xe000_ed94);
const FPCCR: Register = Register(0xe000_ef34);
const FORCED: u32 = 1 << 30;

texts! {
    NAME = "HardFault\0HardFault (FORCED)\0MemManage\0BusFault\0UsageFault\0SecureFault";
    POINTERS = "  PC : #\n  LR : #\n  SP : #\n";
    STACKED = "  R0 : #\n  R1 : #\n  R2 : #\n  R3 : #\n  R12: #\n~  xPSR: #\n";
    STACK_POINTER = "  SP : #\n";
    SAVED = "  R4 : #\n  R5 : #\n  R6 : #\n  R7 : #\n  R8 : #\n  R9 : #\n  R10: #\n  R11: #\n  MSP: #\n  PSP: #\n";
    STATUS = "Fault Status:\n  CFSR: #\n  HFSR: #\n  MMFAR: #\n  BFAR: #\nDecoded:\n";
    BIT = CORTEX_M_BITS;
    EXC_RETURN = "EXC_RETURN: #\n";
}

// Each handler has cortex-m-rt's name and CMSIS's.
#[cfg(target_arch = "arm")]
core::arch::global_asm!(
    ".pushsection .text.coroner_fault_entry, \"ax\", %progbits",
    ".irp name, coroner_fault_entry, HardFault, MemoryManagement, BusFault, UsageFault, SecureFault, \
        HardFault_Handler, MemManage_Handler, BusFault_Handler, UsageFault_Handler, SecureFault_Handler",
    ".globl \\name; .type \\name, %function; .thumb_func; \\name:",
    ".endr",
    ".if {is_mainline}; cpsid if; .else; cpsid i; .endif",
    ".if {has_stack_limit}; mrs r3, msplim; tst lr, #4; it ne; mrsne r3, psplim; .endif",
".if {is_v8}; movs r0, #0; msr msplim, r0; .endif",
    "mrs r0, msp; mrs r1, psp",
    // Secure code that handles a fault of non-secure code takes that state's pointers, and its choice of stack.
    ".if {has_stack_limit}; and r2, lr, #0x41; cmp r2, #1; bne 2f",
    ".inst.w 0xf3ef8088, 0xf3ef8189, 0xf3ef8294", // mrs r0, msp_ns; mrs r1, psp_ns; mrs r2, control_ns
    "and r2, r2, lr, lsr #2; lsrs r2, #1; bfi lr, r2, #2, #1; mvn r3, #0; 2: ; .endif",
    "ldr r2, ={stack} + {size}; mov sp, r2",
    "push {{r0, r1, r3, lr}}",
    ".if {is_mainline}; push {{r4-r11}}; .else",
    "mov r0, r8; mov r1, r9; mov r2, r10; mov r3, r11; push {{r0-r3}}; push {{r4-r7}}",
    ".endif",
    "mov r0, sp; bl {handle}",
    ".ltorg; .popsection",
    is_mainline = const !cfg!(baseline) as u8,
    is_v8 = const cfg!(v8) as u8,
    has_stack_limit = const cfg!(stack_limit) as u8,
    stack = sym super::STACK,
    size = const super::STACK_SIZE,
    handle = sym handle,
);

/// What the entry pushes.
#[repr(C)]
struct Entry {
    /// r4 to r11, MSP and PSP.
    registers: [usize; 10],
    /// Of the stack that was in use, where the processor has one.
    stack_limit: usize,
    exc_return: usize,
}

pub(crate) struct Fault<'a> {
    entry: &'a Entry,
    /// r0 to r3, r12, lr, pc and xPSR, if the processor managed to push them.
    frame: Option<&'a [usize; 8]>,
    /// As it was before the exception.
    stack_pointer: usize,
    /// CFSR, HFSR, MMFAR and BFAR.
    status: [usize; 4],
}

extern "C" fn handle(entry: &Entry) -> ! {
    // So that a guard page can be read. FAULTMASK alone does not do that if HFNMIENA is set.
    MPU_CTRL.write(0);
    let mut status = [0; 4];
    if !cfg!(baseline) {
        // The addresses are read first: their valid bits vouch for them only if they are still set afterwards.
        let (mmfar, bfar) = (MMFAR.read() as usize, BFAR.read() as usize);
        status = [CFSR.read() as usize, HFSR.read() as usize, mmfar, bfar];
    }
    if cfg!(has_fpu) {
        // Or the first use of the FPU would complete a lazy stacking, on a stack that may be broken.
        FPCCR.change(1, 0);
    }
    let (is_on_process_stack, has_floats) = (entry.exc_return & 4 != 0, entry.exc_return & 0x10 == 0);
    let mut start = if is_on_process_stack { entry.registers[9] } else { entry.registers[8] };
    // If an instruction would have crossed the limit, the frame may still have had room.
    let errors =
        if cfg!(stack_limit) && start > entry.stack_limit { STACKING_ERRORS & !STKOF } else { STACKING_ERRORS };
    if cfg!(stack_limit) && entry.exc_return & 0x20 == 0 {
        // Leaving the secure state pushes ten more words first.
        start = start.wrapping_add(40);
    }
    let frame = if status[0] as u32 & errors == 0 { board::get().words(start) } else { None };
    // With FPCCR.TS, secure code has s16 to s31 pushed as well.
    let has_all_floats = cfg!(all(stack_limit, has_fpu)) && entry.exc_return & 0x40 != 0 && FPCCR.read() >> 26 & 1 == 1;
    let float_frame_size = if has_all_floats { 168 } else { 104 };
    let size =
        frame.map_or(0, |frame: &[usize; 8]| if has_floats { float_frame_size } else { 32 } + (frame[7] >> 7 & 4));
    crate::common::dump(&Fault { entry, frame, stack_pointer: start.wrapping_add(size), status })
}

impl Fault<'_> {
    pub fn failure(&self) -> Option<&Failure> {
        self.frame.and_then(|frame| super::failure_at(frame[6], frame[0]))
    }

    pub fn print_name(&self, out: &mut Out) {
        const HARD_FAULT: u32 = 3;
        let number = if cfg!(baseline) { HARD_FAULT } else { ICSR.read() & 0x1ff };
        let index = match number {
            4..=7 => number - 2,
            _ => u32::from(self.status[1] as u32 & FORCED != 0),
        };
        out.choose(NAME, index as usize, &[]);
    }

    pub fn print_registers(&self, out: &mut Out, is_real_fault: bool) {
        match self.frame {
            Some(frame) => {
                out.print(POINTERS, &[frame[6], frame[5], self.stack_pointer]);
                out.print(STACKED, frame);
            }
            None => out.print(STACK_POINTER, &[self.stack_pointer]),
        }
        out.print(SAVED, &self.entry.registers);
        if is_real_fault && !cfg!(baseline) {
            out.print(STATUS, &self.status);
            let bits = cortex_m_bits(self.status[0] as u32, self.status[1] as u32);
            for index in 0..BIT.entry_count {
                if bits >> index & 1 == 1 {
                    out.choose(
                        BIT,
                        index,
                        if index < FIRST_BUS_FAULT_BIT { &self.status[2..] } else { &self.status[3..] },
                    );
                }
            }
        }
    }

    pub fn print_ending(&self, out: &mut Out) {
        out.print(EXC_RETURN, core::slice::from_ref(&self.entry.exc_return));
    }

    /// Where the stacks to dump start, or 0. A handler that faults may have interrupted a thread.
    pub fn stacks(&self) -> [usize; 2] {
        let is_in_handler = self.entry.exc_return & 8 == 0;
        [self.stack_pointer, if is_in_handler { self.entry.registers[9] } else { 0 }]
    }
}

fn barrier() {
    #[cfg(target_arch = "arm")]
    // SAFETY: barriers only wait.
    unsafe {
        core::arch::asm!("dsb", "isb");
    }
}

pub(crate) fn enable_traps(traps_unaligned: bool) {
    const UNALIGN_TRP: u32 = 1 << 3;
    const DIV_0_TRP: u32 = 1 << 4;
    const SEPARATE_HANDLERS: u32 = if cfg!(stack_limit) { 15 } else { 7 } << 16;
    super::link_handler();
    if !cfg!(baseline) {
        SHCSR.change(0, SEPARATE_HANDLERS);
        CCR.change(0, DIV_0_TRP | if traps_unaligned { UNALIGN_TRP } else { 0 });
        barrier();
    }
}

/// Resets the chip.
#[inline(always)]
pub fn reset() -> ! {
    const KEY_AND_SYSRESETREQ: u32 = 0x05fa_0004;
    barrier();
    AIRCR.write(KEY_AND_SYSRESETREQ);
    barrier();
    loop {
        core::hint::spin_loop();
    }
}
