//! Where a variable will be whenever the program is at one instruction.

use coroner_core::unwind::Frame;
use coroner_core::{Register, Registers};
use gimli::{Operation, constants as dw};

use super::formula::{Formula, Operator, Scalar};
use crate::debuginfo::dwarf::{Expression, UnitRef};
use crate::stack::Activation;
use crate::{FileAddress, Variable};

pub(super) enum Home {
    Memory(Formula),
    /// The bits of the value itself.
    Computed(Formula),
}

/// `None` if it takes more than a formula can say.
pub(super) fn home_of(activation: &Activation, variable: &Variable) -> Option<Home> {
    let (_, _, here) = activation.debug_info()?;
    run(activation, variable.die.unit, variable.location_at(here.0)?, true)
}

fn frame_address(activation: &Activation) -> Option<Formula> {
    // With one register known, only a rule that is based on it has an answer. Two answers show that it is a sum.
    let with = |register, value| {
        let mut registers = Registers::default();
        registers.set(register, Some(value));
        Frame::new(activation.lookup, registers).cfa(&*activation.space).map(|found| found.wrapping_sub(value))
    };
    activation.arch().registers().find_map(|(register, _)| {
        let offset = with(register, 0x1000).filter(|&offset| Some(offset) == with(register, 0x2008))?;
        Some(Formula::Register(register).plus(offset))
    })
}

fn run(activation: &Activation, unit: UnitRef, expression: Expression, may_use_base: bool) -> Option<Home> {
    let (module, _, here) = activation.debug_info()?;
    let register = |number: gimli::Register| {
        activation.arch().registers().nth(number.0.into()).map(|_| Formula::Register(Register(number.0)))
    };
    let relocated = |address| Formula::Constant(module.process_address(FileAddress(address)));
    let (mut stack, mut operations) = (Vec::<Formula>::new(), expression.operations(unit.encoding()));
    let mut is_computed = false;
    for _ in 0..32 {
        let Some(operation) = operations.next().ok()? else {
            return stack.pop().map(if is_computed { Home::Computed } else { Home::Memory });
        };
        let mut binary = |operator| {
            let right = stack.pop()?;
            Some(Formula::binary(operator, Scalar::WORD, stack.pop()?, right))
        };
        is_computed = matches!(operation, Operation::Register { .. } | Operation::StackValue);
        let top = match operation {
            Operation::Register { register: number } => register(number)?,
            Operation::RegisterOffset { register: number, offset, base_type } if base_type.0 == 0 => {
                register(number)?.plus(offset as u64)
            }
            Operation::FrameOffset { offset } if may_use_base => {
                let function = activation.function()?.die;
                let base = run(activation, function.unit, function.location_at(dw::DW_AT_frame_base, here.0)?, false)?;
                let (Home::Memory(base) | Home::Computed(base)) = base;
                base.plus(offset as u64)
            }
            Operation::CallFrameCFA => frame_address(activation)?,
            Operation::Address { address } => relocated(address),
            Operation::AddressIndex { index } => relocated(unit.indexed_address(index)?),
            Operation::UnsignedConstant { value } => Formula::Constant(value),
            Operation::SignedConstant { value } => Formula::Constant(value as u64),
            Operation::Plus => binary(Operator::Add)?,
            Operation::Minus => binary(Operator::Subtract)?,
            Operation::Mul => binary(Operator::Multiply)?,
            Operation::And => binary(Operator::And)?,
            Operation::PlusConstant { value } => stack.pop()?.plus(value),
            Operation::Deref { size, space: false, base_type } if base_type.0 == 0 => {
                Formula::Load(Scalar::Unsigned(size), stack.pop()?.into())
            }
            Operation::StackValue => stack.pop()?,
            _ => return None,
        };
        stack.push(top);
    }
    None
}
