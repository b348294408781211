//! Each system's exceptions, as the signal that Linux would have sent.

use coroner_core::{Signal, SignalInfo};
use minidump::system_info::Os;
use minidump::{MinidumpException, MinidumpSystemInfo};
use serde::{Deserialize, Serialize};

const SI_TKILL: i32 = -6;
const WINDOWS_STACK_OVERFLOW: u32 = 0xc000_00fd;

/// An exception of Windows or macOS, under its own name.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ForeignException {
    pub name: String,
    pub code: u32,
}

impl ForeignException {
    pub fn is_stack_overflow(&self) -> bool {
        self.code == WINDOWS_STACK_OVERFLOW
    }
}

/// No signal if the dump was asked for, without a crash.
pub(super) fn translate(
    exception: &MinidumpException,
    system: &MinidumpSystemInfo,
    pid: u32,
) -> (Option<SignalInfo>, Option<ForeignException>) {
    let record = &exception.raw.exception_record;
    let (code, address) = (record.exception_code, exception.get_crash_address(system.os, system.cpu));
    let signal = match (system.os, code) {
        (Os::Linux | Os::Android, 1..=64) => {
            let (signal, detail) = (code as i32, record.exception_flags as i32);
            // A minidump has no sender. That of `raise` and `abort` is the process itself.
            let payload = if detail == SI_TKILL { pid.into() } else { address };
            let bytes = [u64::from(code), detail as u32 as u64, payload].map(u64::to_le_bytes);
            let mut info = SignalInfo::parse(bytes.as_flattened()).unwrap_or(SignalInfo::new(Signal(signal)));
            info.sender = info.sender.filter(|_| detail == SI_TKILL);
            // Older writers leave the code out, and 0 would mean that the signal was sent.
            if detail == 0 && info.signal.is_crash() {
                (info.code, info.address) =
                    (None, Some(address).filter(|_| matches!(info.signal, Signal::SEGV | Signal::BUS)));
            }
            return (Some(info), None);
        }
        (Os::Linux | Os::Android, _) | (_, 0 | 0xffff_ffff | 0x0517_a7ed | 0x4350_7378) => return (None, None),
        (Os::Windows, 0xc000_0005 | 0x8000_0001 | WINDOWS_STACK_OVERFLOW) | (Os::MacOs | Os::Ios, 1) => Signal::SEGV,
        (Os::Windows, 0xc000_0006 | 0x8000_0002) => Signal::BUS,
        (Os::Windows, 0xc000_001d | 0xc000_0096) | (Os::MacOs | Os::Ios, 2) => Signal::ILL,
        (Os::Windows, 0xc000_008d..=0xc000_0095) | (Os::MacOs | Os::Ios, 3) => Signal::FPE,
        (Os::Windows, 0x8000_0003) | (Os::MacOs | Os::Ios, 6) => Signal::TRAP,
        _ => Signal::ABRT,
    };
    let mut info = SignalInfo::new(signal);
    // Windows gives all ones for an address that is not canonical.
    info.address = Some(address).filter(|&address| matches!(signal, Signal::SEGV | Signal::BUS) && address != u64::MAX);
    (Some(info), Some(ForeignException { name: exception.get_crash_reason(system.os, system.cpu).to_string(), code }))
}
