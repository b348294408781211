//! Recovers an argument that the callee has overwritten, from the caller's record of the call.

use coroner_core::Register;
use gimli::{Operation, UnitOffset};

use super::Missing;
use super::location::Evaluator;
use crate::debuginfo::CallSite;
use crate::debuginfo::dwarf::{Expression, UnitRef};
use crate::stack::{Activation, tail_call};

/// The register that an entry value asks for, with the type to read it as.
pub(super) fn register_of(expression: Expression, unit: UnitRef) -> Option<(Register, UnitOffset)> {
    let mut operations = expression.operations(unit.encoding());
    let (register, base_type) = match operations.next().ok()?? {
        Operation::Register { register } => (register, UnitOffset(0)),
        Operation::RegisterOffset { register, offset: 0, base_type } => (register, base_type),
        _ => return None,
    };
    operations.next().ok()?.is_none().then_some((Register(register.0), base_type))
}

/// The value of the argument that `choose` picks from the call that started `callee`.
pub(super) fn passed<'t>(
    callee: &Activation<'t>,
    depth: usize,
    choose: impl Fn(CallSite<'t>) -> Option<Expression>,
) -> Result<u64, Missing> {
    let find = || {
        let caller = callee.caller()?;
        let site = caller.call_site()?;
        let argument = choose(site)?;
        let evaluator = Evaluator { activation: &caller, unit: site.die.unit, depth: depth + 1 };
        // With an unseen tail call in between, the record would be of another function's arguments.
        let is_this_call = match site.callee().filter(|called| called.die.tag() == gimli::DW_TAG_subprogram) {
            Some(called) => callee.runs(called),
            None => {
                let entry = callee.target().module_at(callee.lookup)?.process_address(callee.function()?.entry()?);
                evaluator.number(site.target()?) == Ok(entry)
            }
        };
        (is_this_call && !tail_call::may_have_reentered(callee)).then(|| evaluator.number(argument).ok())?
    };
    find().ok_or(Missing::OptimizedOut)
}
