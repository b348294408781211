use crate::Register;

/// The general-purpose registers of one frame. Each is either known or not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Registers {
    values: [u64; Self::COUNT],
    known: u32,
}

impl Registers {
    /// Every architecture numbers its general-purpose registers below this.
    pub(crate) const COUNT: usize = 32;

    /// The value of `register`, if it is known.
    pub fn get(&self, register: Register) -> Option<u64> {
        let value = *self.values.get(usize::from(register.0))?;
        (self.known >> register.0 & 1 == 1).then_some(value)
    }

    /// Sets or forgets `register`. Registers that are not general-purpose are ignored.
    pub fn set(&mut self, register: Register, value: Option<u64>) {
        if let Some(slot) = self.values.get_mut(usize::from(register.0)) {
            *slot = value.unwrap_or(0);
            self.known = self.known & !(1 << register.0) | u32::from(value.is_some()) << register.0;
        }
    }

    /// Forgets every register whose bit is clear in `mask`.
    pub(crate) fn retain(&mut self, mask: u32) {
        self.known &= mask;
    }
}
