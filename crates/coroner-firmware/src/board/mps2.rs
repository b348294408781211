//! Arm's MPS2 boards: UART0 and the first user LED.

use super::{Board, Register, wait_a_blink};

const HERTZ: u32 = 25_000_000;

/// AN500, with a Cortex-M7.
pub const MPS2_AN500: Board = mps2::<0x4000_4000, 0x4002_8000>(0, 0x2000_0000, [0, 0]);
/// AN505, with a Cortex-M33 in the secure state.
pub const MPS2_AN505: Board = mps2::<0x5020_0000, 0x5030_2000>(0x1000_0000, 0x3800_0000, [0x2800_0000, 4 << 20]);

const fn mps2<const UART: usize, const LEDS: usize>(code: usize, ram: usize, non_secure_ram: [usize; 2]) -> Board {
    let memory = [[code, 4 << 20], [ram, 4 << 20], non_secure_ram];
    Board {
        prepare: prepare::<UART>,
        put: put::<UART>,
        is_idle: is_idle::<UART>,
        blink: blink::<LEDS>,
        reset: None,
        memory,
    }
}

extern "C" fn prepare<const UART: usize>() {
    let (control, divisor) = (Register(UART + 8), Register(UART + 16));
    if control.read() & 1 == 0 {
        divisor.write(HERTZ / 115_200);
        control.change(0, 1);
    }
}

extern "C" fn put<const UART: usize>(byte: u8) {
    Register(UART).write(byte.into());
}

extern "C" fn is_idle<const UART: usize>() -> bool {
    Register(UART + 4).read() & 1 == 0
}

extern "C" fn blink<const LEDS: usize>() {
    Register(LEDS).write(Register(LEDS).read() ^ 1);
    wait_a_blink(HERTZ);
}
