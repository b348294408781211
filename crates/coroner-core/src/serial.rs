//! What a chip's dump and its reader must agree on. `docs/firmware.md` gives the format.

pub use crate::arch::PROCESS_STACK_POINTER;

/// The first line of a dump.
pub const BEGIN: &str = "=== CRASH DUMP BEGIN ===";
/// The last.
pub const END: &str = "=== CRASH DUMP END ===";
/// The checksum of no text.
pub const EMPTY_CHECKSUM: u16 = 0xffff;

/// Adds a byte to a CRC-16/CCITT-FALSE.
#[inline]
pub fn add_to_checksum(checksum: u16, byte: u8) -> u16 {
    let mixed = checksum >> 8 ^ u16::from(byte);
    let mixed = mixed ^ mixed >> 4;
    checksum << 8 ^ mixed << 12 ^ mixed << 5 ^ mixed
}

/// The line of a dump for each of [`cortex_m_bits`], from the lowest, with NUL between them.
/// `#` stands for the address that the bit vouches for.
pub const CORTEX_M_BITS: &str = "\
\x20 -> FORCED: Escalated to HardFault\n\0\
\x20 -> DEBUGEVT: Breakpoint\n\0\
\x20 -> VECTTBL: Vector table read error\n\0\
\x20 -> IACCVIOL: Instruction access violation\n\0\
\x20 -> DACCVIOL: Data access violation\n\0\0\
\x20 -> MUNSTKERR: MPU error in unstacking\n\0\
\x20 -> MSTKERR: MPU error in stacking\n\0\
\x20 -> MLSPERR: MPU error in lazy FP stacking\n\0\0\
\x20 -> MMARVALID: MMFAR = #\n\0\
\x20 -> IBUSERR: Instruction bus error\n\0\
\x20 -> PRECISERR: Precise data bus error\n\0\
\x20 -> IMPRECISERR: Imprecise data bus error\n\0\
\x20 -> UNSTKERR: Bus error in unstacking\n\0\
\x20 -> STKERR: Bus error in stacking\n\0\
\x20 -> LSPERR: Bus error in lazy FP stacking\n\0\0\
\x20 -> BFARVALID: BFAR = #\n\0\
\x20 -> UNDEFINSTR: Undefined instruction\n\0\
\x20 -> INVSTATE: Not in Thumb state\n\0\
\x20 -> INVPC: Invalid EXC_RETURN\n\0\
\x20 -> NOCP: Coprocessor is off\n\0\
\x20 -> STKOF: Stack limit\n\0\0\0\0\
\x20 -> UNALIGNED: Unaligned access\n\0\
\x20 -> DIVBYZERO: Divide by zero\n";

/// The bit of CFSR for a stack that has reached its limit register.
pub const STKOF: u32 = 1 << 20;
/// The bits of CFSR that say that the exception frame could not be written: MSTKERR, STKERR and STKOF.
pub const STACKING_ERRORS: u32 = 1 << 4 | 1 << 12 | STKOF;

/// Where the bits whose address is in BFAR start.
pub const FIRST_BUS_FAULT_BIT: usize = 3 + 8;

/// The three bits of HFSR, and above them those of CFSR.
#[inline]
pub fn cortex_m_bits(cfsr: u32, hfsr: u32) -> u32 {
    cfsr << 3 | hfsr.rotate_left(2) & 3 | hfsr << 1 & 4
}

/// Why a Cortex-A aborted.
#[derive(Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs, reason = "`CORTEX_A_ABORTS` names them")]
pub enum Abort {
    Alignment,
    CacheMaintenance,
    Translation,
    AccessFlag,
    Domain,
    Permission,
    External,
    TableWalk,
    Parity,
    Asynchronous,
    Breakpoint,
    Unknown,
}

/// The meaning of each [`Abort`], with NUL between them.
pub const CORTEX_A_ABORTS: &str = "Alignment fault\0Cache maintenance fault\0Translation fault\0Access flag fault\0\
Domain fault\0Permission fault\0Synchronous external abort\0External abort in a table walk\0\
Synchronous parity error\0Asynchronous abort\0Breakpoint\0Unknown status";

impl Abort {
    /// From DFSR or IFSR, in the short-descriptor format.
    #[inline]
    pub fn from_status(status: u32) -> Self {
        match status & 0xf | status >> 6 & 0x10 {
            0b00001 => Self::Alignment,
            0b00010 => Self::Breakpoint,
            0b00100 => Self::CacheMaintenance,
            0b00101 | 0b00111 => Self::Translation,
            0b00011 | 0b00110 => Self::AccessFlag,
            0b01001 | 0b01011 => Self::Domain,
            0b01101 | 0b01111 => Self::Permission,
            0b01000 => Self::External,
            0b01100 | 0b01110 => Self::TableWalk,
            0b11001 | 0b11100 | 0b11110 => Self::Parity,
            0b10110 | 0b11000 => Self::Asynchronous,
            _ => Self::Unknown,
        }
    }

    /// Whether DFAR or IFAR is valid.
    #[inline]
    pub fn has_address(self) -> bool {
        !matches!(self, Self::Asynchronous | Self::Breakpoint | Self::Unknown)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checksum_has_the_standard_check_value() {
        assert_eq!(b"123456789".iter().copied().fold(EMPTY_CHECKSUM, add_to_checksum), 0x29b1);
    }

    #[test]
    fn every_defined_bit_is_decoded() {
        let lines: [&str; 29] = core::array::from_fn(|index| CORTEX_M_BITS.split('\0').nth(index).unwrap());
        let line = |cfsr, hfsr| lines[cortex_m_bits(cfsr, hfsr).ilog2() as usize];
        assert_eq!((0..26).filter(|bit| !line(1 << bit, 0).is_empty()).map(|bit| 1 << bit).sum::<u32>(), 0x031f_bfbb);
        for (line, name) in [
            (line(0, 2), "VECTTBL"),
            (line(0, 1 << 30), "FORCED"),
            (line(0, 1 << 31), "DEBUGEVT"),
            (line(1 << 25, 0), "DIVBYZERO"),
        ] {
            assert!(line.contains(name));
        }
    }
}
