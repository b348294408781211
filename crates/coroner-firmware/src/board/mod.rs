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
    #[inline(never)]
    fn has(&self, address: usize) -> bool {
        self.memory.iter().any(|&[start, size]| address.wrapping_sub(start) < size)
    }

    /// `None` unless both ends are in memory. The low bits of `address` are ignored.
    #[inline(always)]
    pub(crate) fn words<const COUNT: usize>(&self, address: usize) -> Option<&'static [usize; COUNT]> {
        let address = address & !3;
        let is_there = self.has(address) && (COUNT == 1 || self.has(address.wrapping_add(4 * COUNT - 1)));
        // SAFETY: the board says that this is memory, and nothing else runs while the handler does.
        if is_there { unsafe { (address as *const [usize; COUNT]).as_ref() } } else { None }
    }

    /// 0 outside memory. It is a word, to save widening it.
    #[inline(never)]
    pub(crate) fn byte(&self, address: usize) -> usize {
        // SAFETY: the board says that this is memory.
        if self.has(address) { unsafe { (address as *const u8).read_volatile().into() } } else { 0 }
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
