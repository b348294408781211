//! Finds the function that jumped to a bad address. A jump leaves no return address, so without
//! this the stack would blame that function's caller.

use coroner_core::unwind::{AddressSpace, FoundBy, Frame};

use super::Activation;
use crate::code::{Destination, Flow, Listing, Machine, call_returning_to, follow_stub};

/// The address of the jump that led to `stray`, if `caller`'s call did not go there itself.
pub(super) fn find(stray: &Activation, caller: &Frame) -> Option<u64> {
    let (target, pc, registers) = (stray.target(), stray.frame.pc.address(), &stray.frame.registers);
    if caller.found_by != FoundBy::LinkRegister || stray.space.is_code(pc) {
        return None;
    }
    let callee = Machine::new(target, caller.registers)
        .destination(&call_returning_to(target, caller.pc.address())?)
        .filter(|&callee| callee != pc)?;
    let listing = Listing::around(target, follow_stub(target, callee));
    let jumps = listing
        .instructions
        .iter()
        .filter(|instruction| matches!(instruction.flow, Flow::Jump(Destination::Indirect(_))));
    let mut matching = jumps.filter(|jump| Machine::new(target, *registers).destination(jump) == Some(pc));
    matching.next().filter(|_| matching.next().is_none()).map(|jump| jump.address)
}
