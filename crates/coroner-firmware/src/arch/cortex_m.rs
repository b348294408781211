//! Cortex-M0 to M33.

use coroner_core::serial::{STACKING_ERRORS, for_each_cortex_m_bit};

use crate::board::{self, Register};
use crate::common::Failure;
use crate::common::out::Out;

const ICSR: Register = Register(0xe000_ed04);
const AIRCR: Register = Register(0xe000_ed0c);
const CCR: Register = Register(0xe000_ed14);
const SHCSR: Register = Register(0xe000_ed24);
const CFSR: Register = Register(0xe000_ed28);
const HFSR: Register = Register(0xe000_ed2c);
const MMFAR: Register = Register(0xe000_ed34);
const BFAR: Register = Register(0xe000_ed38);
const FPCCR: Register = Register(0xe000_ef34);
const FORCED: u32 = 1 << 30;

// Each handler has cortex-m-rt's name and CMSIS's. Only Thumb-1 is used, so that it suits every core.
#[cfg(target_arch = "arm")]
core::arch::global_asm!(
    ".pushsection .text.coroner_fault_entry, \"ax\", %progbits",
    ".irp name, coroner_fault_entry, HardFault, MemoryManagement, BusFault, UsageFault, SecureFault, \
        HardFault_Handler, MemManage_Handler, BusFault_Handler, UsageFault_Handler, SecureFault_Handler",
    ".globl \\name; .type \\name, %function; .thumb_func; \\name:",
    ".endr",
    "cpsid i",
    // FAULTMASK also turns the MPU off, so that a guard page can be read.
    ".if {is_mainline}; cpsid f; .endif",
    ".if {has_stack_limit}; movs r0, #0; msr msplim, r0; .endif",
    "mrs r0, msp; mrs r1, psp",
    "ldr r2, ={stack} + {size}; mov sp, r2",
    "push {{r0, r1, r2, lr}}",
    "mov r0, r8; mov r1, r9; mov r2, r10; mov r3, r11",
    "push {{r0-r3}}; push {{r4-r7}}",
    "mov r0, sp; bl {handle}",
    ".ltorg; .popsection",
    is_mainline = const !cfg!(baseline) as u8,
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
    padding: usize,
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
    if cfg!(stack_limit) && entry.exc_return & 0x20 == 0 {
        // Leaving the secure state pushes ten more words first.
        start = start.wrapping_add(40);
    }
    let is_whole = status[0] as u32 & STACKING_ERRORS == 0
        && board::get().word(start).is_some()
        && board::get().word(start.wrapping_add(28)).is_some();
    // SAFETY: both ends of the frame are readable.
    let frame = is_whole.then(|| unsafe { &*(start as *const [usize; 8]) });
    let size = frame.map_or(0, |frame| if has_floats { 104 } else { 32 } + (frame[7] >> 7 & 4));
    crate::common::dump(&Fault { entry, frame, stack_pointer: start.wrapping_add(size), status })
}

impl Fault<'_> {
    pub fn failure(&self) -> Option<&Failure> {
        self.frame.and_then(|frame| super::failure_at(frame[6], frame[0]))
    }

    pub fn print_name(&self, out: &mut Out) {
        let name: &[u8] = match if cfg!(baseline) { 3 } else { ICSR.read() & 0x1ff } {
            4 => b"MemManage\n",
            5 => b"BusFault\n",
            6 => b"UsageFault\n",
            7 if cfg!(stack_limit) => b"SecureFault\n",
            _ if self.status[1] as u32 & FORCED != 0 => b"HardFault (FORCED)\n",
            _ => b"HardFault\n",
        };
        out.print(name, &[]);
    }

    pub fn print_registers(&self, out: &mut Out, is_real_fault: bool) {
        out.print(b"Registers:\n", &[]);
        if let Some(frame) = self.frame {
            out.print(b"  PC : #\n  LR : #\n", &[frame[6], frame[5]]);
        }
        out.print(b"  SP : #\n", &[self.stack_pointer]);
        if let Some(frame) = self.frame {
            out.print(b"  R0 : #\n  R1 : #\n  R2 : #\n  R3 : #\n  R12: #\n", frame);
            out.print(b"  xPSR: #\n", &[frame[7]]);
        }
        let names =
            b"  R4 : #\n  R5 : #\n  R6 : #\n  R7 : #\n  R8 : #\n  R9 : #\n  R10: #\n  R11: #\n  MSP: #\n  PSP: #\n";
        out.print(names, &self.entry.registers);
        if is_real_fault && !cfg!(baseline) {
            out.print(b"Fault Status:\n  CFSR: #\n  HFSR: #\n  MMFAR: #\n  BFAR: #\nDecoded:\n", &self.status);
            for_each_cortex_m_bit(self.status[0] as u32, self.status[1] as u32, |bit, line| {
                out.print(b"  -> ", &[]);
                out.print(line, &[if bit < 8 { self.status[2] } else { self.status[3] }]);
            });
        }
    }

    pub fn print_ending(&self, out: &mut Out) {
        out.print(b"EXC_RETURN: #\n", &[self.entry.exc_return]);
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
    const SEPARATE_HANDLERS: u32 = 7 << 16;
    // Using the address keeps the handler in the link.
    core::hint::black_box(super::build_id_note());
    if !cfg!(baseline) {
        SHCSR.change(0, SEPARATE_HANDLERS);
        CCR.change(0, DIV_0_TRP | if traps_unaligned { UNALIGN_TRP } else { 0 });
        barrier();
    }
}

/// Resets the chip.
pub fn reset() -> ! {
    const KEY_AND_SYSRESETREQ: u32 = 0x05fa_0004;
    barrier();
    AIRCR.change(0xffff_0000, KEY_AND_SYSRESETREQ);
    loop {
        barrier();
    }
}
