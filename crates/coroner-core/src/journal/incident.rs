use core::mem::offset_of;

use super::layout::IncidentSlot;
use super::{VERSION, word};
use crate::unwind::Frame;
use crate::{Memory, Register, Registers, Signal, SignalInfo};

/// The crash or panic that the runtime is reporting.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Incident {
    /// The address of the journal.
    pub journal: u64,
    /// The thread that it happened in.
    pub thread_id: u32,
    /// That thread's thread pointer.
    pub thread_pointer: u64,
    /// `None` for a panic.
    pub signal: Option<SignalInfo>,
    /// The signal with which the program's own handler ended it after `signal`.
    pub final_signal: Option<Signal>,
    /// Where the thread was.
    pub frame: Frame,
    /// The flags register, where there is one.
    pub flags: Option<u64>,
    /// The address of the saved floating-point registers.
    pub vector_registers: Option<u64>,
}

impl Incident {
    /// Reads the [`IncidentSlot`] at `address`, if it is of this version.
    pub fn read(memory: &dyn Memory, address: u64) -> Option<Self> {
        let field = |offset| word(memory, address, offset);
        let nonzero = |offset| field(offset).map(|value| Some(value).filter(|&value| value != 0));
        field(offset_of!(IncidentSlot, version)).filter(|&version| version == u64::from(VERSION))?;
        let mut info = [0; 24];
        memory.read(address.checked_add(offset_of!(IncidentSlot, signal_info) as u64)?, &mut info)?;
        let (known, mut registers) = (field(offset_of!(IncidentSlot, known))?, Registers::default());
        for number in (0..Registers::COUNT).filter(|number| known >> number & 1 == 1) {
            registers.set(Register(number as u16), field(offset_of!(IncidentSlot, registers) + number * 8));
        }
        Some(Self {
            journal: field(offset_of!(IncidentSlot, journal))?,
            thread_id: field(offset_of!(IncidentSlot, thread_id))? as u32,
            thread_pointer: field(offset_of!(IncidentSlot, thread_pointer))?,
            signal: SignalInfo::parse(&info).filter(|info| info.signal.0 != 0),
            final_signal: nonzero(offset_of!(IncidentSlot, final_signal))?.map(|number| Signal(number as i32)),
            frame: Frame::new(field(offset_of!(IncidentSlot, pc))?, registers),
            flags: nonzero(offset_of!(IncidentSlot, flags))?,
            vector_registers: nonzero(offset_of!(IncidentSlot, vector_registers))?,
        })
    }
}
