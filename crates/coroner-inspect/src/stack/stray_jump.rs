//! Finds the function that jumped to a bad address. A jump leaves no return address, so without
//! this the stack would blame that function's caller.

use coroner_core::unwind::{AddressSpace, FoundBy, Frame};

use super::Activation;
use crate::code::{Destination, Flow, Listing, Machine, call_returning_to, follow_stub};

/// The address of the jump that led to `stray`, if `caller`'s call did not go there itself, and
/// whether another jump of the same function could have done so too.
pub(super) fn find(stray: &Activation, caller: &Frame) -> Option<(u64, bool)> {
    let (target, pc, registers) = (stray.target(), stray.frame.pc.address(), &stray.frame.registers);
    if stray.frame.found_by != FoundBy::Context || stray.space.is_code(pc) {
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
    matching.next().map(|jump| (jump.address, matching.next().is_some()))
}
