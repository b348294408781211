#![no_std]
#![no_main]

use coroner_firmware::{Config, board};

coroner_firmware::use_board!(board::STM32F407);

struct Sensor {
    reading: u32,
}

#[inline(never)]
fn read(sensor: *const Sensor) -> u32 {
    unsafe { (*sensor).reading }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    coroner_firmware::init(&Config::DEFAULT);
    loop {
        core::hint::black_box(read(core::hint::black_box(0xcccc_cccc_usize as *const Sensor)));
    }
}
