//! What the C libraries lack for having no other Rust code around them.

/// Only a bug leads here. The handler survives the trap and goes on with the next part of its report.
#[panic_handler]
fn on_panic(_: &core::panic::PanicInfo) -> ! {
    crate::arch::trap()
}

/// The compiler calls these two, and a freestanding program need not have them. The names are local
/// to the library's one object, so they displace nobody's.
#[cfg(not(feature = "linux"))]
mod memory_functions {
    core::arch::global_asm!(
        ".pushsection .text.coroner_memory_functions, \"ax\", %progbits; .balign 4",
        concat!("memset: ", jump_instruction!(), " {}"),
        concat!("memcpy: ", jump_instruction!(), " {}"),
        ".popsection",
        sym fill,
        sym copy,
    );

    unsafe extern "C" fn fill(to: *mut u8, byte: i32, size: usize) -> *mut u8 {
        // SAFETY: as for `memset`. Volatile keeps the loop from becoming a call of that.
        (0..size).for_each(|index| unsafe { to.add(index).write_volatile(byte as u8) });
        to
    }

    unsafe extern "C" fn copy(to: *mut u8, from: *const u8, size: usize) -> *mut u8 {
        // SAFETY: as for `memcpy`, and volatile for the same reason.
        (0..size).for_each(|index| unsafe { to.add(index).write_volatile(*from.add(index)) });
        to
    }
}
