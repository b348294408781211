//! The calls to coroner's runtime, and the builtins that read the stack.

use coroner_emit::Arch;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{AbiParam, InstBuilder, MemFlagsData, TrapCode, Value};
use cranelift_module::Linkage;

use super::function::Lowering;
use crate::Result;
use crate::ir::NodeId;
use crate::types::Kind;

/// They are weak in an object file, so that it also links without the runtime. A failed check then only traps.
pub const RUNTIME_FUNCTIONS: [&str; 7] = [
    "coroner_install",
    "coroner_set_tracing",
    "coroner_trace",
    "coroner_assert",
    "coroner_check_bounds",
    "coroner_check_not_null",
    "coroner_check_tag",
];

#[derive(Clone, Copy)]
enum Argument<'a> {
    Text(&'a str),
    Number(u64),
    Value(Value),
    /// The file and the line of this offset.
    Place(usize),
}

impl<'b> Lowering<'_, 'b> {
    pub fn string(&mut self, text: &str) -> Result<Value> {
        self.generator.string(text).map(|data| self.data_address(data))
    }

    fn text_of(&self, id: NodeId) -> Argument<'b> {
        Argument::Text(self.generator.program.source.slice(self.function.nodes[id.0].span))
    }

    fn call_runtime(&mut self, name: &str, arguments: &[Argument]) -> Result<()> {
        let (source, mut values) = (&self.generator.program.source, Vec::new());
        for &argument in arguments {
            let value = match argument {
                Argument::Text(text) => self.string(text)?,
                Argument::Number(number) => self.builder.ins().iconst(I64, number as i64),
                Argument::Value(value) => value,
                Argument::Place(offset) => {
                    values.push(self.string(&source.path.to_string_lossy())?);
                    self.builder.ins().iconst(I64, i64::from(source.line_and_column(offset).0))
                }
            };
            values.push(value);
        }
        let module = &mut *self.generator.module;
        let mut signature = module.make_signature();
        signature.params.resize(values.len(), AbiParam::new(I64));
        let function = module.declare_function(name, Linkage::Import, &signature)?;
        let (function, signature) =
            (module.declare_func_in_func(function, self.builder.func), self.builder.import_signature(signature));
        let ([linked, after], address) =
            ([(); 2].map(|()| self.builder.create_block()), self.builder.ins().func_addr(I64, function));
        self.builder.ins().brif(address, linked, [], after, []);
        self.builder.switch_to_block(linked);
        self.builder.ins().call_indirect(signature, address, &values);
        self.jump(after, after);
        Ok(())
    }

    /// The comparison is in line, and the call out of the way.
    fn fail_unless(&mut self, id: NodeId, holds: Value, name: &str, arguments: &[Argument]) -> Result<()> {
        let [failed, after] = [(); 2].map(|()| self.builder.create_block());
        self.at(id).brif(holds, after, [], failed, []);
        self.builder.set_cold_block(failed);
        self.builder.switch_to_block(failed);
        self.call_runtime(name, &[arguments, &[Argument::Place(self.function.nodes[id.0].at)]].concat())?;
        self.builder.ins().trap(TrapCode::unwrap_user(1));
        self.builder.switch_to_block(after);
        Ok(())
    }

    /// What a function does first.
    pub fn enter(&mut self) -> Result<()> {
        let (function, has_trace) = (self.function, self.generator.options.has_trace);
        if function.name == "main" {
            self.call_runtime("coroner_install", &[])?;
            if has_trace {
                self.call_runtime("coroner_set_tracing", &[Argument::Number(1)])?;
            }
        }
        if has_trace {
            self.call_runtime("coroner_trace", &[Argument::Text(&function.name), Argument::Place(function.at)])
        } else {
            Ok(())
        }
    }

    pub fn assert(&mut self, id: NodeId, condition: NodeId) -> Result<()> {
        let holds = self.value(condition)?;
        self.fail_unless(
            id,
            holds,
            "coroner_assert",
            &[Argument::Number(0), self.text_of(condition), Argument::Number(0)],
        )
    }

    /// Cranelift's own check is a bare trap, so this one is always there.
    pub fn check_divisor(&mut self, id: NodeId, divisor: NodeId, value: Value) -> Result<()> {
        let text = format!("{} != 0", self.generator.program.source.slice(self.function.nodes[divisor.0].span));
        let arguments = [Argument::Number(0), Argument::Text(&text), Argument::Text("division by zero")];
        self.fail_unless(id, value, "coroner_assert", &arguments)
    }

    pub fn checked_pointer(&mut self, id: NodeId, pointer: NodeId) -> Result<Value> {
        let value = self.value(pointer)?;
        if self.generator.options.has_checks {
            self.fail_unless(
                id,
                value,
                "coroner_check_not_null",
                &[self.text_of(pointer), Argument::Number(0), Argument::Text(&self.function.name)],
            )?;
        }
        Ok(value)
    }

    pub fn check_bounds(&mut self, id: NodeId, array: NodeId, index: Value, length: u64) -> Result<()> {
        if !self.generator.options.has_checks {
            return Ok(());
        }
        let holds = self.at(id).icmp_imm_u(IntCC::UnsignedLessThan, index, length as i64);
        self.fail_unless(
            id,
            holds,
            "coroner_check_bounds",
            &[self.text_of(array), Argument::Value(index), Argument::Number(length)],
        )
    }

    /// For an enum that comes from memory, a cast or a call.
    pub fn check_tag(&mut self, id: NodeId, value: Value) -> Result<()> {
        let ty = self.type_of(id);
        let (Kind::Enum(values), true) = (&ty.kind, self.generator.options.has_checks) else { return Ok(()) };
        let (tag, count) = (self.widen(id, value), values.len() as u64);
        let holds = self.at(id).icmp_imm_u(IntCC::UnsignedLessThan, tag, count as i64);
        let [first, last] = [0, count.wrapping_sub(1)].map(Argument::Number);
        self.fail_unless(
            id,
            holds,
            "coroner_check_tag",
            &[Argument::Text(&ty.name), Argument::Value(tag), first, last, self.text_of(id)],
        )
    }

    /// Cranelift's frame pointer is the address of the caller's one, and the return address follows that.
    /// The loads may trap as far as the optimiser knows, so it leaves them where they are.
    fn frame_record(&mut self, id: NodeId, level: u64) -> Value {
        let own = self.at(id).get_frame_pointer(I64);
        (0..level).fold(own, |record, _| self.at(id).load(I64, MemFlagsData::new(), record, 0))
    }

    pub fn frame_address(&mut self, id: NodeId, level: u64) -> Value {
        // On RISC-V, gcc's frame address is the end of the record rather than its start.
        let is_riscv = coroner_emit::cranelift::arch_of(self.generator.module.isa()) == Some(Arch::RiscV64);
        let record = self.frame_record(id, level);
        self.at(id).iadd_imm_s(record, if is_riscv { 16 } else { 0 })
    }

    pub fn return_address(&mut self, id: NodeId, level: u64) -> Value {
        let record = self.frame_record(id, level);
        self.at(id).load(I64, MemFlagsData::new(), record, 8)
    }
}
