//! The functions of `include/coroner_firmware.h`, which documents them.

use crate::common::Failure;
use crate::{Config, Kept, arch};

#[cfg(board = "stm32f207")]
crate::use_board!(crate::board::STM32F207);
#[cfg(board = "stm32f407")]
crate::use_board!(crate::board::STM32F407);
#[cfg(board = "microbit")]
crate::use_board!(crate::board::MICROBIT);
#[cfg(board = "mps2-an500")]
crate::use_board!(crate::board::MPS2_AN500);
#[cfg(board = "mps2-an505")]
crate::use_board!(crate::board::MPS2_AN505);
#[cfg(board = "zynq")]
crate::use_board!(crate::board::ZYNQ);

#[unsafe(no_mangle)]
extern "C" fn coroner_firmware_init(config: Option<&'static Config>) {
    crate::init(config.unwrap_or(&Config::DEFAULT));
}

#[unsafe(no_mangle)]
extern "C" fn coroner_firmware_fail(is_assertion: usize, message: usize, file: usize, line: usize) -> ! {
    arch::raise(&Failure { is_assertion, details: [message, usize::MAX, file, usize::MAX, line] })
}

#[unsafe(no_mangle)]
extern "C" fn coroner_firmware_trigger(fault: u32) {
    arch::trigger(fault);
}

#[unsafe(no_mangle)]
extern "C" fn coroner_firmware_reset() -> ! {
    arch::reset()
}

#[unsafe(no_mangle)]
extern "C" fn coroner_firmware_send_kept(kept: Option<&Kept>) -> bool {
    kept.is_some_and(|kept| kept.send())
}

// The compiler calls these, and firmware need not have a C library. The names are local to the one object.
#[cfg(target_arch = "arm")]
core::arch::global_asm!(
    ".pushsection .text.coroner_clear, \"ax\", %progbits; .balign 4",
    ".irp name, __aeabi_memclr4, __aeabi_memclr8; .type \\name, %function; \\name:",
    ".endr",
    "movs r2, #0; 2: subs r1, #1; bcc 3f; strb r2, [r0, r1]; b 2b; 3: bx lr",
    ".popsection; .pushsection .text.coroner_copy, \"ax\", %progbits; .balign 4",
    ".irp name, __aeabi_memcpy, __aeabi_memcpy4; .type \\name, %function; \\name:",
    ".endr",
    "2: subs r2, #1; bcc 3f; ldrb r3, [r1, r2]; strb r3, [r0, r2]; b 2b; 3: bx lr",
    ".popsection",
);

/// Nothing leads here, as a test of the library proves, but the compiler insists.
#[cfg(target_os = "none")]
#[panic_handler]
fn on_panic(_: &core::panic::PanicInfo) -> ! {
    arch::reset()
}
