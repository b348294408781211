//! STM32F2 and F4: USART1 on PA9 at 115,200 baud, and an LED on PC13.

use super::{Board, Register, wait_a_blink};

const RCC_PLLCFGR: Register = Register(0x4002_3804);
const RCC_CFGR: Register = Register(0x4002_3808);
const RCC_AHB1ENR: Register = Register(0x4002_3830);
const RCC_APB2ENR: Register = Register(0x4002_3844);
const GPIOA_MODER: Register = Register(0x4002_0000);
const GPIOA_AFRH: Register = Register(0x4002_0024);
const GPIOC_MODER: Register = Register(0x4002_0800);
const GPIOC_ODR: Register = Register(0x4002_0814);
const USART_SR: Register = Register(0x4001_1000);
const USART_DR: Register = Register(0x4001_1004);
const USART_BRR: Register = Register(0x4001_1008);
const USART_CR1: Register = Register(0x4001_100c);

const BAUD: u32 = 115_200;
const INTERNAL_HERTZ: u32 = 16_000_000;
const FLASH: [usize; 2] = [0x0800_0000, 1 << 20];
const RAM: [usize; 2] = [0x2000_0000, 128 << 10];

/// An STM32F207xG with a crystal of 25 MHz.
pub const STM32F207: Board = stm32::<25_000_000>([FLASH, RAM, [0, 0]]);
/// An STM32F407xG with a crystal of 8 MHz.
pub const STM32F407: Board = stm32::<8_000_000>([FLASH, RAM, [0x1000_0000, 64 << 10]]);

/// Any STM32F2 or F4 that does not run from PLLR, by the frequency of its crystal and its [`Board::memory`].
pub const fn stm32<const CRYSTAL: u32>(memory: [[usize; 2]; 3]) -> Board {
    Board { prepare: prepare::<CRYSTAL>, put, is_idle, blink: blink::<CRYSTAL>, reset: None, memory }
}

fn processor_hertz(crystal: u32, clocks: u32, pll: u32) -> u32 {
    let source = match clocks >> 2 & 3 {
        0 => INTERNAL_HERTZ,
        1 => crystal,
        _ => {
            let input = if pll >> 22 & 1 == 1 { crystal } else { INTERNAL_HERTZ };
            (input / (pll & 63).max(1)).wrapping_mul(pll >> 6 & 511) / (2 + 2 * (pll >> 16 & 3))
        }
    };
    // The prescaler goes from 2 to 512, but skips 32.
    let prescaler = clocks >> 4 & 15;
    source >> (prescaler.saturating_sub(7) + u32::from(prescaler >= 12))
}

fn baud_divisor(processor: u32, clocks: u32) -> u32 {
    ((processor >> (clocks >> 13 & 7).saturating_sub(3)) + BAUD / 2) / BAUD
}

#[inline(never)]
fn running_hertz(crystal: u32) -> u32 {
    processor_hertz(crystal, RCC_CFGR.read(), RCC_PLLCFGR.read())
}

extern "C" fn prepare<const CRYSTAL: u32>() {
    const UE_TE: u32 = 1 << 13 | 1 << 3;
    RCC_AHB1ENR.change(0, 0b101);
    RCC_APB2ENR.change(0, 1 << 4);
    // This also gives the clocks the few cycles that they need to arrive.
    let divisor = baud_divisor(running_hertz(CRYSTAL), RCC_CFGR.read());
    if USART_CR1.read() & UE_TE != UE_TE {
        GPIOA_AFRH.change(15 << 4, 7 << 4);
        GPIOA_MODER.change(3 << 18, 2 << 18);
        USART_BRR.write(divisor);
        USART_CR1.write(UE_TE);
    }
}

extern "C" fn put(byte: u8) {
    USART_DR.write(byte.into());
}

extern "C" fn is_idle() -> bool {
    const TC: u32 = 1 << 6;
    USART_SR.read() & TC != 0
}

extern "C" fn blink<const CRYSTAL: u32>() {
    GPIOC_MODER.change(3 << 26, 1 << 26);
    GPIOC_ODR.write(GPIOC_ODR.read() ^ 1 << 13);
    wait_a_blink(running_hertz(CRYSTAL));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_baud_rate_follows_the_running_clock() {
        let pll = |m: u32, n: u32, is_from_crystal: u32| m | n << 6 | is_from_crystal << 22;
        let (from_pll, half_speed_bus) = (2 << 2, 4 << 13);
        for (crystal, clocks, pll, hertz, divisor) in [
            (8_000_000, 0, 0x2400_3010, 16_000_000, 139),
            (8_000_000, 1 << 2, 0, 8_000_000, 69),
            (8_000_000, from_pll | half_speed_bus, pll(8, 336, 1), 168_000_000, 729),
            (25_000_000, from_pll | half_speed_bus, pll(25, 240, 1), 120_000_000, 521),
            (25_000_000, from_pll | 8 << 4, pll(16, 336, 0) | 1 << 16, 42_000_000, 365),
            (8_000_000, 12 << 4, 0, 250_000, 2),
        ] {
            assert_eq!((processor_hertz(crystal, clocks, pll), baud_divisor(hertz, clocks)), (hertz, divisor));
        }
    }
}
