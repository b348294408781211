//! All of pebble's debug info.

use coroner_emit::cranelift::{Compiled, arch_of};
use coroner_emit::{Field, File, Language, Linkage, Location, Number, Place, Scope, Type, Unit};
use cranelift_codegen::CompiledCode;
use cranelift_codegen::isa::TargetIsa;

use crate::Result;
use crate::codegen::{Home, Versions};
use crate::ir::{Function, Program};
use crate::types::{Kind, Types};

pub struct DebugInfo<'a> {
    pub unit: Unit,
    program: &'a Program,
    /// By pebble's index of a type.
    types: Vec<Type>,
}

impl<'a> DebugInfo<'a> {
    /// Describes the file, the types and the globals.
    pub fn new(program: &'a Program, isa: &dyn TargetIsa) -> Result<Self> {
        let arch = arch_of(isa).ok_or("there is no debug info for this architecture")?;
        // pebble's expressions are C's, so debuggers and crash reports can read them as such.
        let mut unit = Unit::new(arch, Language::C, std::env::current_dir()?, &program.source.path);
        unit.set_producer(concat!("pebble ", env!("CARGO_PKG_VERSION")));
        unit.set_contents(File::PRIMARY, program.source.text.as_bytes());
        // Cranelift never allows the linker to relax its code.
        unit.set_code_may_shrink(false);
        let mut this = Self { types: describe_types(&program.types, &mut unit), unit, program };
        for global in &program.globals {
            let variable =
                this.unit.global(&global.name, this.types[global.ty.0], this.place(global.at), Linkage::Public);
            this.unit.locate(variable, Location::Symbol(&global.name));
        }
        Ok(this)
    }

    fn place(&self, offset: usize) -> Place {
        let (line, column) = self.program.source.line_and_column(offset);
        Place::new(File::PRIMARY, line, column)
    }

    pub fn add_function(
        &mut self,
        function: &Function,
        homes: &[Home],
        versions: &Versions,
        isa: &dyn TargetIsa,
        code: &CompiledCode,
    ) {
        // The front end's part: the function and its scopes.
        let handle =
            self.unit.function(&function.name, self.types[function.result.0], self.place(function.at), Linkage::Public);
        let mut scopes = vec![Scope::from(handle)];
        for &parent in &function.scopes[1..] {
            scopes.push(self.unit.block(scopes[parent]));
        }

        // The back end's part: size, rows and unwind rules.
        let sites: Vec<_> = function.nodes.iter().map(|node| (scopes[node.scope], self.place(node.at))).collect();
        let compiled = Compiled::new(isa, code);
        compiled.describe(&mut self.unit, handle, &function.name, |node| sites[node.bits() as usize]);

        // Variables need both: what they are, and where.
        for (index, (local, home)) in function.locals.iter().zip(homes).enumerate() {
            let (ty, place) = (self.types[local.ty.0], self.place(local.at));
            let variable = if index < function.parameter_count {
                self.unit.parameter(handle, &local.name, ty, place)
            } else {
                self.unit.local(scopes[local.scope], &local.name, ty, place)
            };
            match *home {
                Home::Slot(slot) => compiled.locate_in_slot(&mut self.unit, variable, slot),
                Home::Values(_) => {
                    compiled.locate_by_labels(&mut self.unit, variable, |at| versions.label_at(index, at))
                }
            }
        }
    }
}

fn describe_types(types: &Types, unit: &mut Unit) -> Vec<Type> {
    let mut described: Vec<Type> = Vec::new();
    for ty in &types.0 {
        described.push(match &ty.kind {
            Kind::Void => Type::VOID,
            Kind::Bool => unit.number(&ty.name, Number::Bool, 1),
            // This makes a `*u8` show as text.
            Kind::Integer { .. } if ty.name == "u8" => unit.number(&ty.name, Number::Character, 1),
            Kind::Integer { is_signed: true } => unit.number(&ty.name, Number::Signed, ty.size as u8),
            Kind::Integer { is_signed: false } => unit.number(&ty.name, Number::Unsigned, ty.size as u8),
            Kind::Pointer(target) => unit.pointer(described[target.0]),
            Kind::Array(element, length) => unit.array(described[element.0], Some(*length)),
            Kind::Enum(names) => {
                let values: Vec<_> = names.iter().map(String::as_str).zip(0..).collect();
                unit.enumeration(&ty.name, described[Types::I32.0], &values)
            }
            // Its fields may point to it, or to later types, so they wait.
            Kind::Struct(_) => unit.declare_struct(&ty.name),
        });
    }
    for (ty, &handle) in types.0.iter().zip(&described) {
        if let Kind::Struct(Some(fields)) = &ty.kind {
            let fields: Vec<_> =
                fields.iter().map(|field| Field::new(&field.name, described[field.ty.0], field.offset)).collect();
            unit.define(handle, ty.size, &fields);
        }
    }
    described
}
