//! The DWARF expressions in call frame information.

use gimli::{Encoding, EndianSlice, Evaluation, EvaluationResult, EvaluationStorage, Format};
use gimli::{LittleEndian, Location, Piece, Reader, Value};

use crate::{Memory, Register, Registers};

const MAX_OPERATIONS: u32 = 1000;

struct Inline;

impl<R: Reader> EvaluationStorage<R> for Inline {
    type Stack = [Value; 16];
    type ExpressionStack = [(R, R); 0];
    type Result = [Piece<R>; 1];
}

pub(super) fn evaluate(bytes: &[u8], cfa: Option<u64>, registers: &Registers, memory: &impl Memory) -> Option<u64> {
    let encoding = Encoding { address_size: 8, format: Format::Dwarf32, version: 4 };
    let mut evaluation = Evaluation::<_, Inline>::new_in(EndianSlice::new(bytes, LittleEndian), encoding);
    evaluation.set_max_iterations(MAX_OPERATIONS);
    if let Some(cfa) = cfa {
        evaluation.set_initial_value(cfa);
    }
    let mut state = evaluation.evaluate();
    loop {
        state = match state.ok()? {
            EvaluationResult::Complete => break,
            EvaluationResult::RequiresMemory { address, size, .. } => {
                evaluation.resume_with_memory(Value::Generic(memory.read_uint(address, size.into())?))
            }
            EvaluationResult::RequiresRegister { register, .. } => {
                evaluation.resume_with_register(Value::Generic(registers.get(Register(register.0))?))
            }
            _ => return None,
        };
    }
    match evaluation.as_result().first()?.location {
        Location::Address { address } => Some(address),
        Location::Register { register } => registers.get(Register(register.0)),
        Location::Value { value } => value.to_u64(u64::MAX).ok(),
        _ => None,
    }
}
