//! A fault handler for Cortex-M and Cortex-A. It sends a dump over a serial line, from which
//! `coroner monitor` or `coroner report` makes a full report.
//!
//! Name the board with [`use_board!`], and call [`init`] early. `examples/firmware` has projects to copy.

#![cfg_attr(not(test), no_std)]
#![cfg_attr(not(test), deny(clippy::indexing_slicing, clippy::unwrap_used, clippy::expect_used, clippy::panic))]
// On a host, the portable parts are built for their tests and lints.
#![cfg_attr(not(target_arch = "arm"), allow(dead_code))]

mod arch;
pub mod board;
#[cfg(feature = "standalone")]
mod c_api;
mod common;

pub use arch::reset;
pub use board::Board;
pub use common::config::{Config, Thread};
pub use common::kept::Kept;

use common::{Failure, config};

/// Turns on the separate fault handlers and the traps. A fault before this gives a dump too, with the defaults.
pub fn init(config: &'static Config) {
    config::set(config);
    arch::enable_traps(config.traps_unaligned);
}

/// Ends the program with a dump that has this message and the place of the call.
#[track_caller]
pub fn fail(message: &str) -> ! {
    let place = core::panic::Location::caller();
    arch::raise(&Failure::panic(message, place.file(), place.line()))
}

/// A fault to cause on purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[repr(u32)]
pub enum TestFault {
    /// A Cortex-M0 or Cortex-A9 has no instruction that divides, and takes the next instead.
    DivideByZero = 0,
    /// An undefined instruction.
    UndefinedInstruction = 1,
    /// A write to 0xCCCCCCCC.
    BadAddress = 2,
    /// A load of two words from an odd address, which faults even without the trap.
    UnalignedAccess = 3,
}

/// Causes a fault. It returns if the chip lets that pass.
#[inline(never)]
pub fn trigger(fault: TestFault) {
    arch::trigger(fault as u32);
}

/// A message with arguments would need the formatting machinery, so only its place is given.
#[cfg(all(feature = "panic-handler", not(feature = "standalone"), target_os = "none"))]
#[panic_handler]
fn on_panic(info: &core::panic::PanicInfo) -> ! {
    let (file, line) = info.location().map_or(("", 0), |place| (place.file(), place.line()));
    arch::raise(&Failure::panic(info.message().as_str().unwrap_or_default(), file, line))
}
