//! Evaluates DWARF location expressions in a frame.

use coroner_core::unwind::ProgramCounter;
use coroner_core::{Memory, Register};
use gimli::{EvaluationResult, Location, Operation, Piece, UnitOffset, ValueType, constants as dw};

use super::{MAX_VALUE_SIZE, Missing, Storage, entry_value};
use crate::bytes::uint;
use crate::debuginfo::dwarf::{AttributeValue, Die, Expression, Slice, UnitRef};
use crate::debuginfo::image::dynamic;
use crate::debuginfo::types::constant;
use crate::stack::Activation;
use crate::{FileAddress, Module, Type, Variable};

/// Frame bases and entry values lead to further expressions, in this frame or its callers.
const MAX_NESTING: usize = 24;
const MAX_OPERATIONS: u32 = 10_000;
const MALFORMED: Missing = Missing::Unavailable("unsupported location");

pub(super) fn of_variable<'t>(
    activation: &Activation<'t>,
    variable: &Variable<'t>,
    depth: usize,
) -> Result<Storage<'t>, Missing> {
    if let Some(address) = exported_address(activation, variable) {
        return Ok(Storage::Memory(address));
    }
    let storage = of_entry(activation, variable.die, depth)?;
    match storage {
        Storage::Memory(address) if is_before_its_store(activation, variable, address) => {
            Err(Missing::Unavailable("not stored yet"))
        }
        storage => Ok(storage),
    }
}

/// The executable's copy of a library's variable takes the place of the library's own, and a
/// variable that is only declared here has no location but its symbol.
fn exported_address(activation: &Activation, variable: &Variable) -> Option<u64> {
    let name = variable.exported_name().filter(|_| !variable.is_thread_local())?;
    let (target, home) = (activation.target(), activation.target().module_at(activation.lookup)?);
    let exports = |module: &Module| module.debug_info().and_then(|info| dynamic::exports(info.binary(), name));
    let is_own = || variable.is_defined() || home.debug_info().is_some_and(|info| info.symbol_named(name).is_some());
    let replaces = |executable: &&Module| {
        executable.debug_info().is_some_and(|info| info.symbol_named(name).is_some())
            && exports(executable) != Some(false)
            && (exports(home) != Some(false) || !is_own())
    };
    let executable = target.executable().filter(|_| !home.is_executable()).filter(replaces);
    executable.into_iter().chain((!variable.is_defined()).then_some(home)).find_map(|module| {
        let symbol =
            module.debug_info()?.symbol_named(name).filter(|symbol| !symbol.is_local || std::ptr::eq(module, home))?;
        match symbol.kind {
            crate::debuginfo::image::SymbolKind::ThreadLocal => {
                target.thread_local_block(activation.thread, module)?.checked_add(symbol.address)
            }
            _ => Some(module.process_address(FileAddress(symbol.address))),
        }
    })
}

/// Unoptimised code describes its variables as on the stack even in the prologue that puts them
/// there, which is where a stack overflow strikes.
fn is_before_its_store(activation: &Activation, variable: &Variable, address: u64) -> bool {
    let in_prologue = || {
        let (_, info, here) = activation.debug_info()?;
        let (line, cfa) = (info.line_at(here)?, activation.cfa()?);
        let is_in_frame = (cfa.saturating_sub(MAX_VALUE_SIZE << 8)..cfa).contains(&address)
            && activation.target().module_at(address).is_none();
        let code = activation.function()?.die.ranges().first()?.clone();
        // All of a function that a macro defines has one line.
        let body = || info.dwarf()?.units_at(code.start).find_map(|unit| unit.prologue_end(&code));
        Some(
            is_in_frame
                && line == info.line_at(FileAddress(code.start))?
                && body().is_none_or(|(start, _)| here.0 < start),
        )
    };
    matches!(activation.frame.pc, ProgramCounter::Exact(_))
        && variable.has_fixed_location()
        && in_prologue() == Some(true)
}

pub(super) fn of_entry<'t>(activation: &Activation<'t>, die: Die<'t>, depth: usize) -> Result<Storage<'t>, Missing> {
    let (_, _, here) = activation.debug_info().ok_or(Missing::OptimizedOut)?;
    if let Some(expression) = die.location_at(dw::DW_AT_location, here.0) {
        return Evaluator { activation, unit: die.unit, depth }.storage(expression);
    }
    let holder = die.holder(dw::DW_AT_const_value).ok_or(Missing::OptimizedOut)?;
    Ok(match holder.raw_attribute(dw::DW_AT_const_value).ok_or(MALFORMED)? {
        AttributeValue::Block(bytes) => Storage::from_bytes(&bytes),
        AttributeValue::Data16(value) => Storage::from_bytes(&value.to_le_bytes()),
        AttributeValue::Sdata(value) => Storage::from_bytes(&i128::from(value).to_le_bytes()),
        other => match constant(other) {
            Some(value) => Storage::from_bytes(&u128::from(value).to_le_bytes()),
            None => Storage::from_bytes(&[holder.string(dw::DW_AT_const_value).ok_or(MALFORMED)?, &[0]].concat()),
        },
    })
}

/// The length of an array whose bound is computed at run time.
pub(super) fn array_length<'t>(activation: &std::rc::Rc<Activation<'t>>, array: Type<'t>) -> Option<u64> {
    let dimension = array.dimension()?;
    let bound = |name| match dimension.reference(name) {
        Some(die) => super::Value::new(activation, Type::of(die), of_entry(activation, die, 0).ok()?).as_integer().ok(),
        None => Evaluator { activation, unit: dimension.unit, depth: 0 }.number(dimension.expression(name)?).ok(),
    };
    bound(dw::DW_AT_count).or_else(|| bound(dw::DW_AT_upper_bound).map(|last| last.wrapping_add(1)))
}

#[derive(Clone, Copy)]
pub(crate) struct Evaluator<'a, 't> {
    pub activation: &'a Activation<'t>,
    pub unit: UnitRef<'t>,
    pub depth: usize,
}

impl<'t> Evaluator<'_, 't> {
    pub fn storage(self, expression: Expression) -> Result<Storage<'t>, Missing> {
        let pieces = self.run(expression)?;
        if let [Piece { size_in_bits: None, location, .. }] = &pieces[..] {
            return self.locate(location);
        }
        let mut bits: Vec<Option<bool>> = Vec::new();
        for piece in &pieces {
            let (skipped, size) = (piece.bit_offset.unwrap_or(0), piece.size_in_bits.ok_or(MALFORMED)?);
            if size.saturating_add(skipped).saturating_add(bits.len() as u64) > MAX_VALUE_SIZE {
                return Err(Missing::Unavailable("too large"));
            }
            let storage = self.locate(&piece.location).unwrap_or_else(Storage::Missing);
            let byte = |index: u64| match &storage {
                Storage::Memory(address) => {
                    self.activation.target().read_uint(address.wrapping_add(index), 1).map(|byte| byte as u8)
                }
                Storage::Bytes(bytes) => *bytes.get(index as usize)?,
                _ => None,
            };
            bits.extend((skipped..skipped + size).map(|bit| Some(byte(bit / 8)? >> (bit % 8) & 1 == 1)));
        }
        let byte = |bits: &[Option<bool>]| bits.iter().rev().try_fold(0, |byte, &bit| Some(byte << 1 | u8::from(bit?)));
        if bits.iter().all(Option::is_none) {
            Err(Missing::OptimizedOut)
        } else {
            Ok(Storage::Bytes(bits.chunks(8).map(byte).collect()))
        }
    }

    /// Evaluates an expression that computes a value or an address, as opposed to naming a place.
    pub fn number(self, expression: Expression) -> Result<u64, Missing> {
        match self.storage(expression)? {
            Storage::Memory(address) => Ok(address),
            Storage::Bytes(bytes) => {
                Ok(uint(&bytes.iter().take(8).copied().collect::<Option<Vec<_>>>().ok_or(Missing::OptimizedOut)?))
            }
            _ => Err(Missing::OptimizedOut),
        }
    }

    fn locate(self, location: &Location<Slice>) -> Result<Storage<'t>, Missing> {
        Ok(match *location {
            Location::Empty => return Err(Missing::OptimizedOut),
            Location::Address { address } => Storage::Memory(address),
            Location::Register { register } => Storage::from_bytes(&self.register(Register(register.0))?),
            Location::Bytes { value } => Storage::from_bytes(&value),
            Location::Value { value: gimli::Value::F32(value) } => Storage::from_bytes(&value.to_le_bytes()),
            Location::Value { value: gimli::Value::F64(value) } => Storage::from_bytes(&value.to_le_bytes()),
            Location::Value { value } => Storage::from_number(value.to_u64(u64::MAX).map_err(|_| MALFORMED)?),
            Location::ImplicitPointer { value, byte_offset } => {
                Storage::ImplicitPointer(self.unit.die_in_file(value).ok_or(Missing::OptimizedOut)?, byte_offset as u64)
            }
        })
    }

    fn register(self, register: Register) -> Result<Vec<u8>, Missing> {
        let activation = self.activation;
        let vector = || {
            activation.thread.vector_register(activation.arch(), register).filter(|_| activation.has_vector_registers)
        };
        let general = activation.register(register).map(|value| value.to_le_bytes().to_vec());
        general.or_else(|| vector().map(<[u8]>::to_vec)).ok_or(Missing::OptimizedOut)
    }

    /// A call's argument may be one typed value with no `DW_OP_stack_value`. That is evaluated as an address, which
    /// must be an integer.
    fn is_bare_value(self, expression: Expression) -> bool {
        let mut operations = expression.operations(self.unit.encoding()).map_while(Result::ok).peekable();
        while let Some(operation) = operations.next() {
            match operation {
                Operation::TypedLiteral { .. } | Operation::EntryValue { .. } => return operations.peek().is_none(),
                Operation::RegisterOffset { base_type, .. } | Operation::Deref { base_type, .. }
                    if base_type.0 != 0 =>
                {
                    return operations.peek().is_none();
                }
                _ => {}
            }
        }
        false
    }

    fn value_type(self, offset: UnitOffset, as_bits: bool) -> Result<ValueType, Missing> {
        let read = || {
            let ty = Type::new(self.unit.die(offset)?);
            ValueType::from_encoding(
                ty.encoding().map(|own| if as_bits && own == dw::DW_ATE_float { dw::DW_ATE_unsigned } else { own })?,
                ty.size()?,
            )
        };
        if offset.0 == 0 { Ok(ValueType::Generic) } else { read().ok_or(MALFORMED) }
    }

    fn frame_base(self) -> Result<u64, Missing> {
        let (_, _, here) = self.activation.debug_info().ok_or(MALFORMED)?;
        let function = self.activation.function().ok_or(MALFORMED)?.die;
        let expression = function.location_at(dw::DW_AT_frame_base, here.0).filter(|_| !self.activation.has_departed());
        Self { unit: function.unit, depth: self.depth + 1, ..self }.number(expression.ok_or(Missing::OptimizedOut)?)
    }

    fn run(self, expression: Expression) -> Result<Vec<Piece<Slice>>, Missing> {
        if expression.0.is_empty() || self.depth > MAX_NESTING {
            return Err(Missing::OptimizedOut);
        }
        let (activation, target) = (self.activation, self.activation.target());
        let module = target.module_at(activation.lookup).ok_or(MALFORMED)?;
        // The linker resolves the address of a variable that it discarded to a tombstone.
        let relocate = |address| match address {
            0 | u64::MAX => Err(Missing::OptimizedOut),
            _ => Ok(module.process_address(FileAddress(address))),
        };
        let as_bits = self.is_bare_value(expression);
        let typed = |base_type, bytes: &[u8]| match self.value_type(base_type, as_bits)? {
            ValueType::F32 => Ok(gimli::Value::F32(f32::from_bits(uint(bytes) as u32))),
            ValueType::F64 => Ok(gimli::Value::F64(f64::from_bits(uint(bytes)))),
            other => gimli::Value::from_u64(other, uint(bytes)).map_err(|_| MALFORMED),
        };
        let mut is_indexed = false;
        let mut evaluation = expression.evaluation(self.unit.encoding());
        evaluation.set_max_iterations(MAX_OPERATIONS);
        let mut state = evaluation.evaluate();
        loop {
            state = match state.map_err(|_| MALFORMED)? {
                EvaluationResult::Complete => return Ok(evaluation.result()),
                EvaluationResult::RequiresMemory { address, size, base_type, .. } => {
                    let bytes = target.read_bytes(address, size.into()).ok_or(Missing::Unreadable(address))?;
                    evaluation.resume_with_memory(typed(base_type, &bytes)?)
                }
                EvaluationResult::RequiresRegister { register, base_type } => {
                    evaluation.resume_with_register(typed(base_type, &self.register(Register(register.0))?)?)
                }
                EvaluationResult::RequiresFrameBase => evaluation.resume_with_frame_base(self.frame_base()?),
                EvaluationResult::RequiresCallFrameCfa => {
                    evaluation.resume_with_call_frame_cfa(activation.cfa().ok_or(Missing::OptimizedOut)?)
                }
                EvaluationResult::RequiresTls(offset) => {
                    let block = target.thread_local_block(activation.thread, module);
                    let address = block
                        .zip(module.thread_local_offset(offset, is_indexed))
                        .map(|(block, offset)| block.wrapping_add(offset));
                    evaluation.resume_with_tls(address.ok_or(Missing::Unavailable("thread-local storage not found"))?)
                }
                EvaluationResult::RequiresEntryValue(inner) => {
                    let (register, base_type) =
                        entry_value::register_of(inner, self.unit).ok_or(Missing::OptimizedOut)?;
                    let bits = entry_value::passed(activation, self.depth, |site| site.value_in(register))?;
                    evaluation.resume_with_entry_value(typed(base_type, &bits.to_le_bytes())?)
                }
                EvaluationResult::RequiresParameterRef(offset) => {
                    let parameter = self.unit.die(offset).ok_or(MALFORMED)?;
                    evaluation.resume_with_parameter_ref(entry_value::passed(activation, self.depth, |site| {
                        site.value_of(parameter)
                    })?)
                }
                EvaluationResult::RequiresRelocatedAddress(address) => {
                    evaluation.resume_with_relocated_address(relocate(address)?)
                }
                EvaluationResult::RequiresIndexedAddress { index, relocate: is_address } => {
                    let value = self.unit.indexed_address(index).ok_or(MALFORMED)?;
                    is_indexed = true;
                    evaluation.resume_with_indexed_address(if is_address { relocate(value)? } else { value })
                }
                EvaluationResult::RequiresBaseType(offset) => {
                    evaluation.resume_with_base_type(self.value_type(offset, as_bits)?)
                }
                _ => return Err(MALFORMED),
            };
        }
    }
}
