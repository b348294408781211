//! One function's instructions. Each carries the index of its node as its `SourceLoc`.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{
    AbiParam, Block, InstBuilder, MemFlagsData, SourceLoc, StackSlotData, StackSlotKind, Value, ValueLabel,
};
use cranelift_frontend::{FuncInstBuilder, FunctionBuilder};
use cranelift_module::DataId;

use super::{Generator, Home, Versions, machine_type};
use crate::Result;
use crate::ir::{Function, NodeId, Op};
use crate::types::{Kind, Type};

pub(super) struct Lowering<'a, 'b> {
    pub generator: &'a mut Generator<'b>,
    pub function: &'b Function,
    pub builder: FunctionBuilder<'a>,
    homes: Vec<Home>,
    versions: Versions,
    labelled: Vec<(Value, ValueLabel)>,
    /// Where `continue` and `break` go.
    loops: Vec<[Block; 2]>,
}

pub(super) fn lower<'a, 'b>(
    generator: &'a mut Generator<'b>,
    function: &'b Function,
    mut builder: FunctionBuilder<'a>,
) -> Result<(Vec<Home>, Versions)> {
    let (types, entry) = (&generator.program.types, builder.create_block());
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let homes = function.locals.iter().map(|local| match &types[local.ty] {
        ty if generator.options.optimises && ty.is_scalar() && !local.is_address_taken => {
            Home::Values(builder.declare_var(machine_type(ty)))
        }
        ty => Home::Slot(builder.create_sized_stack_slot(StackSlotData::new(
            StackSlotKind::ExplicitSlot,
            ty.size.max(1) as u32,
            ty.alignment.ilog2() as u8,
        ))),
    });
    let mut lowering = Lowering {
        homes: homes.collect(),
        versions: Versions::new(function),
        labelled: Vec::new(),
        generator,
        function,
        builder,
        loops: Vec::new(),
    };
    // These have no source location, which makes them part of the prologue.
    for index in 0..function.parameter_count {
        lowering.set_local(index, lowering.builder.block_params(entry)[index]);
    }
    lowering.enter()?;
    let body = NodeId(function.nodes.len() - 1);
    lowering.statement(body)?;
    // Where there is a result, this cannot be reached.
    let result = Some(&types[function.result])
        .filter(|ty| ty.is_scalar())
        .map(|ty| lowering.at(body).iconst(machine_type(ty), 0));
    lowering.at(body).return_(result.as_slice());
    lowering.builder.seal_all_blocks();
    // Sealing has made aliases of many values, and a label on an alias is lost.
    for (value, label) in lowering.labelled {
        lowering.builder.set_val_label(lowering.builder.func.dfg.resolve_aliases(value), label);
    }
    lowering.builder.finalize(lowering.generator.module.target_config());
    Ok((lowering.homes, lowering.versions))
}

impl<'a, 'b> Lowering<'a, 'b> {
    /// For an instruction that belongs to a node.
    pub fn at(&mut self, id: NodeId) -> FuncInstBuilder<'_, 'a> {
        self.versions.reach(id);
        self.builder.set_srcloc(SourceLoc::new(id.0 as u32));
        self.builder.ins()
    }

    pub fn type_of(&self, id: NodeId) -> &'b Type {
        &self.generator.program.types[self.function.nodes[id.0].ty]
    }

    pub fn data_address(&mut self, data: DataId) -> Value {
        let global = self.generator.module.declare_data_in_func(data, self.builder.func);
        self.builder.ins().symbol_value(I64, global)
    }

    /// Ends the block with a jump to `to`, and goes on in `next`.
    pub fn jump(&mut self, to: Block, next: Block) {
        self.builder.ins().jump(to, []);
        self.builder.switch_to_block(next);
    }

    /// Like `jump`, where other statements lead to `next` too.
    fn join(&mut self, to: Block, next: Block) {
        self.jump(to, next);
        self.versions.join();
    }

    fn set_local(&mut self, index: usize, value: Value) {
        match self.homes[index] {
            Home::Slot(slot) => _ = self.builder.ins().stack_store(I64, value, slot, 0),
            Home::Values(variable) => {
                self.builder.def_var(variable, value);
                self.labelled.push((value, self.versions.current(index)));
            }
        }
    }

    fn statement(&mut self, id: NodeId) -> Result<()> {
        match self.function.nodes[id.0].op {
            Op::Block(ref statements) => statements.iter().try_for_each(|&statement| self.statement(statement))?,
            Op::Assign(place, value) => self.assign(id, place, value)?,
            Op::If(condition, then, otherwise) => {
                let ([yes, no, after], condition) =
                    ([(); 3].map(|()| self.builder.create_block()), self.value(condition)?);
                self.at(id).brif(condition, yes, [], no, []);
                self.builder.switch_to_block(yes);
                self.statement(then)?;
                self.join(after, no);
                otherwise.into_iter().try_for_each(|otherwise| self.statement(otherwise))?;
                self.join(after, after);
            }
            Op::While(condition, body) => {
                let [test, inside, after] = [(); 3].map(|()| self.builder.create_block());
                self.at(id);
                self.join(test, test);
                let condition = self.value(condition)?;
                self.at(id).brif(condition, inside, [], after, []);
                self.builder.switch_to_block(inside);
                self.loops.push([test, after]);
                self.statement(body)?;
                self.loops.pop();
                self.join(test, after);
            }
            ref op @ (Op::Return(_) | Op::Break | Op::Continue) => {
                if let Op::Return(value) = *op {
                    let value = value.map(|value| self.value(value)).transpose()?;
                    self.at(id).return_(value.as_slice());
                } else {
                    let target = self.loops[self.loops.len() - 1][usize::from(matches!(op, Op::Break))];
                    self.at(id).jump(target, []);
                }
                let unreachable = self.builder.create_block();
                self.builder.switch_to_block(unreachable);
            }
            Op::Assert(condition) => self.assert(id, condition)?,
            Op::Call(callee, ref arguments) => _ = self.call(id, callee, arguments)?,
            _ if self.type_of(id).is_scalar() => _ = self.value(id)?,
            _ => _ = self.address(id)?,
        }
        Ok(())
    }

    fn assign(&mut self, id: NodeId, place: NodeId, value: Option<NodeId>) -> Result<()> {
        let (ty, flags, config) = (self.type_of(place), MemFlagsData::new(), self.generator.module.target_config());
        if !ty.is_scalar() {
            let (from, to) = (value.map(|value| self.address(value)).transpose()?, self.address(place)?);
            self.at(id);
            match from {
                Some(from) => self.builder.emit_small_memory_copy(config, to, from, ty.size, 1, 1, false, flags),
                None => self.builder.emit_small_memset(config, to, 0, ty.size, 1, flags),
            }
            return Ok(());
        }
        let value = match value {
            Some(value) => self.value(value)?,
            None => self.at(id).iconst(machine_type(ty), 0),
        };
        if let Op::Local(index) = self.function.nodes[place.0].op {
            self.at(id);
            self.versions.assign(index);
            self.set_local(index, value);
        } else {
            let address = self.address(place)?;
            self.at(id).store(flags, value, address, 0);
        }
        Ok(())
    }

    fn address(&mut self, id: NodeId) -> Result<Value> {
        Ok(match self.function.nodes[id.0].op {
            Op::Local(index) if let Home::Slot(slot) = self.homes[index] => self.at(id).stack_addr(I64, slot, 0),
            Op::Global(index) => {
                self.at(id);
                self.data_address(self.generator.globals[index])
            }
            Op::Dereference(pointer) => self.checked_pointer(id, pointer)?,
            Op::Field(record, offset) => {
                let base = self.address(record)?;
                self.at(id).iadd_imm_s(base, offset as i64)
            }
            Op::Index(base, index) => {
                let start =
                    if self.type_of(base).is_scalar() { self.checked_pointer(id, base) } else { self.address(base) }?;
                let index = self.wide_value(index)?;
                if let Kind::Array(_, length) = self.type_of(base).kind {
                    self.check_bounds(id, base, index, length)?;
                }
                let size = self.type_of(id).size as i64;
                let offset = self.at(id).imul_imm_s(index, size);
                self.at(id).iadd(start, offset)
            }
            _ => coroner_runtime::fail!("node {} has no address", id.0),
        })
    }

    fn wide_value(&mut self, id: NodeId) -> Result<Value> {
        self.value(id).map(|value| self.widen(id, value))
    }

    pub fn widen(&mut self, id: NodeId, value: Value) -> Value {
        match self.type_of(id) {
            Type { size: 8, .. } => value,
            ty if ty.is_signed() => self.builder.ins().sextend(I64, value),
            _ => self.builder.ins().uextend(I64, value),
        }
    }

    pub fn value(&mut self, id: NodeId) -> Result<Value> {
        let ty = machine_type(self.type_of(id));
        let value = match self.function.nodes[id.0].op {
            Op::Local(index) if let Home::Values(variable) = self.homes[index] => {
                // Where paths join, the variable is in a new value.
                let value = self.builder.use_var(variable);
                self.labelled.push((value, self.versions.current(index)));
                return Ok(value);
            }
            Op::Constant(value) => return Ok(self.at(id).iconst(ty, value & (u64::MAX >> (64 - ty.bits())) as i64)),
            Op::String(ref text) => {
                self.at(id);
                self.string(text)?
            }
            Op::AddressOf(place) => self.address(place)?,
            Op::Unary(operator, operand) => match (operator, self.value(operand)?) {
                ('-', operand) => self.at(id).ineg(operand),
                ('~', operand) => self.at(id).bnot(operand),
                (_, operand) => self.at(id).bxor_imm_u(operand, 1),
            },
            Op::Binary(ref operator, left, right) => self.binary(id, operator, left, right)?,
            Op::Cast(operand) => match self.wide_value(operand)? {
                wide if self.type_of(id).kind == Kind::Bool => self.at(id).icmp_imm_s(IntCC::NotEqual, wide, 0),
                wide if ty == I64 => wide,
                wide => self.at(id).ireduce(ty, wide),
            },
            Op::Call(callee, ref arguments) => self.call(id, callee, arguments)?.ok_or("a call has no result")?,
            Op::FrameAddress(level) => self.frame_address(id, level),
            Op::ReturnAddress(level) => self.return_address(id, level),
            _ => {
                let address = self.address(id)?;
                self.at(id).load(ty, MemFlagsData::new(), address, 0)
            }
        };
        self.check_tag(id, value).map(|()| value)
    }

    fn binary(&mut self, id: NodeId, operator: &str, left: NodeId, right: NodeId) -> Result<Value> {
        let (is_signed, first) = (self.type_of(left).is_signed(), self.value(left)?);
        if operator == "&&" || operator == "||" {
            let ([more, after], result) = ([(); 2].map(|()| self.builder.create_block()), self.builder.declare_var(I8));
            let [yes, no] = if operator == "&&" { [more, after] } else { [after, more] };
            self.builder.def_var(result, first);
            self.at(id).brif(first, yes, [], no, []);
            self.builder.switch_to_block(more);
            let second = self.value(right)?;
            self.builder.def_var(result, second);
            self.jump(after, after);
            return Ok(self.builder.use_var(result));
        }
        let second = self.value(right)?;
        if operator == "/" || operator == "%" {
            self.check_divisor(id, right, second)?;
        }
        let (next, ordered) = (self.at(id), |signed: IntCC| if is_signed { signed } else { signed.unsigned() });
        Ok(match operator {
            "+" => next.iadd(first, second),
            "-" => next.isub(first, second),
            "*" => next.imul(first, second),
            "/" if is_signed => next.sdiv(first, second),
            "/" => next.udiv(first, second),
            "%" if is_signed => next.srem(first, second),
            "%" => next.urem(first, second),
            "&" => next.band(first, second),
            "|" => next.bor(first, second),
            "^" => next.bxor(first, second),
            "<<" => next.ishl(first, second),
            ">>" if is_signed => next.sshr(first, second),
            ">>" => next.ushr(first, second),
            "==" => next.icmp(IntCC::Equal, first, second),
            "!=" => next.icmp(IntCC::NotEqual, first, second),
            "<" => next.icmp(ordered(IntCC::SignedLessThan), first, second),
            "<=" => next.icmp(ordered(IntCC::SignedLessThanOrEqual), first, second),
            ">" => next.icmp(ordered(IntCC::SignedGreaterThan), first, second),
            ">=" => next.icmp(ordered(IntCC::SignedGreaterThanOrEqual), first, second),
            _ => coroner_runtime::fail!("there is no operator {operator}"),
        })
    }

    fn call(&mut self, id: NodeId, index: usize, arguments: &[NodeId]) -> Result<Option<Value>> {
        let callee = &self.generator.program.functions[index];
        let values = arguments.iter().enumerate().map(|(position, &argument)| {
            if position < callee.parameter_count { self.value(argument) } else { self.wide_value(argument) }
        });
        let values = values.collect::<Result<Vec<_>>>()?;
        let target = self.generator.module.declare_func_in_func(self.generator.functions[index], self.builder.func);
        let call = if callee.is_variadic {
            // On these systems, further integers are passed like the first ones.
            let mut signature = self.generator.signature(callee);
            signature.params.resize(values.len(), AbiParam::new(I64));
            let (signature, address) = (self.builder.import_signature(signature), self.at(id).func_addr(I64, target));
            self.at(id).call_indirect(signature, address, &values)
        } else {
            self.at(id).call(target, &values)
        };
        Ok(self.builder.inst_results(call).first().copied())
    }
}
