//! Firmware of many faults. The emulator's loader picks one, by writing to `scenario`.

#![no_std]
#![no_main]
#![allow(non_upper_case_globals)]

use core::arch::{asm, naked_asm};
use core::hint::black_box;
use core::mem::MaybeUninit;

use coroner_firmware::{Config, TestFault, Thread, board};

coroner_firmware::use_board!(board::STM32F407);

#[unsafe(no_mangle)]
#[unsafe(link_section = ".uninit.scenario")]
static mut scenario: MaybeUninit<u8> = MaybeUninit::uninit();
static mut STACK: [u64; 128] = [0; 128];
static CONFIG: Config = Config::DEFAULT.threads(threads).stack_bytes(512);

fn chosen() -> u8 {
    unsafe { (&raw const scenario).cast::<u8>().read_volatile() }
}

extern "C" fn threads(index: u32, thread: &mut Thread) -> bool {
    thread.set_name(c"led");
    (thread.id, thread.stack_base, thread.stack_size) = (1, &raw const STACK as usize, 1024);
    index == 0 && chosen() == b't'
}

#[repr(C)]
struct Sensor {
    reading: u32,
    next: *const Sensor,
}

#[inline(never)]
fn next_reading(sensor: &Sensor) -> u32 {
    unsafe { (*black_box(sensor).next).reading }
}

#[inline(never)]
fn undefined() {
    unsafe { asm!("udf #1") };
    black_box(());
}

#[inline(never)]
fn recurse(depth: u32) -> u32 {
    let own = black_box([depth; 8]);
    if black_box(true) { recurse(depth + 1) + black_box(own)[0] } else { 0 }
}

#[cortex_m_rt::exception]
fn SVCall() {
    undefined();
    black_box(());
}

extern "C" fn led_thread() {
    undefined();
    black_box(1);
}

#[unsafe(naked)]
extern "C" fn switch_to(_top: usize, _entry: extern "C" fn()) {
    naked_asm!("msr psp, r0; movs r0, #2; msr control, r0; isb; movs r0, #0; mvns r0, r0; mov lr, r0; bx r1")
}

#[inline(never)]
fn run() {
    match chosen() {
        b'd' => coroner_firmware::trigger(TestFault::DivideByZero),
        b'm' => coroner_firmware::trigger(TestFault::UnalignedAccess),
        b'a' => _ = black_box(next_reading(black_box(&Sensor { reading: 1, next: 0xcccc_ccc0_usize as _ }))),
        b'c' => unsafe { core::mem::transmute::<usize, extern "C" fn()>(black_box(0))() },
        b'o' => _ = black_box(recurse(0)),
        b'p' => assert!(black_box(false), "out of range"), // panic
        b'i' => unsafe { asm!("svc 0") },
        #[cfg(target_abi = "eabihf")]
        b'F' => unsafe { asm!("vmov.f32 s0, #1.0", "svc 0", out("s0") _) },
        b't' => switch_to(&raw const STACK as usize + 1024, led_thread),
        _ => undefined(),
    }
    black_box(());
}

#[cortex_m_rt::entry]
fn main() -> ! {
    if chosen() != b'e' {
        coroner_firmware::init(&CONFIG);
    }
    loop {
        run();
    }
}
