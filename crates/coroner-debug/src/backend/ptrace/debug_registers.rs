//! The four breakpoints and watchpoints of an x86-64 processor.

use coroner_inspect::engine::Tid;
use nix::sys::ptrace::{read_user, write_user};
use nix::unistd::Pid;

use super::code::IS_X86;
use crate::Result;
use crate::backend::{Trap, TrapKind};

const COUNT: usize = 4;
/// Where `struct user` has them.
const OFFSET: usize = 848;
const STATUS: usize = 6;
const CONTROL: usize = 7;

/// Each with the trap that it serves, and its own address and size.
#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct DebugRegisters(Vec<(Trap, u64, u64)>);

fn place(number: usize) -> *mut libc::c_void {
    std::ptr::without_provenance_mut(OFFSET + 8 * number)
}

impl DebugRegisters {
    pub fn insert(&mut self, trap: Trap) -> Result {
        if !IS_X86 {
            return Err("hardware breakpoints and watchpoints in a local process need x86-64; use gdbserver".into());
        }
        let (mut pieces, mut address) = (Vec::new(), trap.address);
        let end = address.saturating_add(if trap.kind.is_for_code() { 1 } else { trap.size });
        while address < end && pieces.len() <= COUNT {
            let size =
                [8, 4, 2].into_iter().find(|&size| address.is_multiple_of(size) && size <= end - address).unwrap_or(1);
            pieces.push((trap, address, size));
            address += size;
        }
        self.remove(trap);
        if self.0.len() + pieces.len() > COUNT {
            return Err(format!(
                "the processor has {COUNT} debug registers, for up to 8 aligned bytes each, and {} are free",
                COUNT - self.0.len()
            )
            .into());
        }
        self.0.extend(pieces);
        Ok(())
    }

    pub fn remove(&mut self, trap: Trap) {
        self.0.retain(|&(own, ..)| own != trap);
    }

    pub fn load_into(&self, thread: Tid) -> nix::Result<()> {
        let set = |number, value: u64| write_user(Pid::from_raw(thread.0), place(number), value as _);
        let mut control = 0;
        set(CONTROL, 0)?;
        for (number, &(trap, address, size)) in self.0.iter().enumerate() {
            // There is no watching for reads alone.
            let access = match trap.kind {
                TrapKind::Software | TrapKind::Hardware => 0,
                TrapKind::Write => 1,
                TrapKind::Read | TrapKind::Access => 3,
            };
            control |= 1 << (2 * number) | (access | [0, 1, 3, 2][size.ilog2() as usize] << 2) << (16 + 4 * number);
            set(number, address)?;
        }
        set(CONTROL, control)
    }

    /// The trap that has made `thread` stop.
    pub fn take_hit(&self, thread: Tid) -> Option<Trap> {
        let thread = Some(Pid::from_raw(thread.0)).filter(|_| !self.0.is_empty())?;
        let status = read_user(thread, place(STATUS)).ok()?;
        _ = write_user(thread, place(STATUS), 0);
        let hits = self.0.iter().enumerate().filter(|(number, _)| status >> number & 1 == 1);
        hits.map(|(_, &(trap, ..))| trap).max_by_key(|trap| trap.kind)
    }
}
