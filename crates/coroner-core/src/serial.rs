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

/// A Cortex-M's fault bits, a line each: a byte of 64 plus the bit's number, then its name and meaning.
/// HFSR counts from 32. `#` stands for the address that the bit vouches for.
pub const CORTEX_M_BITS: &[u8] = b"\
\x7eFORCED: Escalated to HardFault\n\
\x61VECTTBL: Vector table read error\n\
\x7fDEBUGEVT: Breakpoint\n\
\x40IACCVIOL: Instruction access violation\n\
\x41DACCVIOL: Data access violation\n\
\x43MUNSTKERR: MPU error in unstacking\n\
\x44MSTKERR: MPU error in stacking\n\
\x45MLSPERR: MPU error in lazy FP stacking\n\
\x47MMARVALID: MMFAR = #\n\
\x48IBUSERR: Instruction bus error\n\
\x49PRECISERR: Precise data bus error\n\
\x4aIMPRECISERR: Imprecise data bus error\n\
\x4bUNSTKERR: Bus error in unstacking\n\
\x4cSTKERR: Bus error in stacking\n\
\x4dLSPERR: Bus error in lazy FP stacking\n\
\x4fBFARVALID: BFAR = #\n\
\x50UNDEFINSTR: Undefined instruction\n\
\x51INVSTATE: Not in Thumb state\n\
\x52INVPC: Invalid EXC_RETURN\n\
\x53NOCP: Coprocessor is off\n\
\x54STKOF: Stack limit\n\
\x58UNALIGNED: Unaligned access\n\
\x59DIVBYZERO: Divide by zero\n";

/// The bits of CFSR that say that the exception frame could not be written: MSTKERR, STKERR and STKOF.
pub const STACKING_ERRORS: u32 = 1 << 4 | 1 << 12 | 1 << 20;

/// Calls `visit` with the number and the line, ending included, of each bit that is set.
#[inline]
pub fn for_each_cortex_m_bit(cfsr: u32, hfsr: u32, mut visit: impl FnMut(u8, &'static [u8])) {
    for line in CORTEX_M_BITS.split_inclusive(|&byte| byte == b'\n') {
        if let [code, text @ ..] = line
            && if code & 32 == 0 { cfsr } else { hfsr } >> (code & 31) & 1 == 1
        {
            visit(code & 63, text);
        }
    }
}

/// What a Cortex-A's DFSR or IFSR says, in the short-descriptor format, and whether the address
/// register is then valid.
pub fn cortex_a_status(status: u32) -> (&'static str, bool) {
    match status & 0xf | status >> 6 & 0x10 {
        0b00001 => ("Alignment fault", true),
        0b00010 => ("Breakpoint", false),
        0b00100 => ("Cache maintenance fault", true),
        0b00101 | 0b00111 => ("Translation fault", true),
        0b00011 | 0b00110 => ("Access flag fault", true),
        0b01001 | 0b01011 => ("Domain fault", true),
        0b01101 | 0b01111 => ("Permission fault", true),
        0b01000 => ("Synchronous external abort", true),
        0b01100 | 0b01110 => ("External abort in a table walk", true),
        0b11001 | 0b11100 | 0b11110 => ("Synchronous parity error", true),
        0b10110 | 0b11000 => ("Asynchronous abort", false),
        _ => ("Unknown status", false),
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
        let mut seen = 0u64;
        for_each_cortex_m_bit(!0, !0, |bit, _| seen |= 1 << bit);
        assert_eq!(seen, 0xc000_0002_031f_bfbb);
    }
}
