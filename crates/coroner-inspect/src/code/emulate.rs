//! Runs a few instructions on paper, without changing the target.

use coroner_core::{Memory, Register, Registers};

use super::{Destination, Effect, Flow, Instruction, SCRATCH, decode_at};
use crate::Target;

const MAX_STUB_STEPS: usize = 5;
const MAX_GETTER_STEPS: usize = 256;
/// An address that no process has mapped.
const IMAGINARY_STACK: u64 = 1 << 62;

pub(crate) struct Machine<'t> {
    target: &'t Target,
    registers: Registers,
    scratch: Option<u64>,
    /// What has been stored, by address, the latest last.
    stores: Vec<(u64, Option<u64>)>,
}

impl<'t> Machine<'t> {
    pub fn new(target: &'t Target, registers: Registers) -> Self {
        Self { target, registers, scratch: None, stores: Vec::new() }
    }

    fn get(&self, register: Register) -> Option<u64> {
        if register == SCRATCH { self.scratch } else { self.registers.get(register) }
    }

    fn apply(&mut self, effect: &Effect) {
        let evaluate = |linear: &super::Linear| linear.evaluate(|register| self.get(register));
        let value = match effect {
            Effect::Set { value, width, .. } => evaluate(value).map(|value| width.apply(value)),
            Effect::Multiply { left, right, .. } => {
                self.get(*left).zip(self.get(*right)).map(|(left, right)| left.wrapping_mul(right))
            }
            Effect::Load { address, width, .. } => evaluate(address).and_then(|address| {
                let stored = self.stores.iter().rfind(|&&(place, _)| place == address).map(|&(_, value)| value);
                stored
                    .unwrap_or_else(|| self.target.read_uint(address, width.bytes.into()))
                    .map(|value| width.apply(value))
            }),
            Effect::Store { address, value, .. } => {
                let store = evaluate(address).map(|address| (address, value.as_ref().and_then(evaluate)));
                return self.stores.extend(store);
            }
            Effect::RoundDown { .. } | Effect::Clobber(_) => None,
        };
        match effect.written() {
            Some(SCRATCH) => self.scratch = value,
            Some(register) => self.registers.set(register, value),
            None => {}
        }
    }

    /// The value that `instruction` works on in `register`, which it may first load from memory.
    pub fn operand(&mut self, instruction: &Instruction, register: Register) -> Option<u64> {
        instruction
            .effects
            .iter()
            .take_while(|effect| effect.written() == Some(SCRATCH))
            .for_each(|effect| self.apply(effect));
        self.get(register)
    }

    /// Where a call or jump goes.
    pub fn destination(&mut self, instruction: &Instruction) -> Option<u64> {
        match instruction.flow {
            Flow::Call(Destination::Direct(address)) | Flow::Jump(Destination::Direct(address)) => Some(address),
            Flow::Call(Destination::Indirect(register)) | Flow::Jump(Destination::Indirect(register)) => {
                self.operand(instruction, register)
            }
            _ => None,
        }
    }

    /// Runs from `address` to the first instruction that changes the flow, and returns that one.
    fn run_straight(&mut self, mut address: u64, budget: &mut usize) -> Option<Instruction> {
        loop {
            *budget = budget.checked_sub(1)?;
            let instruction = decode_at(self.target, address)?;
            if instruction.flow != Flow::Next {
                return Some(instruction);
            }
            instruction.effects.iter().for_each(|effect| self.apply(effect));
            address = instruction.end();
        }
    }

    /// x86-64 calls and returns move the stack pointer.
    fn move_stack(&mut self, distance: i64) {
        let (arch, pointer) = (self.target.arch(), self.target.arch().stack_pointer());
        if arch.link_register().is_none() {
            self.registers.set(pointer, self.get(pointer).map(|top| top.wrapping_add_signed(distance)));
        }
    }
}

/// Where a procedure linkage table stub at `address` leads, or `address` if it is no stub.
pub(crate) fn follow_stub(target: &Target, address: u64) -> u64 {
    if target.symbol_at(address).is_some_and(|(found, offset)| offset == 0 && found.symbol.size > 0) {
        return address;
    }
    let mut machine = Machine::new(target, Registers::default());
    let jump = machine
        .run_straight(address, &mut MAX_STUB_STEPS.clone())
        .filter(|last| matches!(last.flow, Flow::Jump(Destination::Indirect(_))));
    jump.and_then(|jump| machine.destination(&jump)).unwrap_or(address)
}

/// What the function at `entry` returns for one argument, if it takes no decision on the way.
pub(crate) fn call_getter(target: &Target, entry: u64, argument: u64) -> Option<u64> {
    let arch = target.arch();
    let mut machine = Machine::new(target, Registers::default());
    machine.registers.set(arch.stack_pointer(), Some(IMAGINARY_STACK));
    machine.registers.set(*arch.argument_registers().first()?, Some(argument));
    let (mut next, mut returns, mut budget) = (entry, Vec::new(), MAX_GETTER_STEPS);
    loop {
        let instruction = machine.run_straight(next, &mut budget)?;
        next = match instruction.flow {
            Flow::Return if returns.is_empty() => return machine.get(arch.return_value_register()),
            Flow::Return => {
                machine.move_stack(8);
                returns.pop()?
            }
            Flow::Call(_) => {
                let callee = machine.destination(&instruction)?;
                machine.move_stack(-8);
                returns.push(instruction.end());
                callee
            }
            _ => machine.destination(&instruction)?,
        };
    }
}
