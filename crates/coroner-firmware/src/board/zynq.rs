//! Zynq-7000: UART1, whose pins and 100 MHz clock the boot loader has set up, and an LED on MIO7.

use super::{Board, Register, wait_a_blink};

const CONTROL: Register = Register(0xe000_1000);
const MODE: Register = Register(0xe000_1004);
const BAUD_GENERATOR: Register = Register(0xe000_1018);
const STATUS: Register = Register(0xe000_102c);
const FIFO: Register = Register(0xe000_1030);
const BAUD_DIVIDER: Register = Register(0xe000_1034);
const GPIO_DATA: Register = Register(0xe000_a040);
const GPIO_DIRECTION: Register = Register(0xe000_a204);
const GPIO_OUTPUT_ENABLE: Register = Register(0xe000_a208);
const SLCR_UNLOCK: Register = Register(0xf800_0008);
const PSS_RST_CTRL: Register = Register(0xf800_0200);

/// A Zynq-7000 whose 512 MiB of DDR are all mapped at their own addresses.
pub const ZYNQ: Board =
    Board { prepare, put, is_idle, blink, reset: Some(reset), memory: [[1 << 20, 511 << 20], [0, 0], [0, 0]] };

extern "C" fn prepare() {
    const TX_ENABLE: u32 = 1 << 4;
    const TX_DISABLE: u32 = 1 << 5;
    const NO_PARITY: u32 = 1 << 5;
    if CONTROL.read() & (TX_ENABLE | TX_DISABLE) != TX_ENABLE {
        MODE.write(NO_PARITY);
        BAUD_GENERATOR.write(124);
        BAUD_DIVIDER.write(6);
        CONTROL.change(TX_DISABLE, TX_ENABLE);
    }
}

extern "C" fn put(byte: u8) {
    FIFO.write(byte.into());
}

extern "C" fn is_idle() -> bool {
    const EMPTY: u32 = 1 << 3;
    const ACTIVE: u32 = 1 << 11;
    STATUS.read() & (EMPTY | ACTIVE) == EMPTY
}

extern "C" fn blink() {
    const LED: u32 = 1 << 7;
    GPIO_DIRECTION.change(0, LED);
    GPIO_OUTPUT_ENABLE.change(0, LED);
    GPIO_DATA.write(GPIO_DATA.read() ^ LED);
    wait_a_blink(650_000_000);
}

extern "C" fn reset() {
    SLCR_UNLOCK.write(0xdf0d);
    PSS_RST_CTRL.write(1);
}
