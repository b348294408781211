//! `pebble build`

use std::path::Path;
use std::process::Command;

use cranelift_object::{ObjectBuilder, ObjectModule};

use crate::codegen::{self, RUNTIME_FUNCTIONS};
use crate::debug::DebugInfo;
use crate::ir::Program;
use crate::{BuildOptions, Result, Target};

const HOST_RUNTIME: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/libcoroner.a"));

fn write(path: &Path, contents: &[u8]) -> Result<()> {
    Ok(std::fs::write(path, contents).map_err(|error| format!("{}: {error}", path.display()))?)
}

pub fn build(program: &Program, options: &BuildOptions) -> Result<()> {
    if options
        .output
        .canonicalize()
        .is_ok_and(|output| program.source.path.canonicalize().is_ok_and(|input| input == output))
    {
        return Err(format!("{} is the source, and would be overwritten", options.output.display()).into());
    }
    let target = options.target.map_or_else(Target::host, Ok)?;
    let object = compile(program, target, options)?;
    if options.is_object_only { write(&options.output, &object) } else { link(&object, target, options) }
}

fn compile(program: &Program, target: Target, options: &BuildOptions) -> Result<Vec<u8>> {
    let isa = codegen::isa(target, &options.common, true)?;
    let mut debug = DebugInfo::new(program, &*isa)?;
    let name = program.source.path.file_name().unwrap_or_default().as_encoded_bytes();
    let mut module = ObjectModule::new(ObjectBuilder::new(isa, name, cranelift_module::default_libcall_names())?);
    codegen::generate(program, &options.common, &mut module, &mut debug)?;
    let mut object = module.finish().object;
    for symbol in RUNTIME_FUNCTIONS.map(|name| object.symbol_id(name.as_bytes())).into_iter().flatten() {
        object.symbol_mut(symbol).weak = true;
    }
    debug.unit.set_unwind_only(!options.common.has_debug_info);
    debug.unit.set_compressed(options.compresses);
    if options.splits && options.common.has_debug_info {
        let path = options.output.with_extension("dwo");
        write(&path, &debug.unit.write_split_object(&mut object, &path)?)?;
    } else {
        debug.unit.write_object(&mut object)?;
    }
    Ok(object.write()?)
}

fn link(object: &[u8], target: Target, options: &BuildOptions) -> Result<()> {
    let (scratch, is_host) = (tempfile::tempdir()?, Target::host().ok() == Some(target));
    let [object_path, host_runtime] = ["program.o", "libcoroner.a"].map(|name| scratch.path().join(name));
    write(&object_path, object)?;
    write(&host_runtime, HOST_RUNTIME)?;
    let usual = if is_host { "cc".into() } else { format!("{}-linux-gnu-gcc", target.name()) };
    let mut linker = Command::new(std::env::var_os("CC").unwrap_or(usual.into()));
    linker.arg(object_path).args(["-Wl,--build-id,--gc-sections", "-o"]).arg(&options.output);
    match options.runtime.as_ref().or(is_host.then_some(&host_runtime)) {
        // A weak reference alone takes nothing from an archive.
        Some(runtime) => _ = linker.arg("-Wl,-u,coroner_install").arg(runtime).args(["-lpthread", "-ldl", "-lrt"]),
        None => eprintln!(
            "pebble: without --runtime, the program will not report its own crashes; `cargo xtask sdk {}` builds one",
            target.name()
        ),
    }
    let name = linker.get_program().display().to_string();
    let status = linker.status().map_err(|error| format!("cannot run {name}: {error}"))?;
    if status.success() { Ok(()) } else { Err(format!("{name} failed: {status}").into()) }
}
