//! From the IR to a Cranelift module, which is an object file or memory.

mod builtins;
mod function;
mod versions;

use std::collections::HashMap;

use cranelift_codegen::ir::{self, AbiParam, Signature, StackSlot};
use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use cranelift_module::{DataDescription, DataId, FuncId, Linkage, Module};

use crate::debug::DebugInfo;
use crate::ir::{Function, Program};
use crate::types::Type;
use crate::{Options, Result, Target};

pub use builtins::RUNTIME_FUNCTIONS;
pub use versions::Versions;

/// Where a local is kept.
#[derive(Clone, Copy)]
pub enum Home {
    Slot(StackSlot),
    /// In values that carry its labels.
    Values(Variable),
}

struct Generator<'a> {
    program: &'a Program,
    options: &'a Options,
    module: &'a mut dyn Module,
    functions: Vec<FuncId>,
    globals: Vec<DataId>,
    strings: HashMap<String, DataId>,
}

pub fn isa(target: Target, options: &Options, is_pic: bool) -> Result<OwnedTargetIsa> {
    let mut flags = settings::builder();
    flags.set("opt_level", if options.optimises { "speed" } else { "none" })?;
    flags.set("is_pic", &is_pic.to_string())?;
    // `frame_address` and `return_address` follow the chain of these.
    flags.enable("preserve_frame_pointers")?;
    // A large frame must not jump over the guard page, or its overflow would go unreported.
    flags.enable("enable_probestack")?;
    flags.set("probestack_strategy", "inline")?;
    Ok(isa::lookup_by_name(&format!("{}-unknown-linux-gnu", target.name()))?.finish(settings::Flags::new(flags))?)
}

fn machine_type(ty: &Type) -> ir::Type {
    ir::Type::int_with_byte_size(ty.size as u16).expect("a scalar has 1, 2, 4 or 8 bytes")
}

fn parameter(ty: &Type) -> AbiParam {
    let plain = AbiParam::new(machine_type(ty));
    match ty.size {
        8 => plain,
        // RISC-V extends the sign of any 32-bit value, and the others do not look.
        size if size == 4 || ty.is_signed() => plain.sext(),
        _ => plain.uext(),
    }
}

pub fn generate(program: &Program, options: &Options, module: &mut dyn Module, debug: &mut DebugInfo) -> Result<()> {
    let mut generator =
        Generator { program, options, module, functions: Vec::new(), globals: Vec::new(), strings: HashMap::new() };
    for global in &program.globals {
        let (ty, mut data) = (&program.types[global.ty], DataDescription::new());
        match global.value {
            0 => data.define_zeroinit(ty.size.max(1) as usize),
            value => data.define(value.to_le_bytes()[..ty.size as usize].into()),
        }
        data.set_align(ty.alignment);
        let id = generator.module.declare_data(&global.name, Linkage::Export, true, false)?;
        generator.module.define_data(id, &data)?;
        generator.globals.push(id);
    }
    for function in &program.functions {
        let linkage = if function.is_external() { Linkage::Import } else { Linkage::Export };
        let signature = generator.signature(function);
        generator.functions.push(generator.module.declare_function(&function.name, linkage, &signature)?);
    }
    let (mut context, mut scratch) = (generator.module.make_context(), FunctionBuilderContext::new());
    for (index, function) in program.functions.iter().enumerate().filter(|(_, function)| !function.is_external()) {
        let _note = coroner_runtime::note!("while compiling `{}`", function.name);
        context.func.signature = generator.signature(function);
        context.func.collect_debug_info();
        let (homes, versions) =
            function::lower(&mut generator, function, FunctionBuilder::new(&mut context.func, &mut scratch))?;
        generator.module.define_function(generator.functions[index], &mut context)?;
        debug.add_function(
            function,
            &homes,
            &versions,
            generator.module.isa(),
            context.compiled_code().ok_or("no code was compiled")?,
        );
        generator.module.clear_context(&mut context);
    }
    Ok(())
}

impl Generator<'_> {
    fn signature(&self, function: &Function) -> Signature {
        let (types, mut signature) = (&self.program.types, self.module.make_signature());
        signature
            .params
            .extend(function.locals[..function.parameter_count].iter().map(|local| parameter(&types[local.ty])));
        signature.returns.extend(Some(&types[function.result]).filter(|ty| ty.is_scalar()).map(parameter));
        signature
    }

    fn string(&mut self, text: &str) -> Result<DataId> {
        if let Some(&id) = self.strings.get(text) {
            return Ok(id);
        }
        let (id, mut data) = (self.module.declare_anonymous_data(false, false)?, DataDescription::new());
        data.define(text.bytes().chain([0]).collect());
        self.module.define_data(id, &data)?;
        self.strings.insert(text.into(), id);
        Ok(id)
    }
}
