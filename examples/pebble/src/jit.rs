//! `pebble run`

use std::ffi::CString;

use coroner_emit::jit::{JitDump, PerfMap, Registration};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncOrDataId, Module};

use crate::codegen::{self, RUNTIME_FUNCTIONS};
use crate::debug::DebugInfo;
use crate::ir::Program;
use crate::{Result, RunOptions, Target};

// Only their addresses are taken here.
unsafe extern "C" {
    fn coroner_install();
    fn coroner_set_tracing();
    fn coroner_trace();
    fn coroner_assert();
    fn coroner_check_bounds();
    fn coroner_check_not_null();
    fn coroner_check_tag();
}

/// Returns the program's exit status.
pub fn run(program: &Program, options: &RunOptions) -> Result<u8> {
    let isa = codegen::isa(Target::host()?, &options.common, false)?;
    let mut debug = DebugInfo::new(program, &*isa)?;
    let mut builder = JITBuilder::with_isa(isa, cranelift_module::default_libcall_names());
    let runtime = [
        coroner_install,
        coroner_set_tracing,
        coroner_trace,
        coroner_assert,
        coroner_check_bounds,
        coroner_check_not_null,
        coroner_check_tag,
    ];
    builder.symbols(RUNTIME_FUNCTIONS.into_iter().zip(runtime.map(|function| function as *const u8)));
    for function in program.functions.iter().filter(|function| function.is_external()) {
        let name = CString::new(function.name.as_str())?;
        // SAFETY: the name is a C string.
        if unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) }.is_null() {
            return program.source.fail(function.at, "the C library has no such function");
        }
    }
    let mut module = JITModule::new(builder);
    codegen::generate(program, &options.common, &mut module, &mut debug)?;
    module.finalize_definitions()?;

    let address_of = |name: &str| match module.get_name(name)? {
        FuncOrDataId::Func(function) => Some(module.get_finalized_function(function)),
        FuncOrDataId::Data(data) => Some(module.get_finalized_data(data).0),
    };
    // SAFETY: the code is what the unit describes, and the module never frees it.
    let _registration = unsafe { Registration::new(&debug.unit, address_of) }?;
    let mut dump = options.tells_perf.then(|| JitDump::create(".")).transpose()?;
    if let Some(dump) = &mut dump {
        PerfMap::create()?.record(&debug.unit, address_of)?;
        // SAFETY: as above.
        unsafe { dump.record(&debug.unit, address_of) }?;
    }
    let has_main = program.functions.iter().any(|function| function.name == "main" && !function.is_external());
    let Some(main) = has_main.then(|| address_of("main")).flatten() else {
        return program.source.fail(0, "there is no `main`");
    };
    // SAFETY: `main` has been checked to have this type. What it then does is up to the program.
    Ok(unsafe { std::mem::transmute::<*const u8, extern "C" fn() -> i32>(main) }() as u8)
}
