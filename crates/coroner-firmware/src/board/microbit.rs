//! The first BBC micro:bit, an nRF51822: the serial line to its USB chip, and the top left LED.

use super::{Board, Register, wait_a_blink};

const STARTTX: Register = Register(0x4000_2008);
const TXDRDY: Register = Register(0x4000_211c);
const ENABLE: Register = Register(0x4000_2500);
const PSELTXD: Register = Register(0x4000_250c);
const TXD: Register = Register(0x4000_251c);
const BAUDRATE: Register = Register(0x4000_2524);
const GPIO_OUT: Register = Register(0x5000_0504);
const GPIO_DIRSET: Register = Register(0x5000_0518);

/// The first BBC micro:bit.
pub const MICROBIT: Board =
    Board { prepare, put, is_idle, blink, reset: None, memory: [[0, 256 << 10], [0x2000_0000, 16 << 10], [0, 0]] };

extern "C" fn prepare() {
    const ENABLED: u32 = 4;
    const BAUD_115200: u32 = 0x01d7_e000;
    if ENABLE.read() != ENABLED {
        GPIO_OUT.change(0, 1 << 24);
        GPIO_DIRSET.write(1 << 24);
        PSELTXD.write(24);
        BAUDRATE.write(BAUD_115200);
        ENABLE.write(ENABLED);
    }
    STARTTX.write(1);
    // The event is clear after a reset, and after most drivers. Let any byte finish, and then set it.
    (0..1000).for_each(|turn| _ = core::hint::black_box(turn));
    TXDRDY.write(1);
}

extern "C" fn put(byte: u8) {
    TXDRDY.write(0);
    TXD.write(byte.into());
}

extern "C" fn is_idle() -> bool {
    TXDRDY.read() != 0
}

extern "C" fn blink() {
    const COLUMN: u32 = 1 << 4;
    const ROW: u32 = 1 << 13;
    GPIO_DIRSET.write(COLUMN | ROW);
    GPIO_OUT.write(GPIO_OUT.read() & !COLUMN ^ ROW);
    wait_a_blink(16_000_000);
}
