//! What the handler needs of a board. A new one is a [`Board`] and its four small functions.

mod microbit;
mod mps2;
mod stm32;
mod zynq;

pub use microbit::MICROBIT;
pub use mps2::{MPS2_AN500, MPS2_AN505};
pub use stm32::{STM32F207, STM32F407, stm32};
pub use zynq::ZYNQ;

/// A serial port, an LED and a memory map.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Board {
    /// Makes the port ready to send, from reset if need be.
    pub prepare: extern "C" fn(),
    /// Starts to send a byte, without waiting.
    pub put: extern "C" fn(u8),
    /// Whether the last byte has been sent.
    pub is_idle: extern "C" fn() -> bool,
    /// Toggles the LED, and waits about 250 ms.
    pub blink: extern "C" fn(),
    /// Resets a Cortex-A, which has no standard way to do so.
    pub reset: Option<extern "C" fn()>,
    /// The start and size of flash and RAM. The handler reads nothing else.
    pub memory: [[usize; 2]; 3],
}

/// Names the [`Board`] that the program runs on. Use it once.
#[macro_export]
macro_rules! use_board {
    ($board:expr) => {
        #[unsafe(export_name = "coroner_board")]
        static CORONER_BOARD: $crate::Board = $board;
    };
}

pub(crate) fn get() -> &'static Board {
    unsafe extern "C" {
        safe static coroner_board: Board;
    }
    &coroner_board
}

impl Board {
    /// `None` unless `address` is aligned and in memory.
    pub(crate) fn word(&self, address: usize) -> Option<usize> {
        let is_there =
            address.is_multiple_of(4) && self.memory.iter().any(|&[start, size]| address.wrapping_sub(start) < size);
        // SAFETY: the board says that this is memory.
        is_there.then(|| unsafe { (address as *const u32).read_volatile() } as usize)
    }

    /// 0 outside memory.
    pub(crate) fn byte(&self, address: usize) -> u8 {
        (self.word(address & !3).unwrap_or(0) >> (address % 4 * 8)) as u8
    }
}

/// The address of a hardware register that exists on the chip whose code names it.
#[derive(Clone, Copy)]
pub(crate) struct Register(pub usize);

impl Register {
    #[inline(always)]
    pub fn read(self) -> u32 {
        // SAFETY: see the type.
        unsafe { (self.0 as *const u32).read_volatile() }
    }

    #[inline(always)]
    pub fn write(self, value: u32) {
        // SAFETY: see the type.
        unsafe { (self.0 as *mut u32).write_volatile(value) }
    }

    #[inline(always)]
    pub fn change(self, clear: u32, set: u32) {
        self.write(self.read() & !clear | set);
    }
}

/// Waits about a quarter of a second on a processor of this speed.
fn wait_a_blink(hertz: u32) {
    const CYCLES_A_TURN: u32 = 8;
    (0..hertz / 4 / CYCLES_A_TURN).for_each(|turn| _ = core::hint::black_box(turn));
}
