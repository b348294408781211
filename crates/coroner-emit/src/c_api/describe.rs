//! The calls that describe a program.

use std::ffi::c_int;

use super::{CPlace, CUnit, Handle, Items, Kind, Text, pick, with};
use crate::unit::code::Point;
use crate::{
    At, Field, File, Function, Linkage, Location, Number, Qualifier, Result, Scope, Step, Type, Unit, Variable, Variant,
};

#[repr(C)]
struct CEnumerator {
    name: Text,
    value: i64,
}

#[repr(C)]
struct CField {
    name: Text,
    ty: Handle,
    offset: u64,
    bit_width: u32,
    is_base: bool,
}

impl CField {
    fn get(&self) -> Result<Field<'_>> {
        Ok(match self.bit_width {
            _ if self.is_base => Field::base(self.ty.ty()?, self.offset),
            0 => Field::new(self.name.get()?, self.ty.ty()?, self.offset),
            width => Field::bits(self.name.get()?, self.ty.ty()?, self.offset, width),
        })
    }
}

#[repr(C)]
struct CVariant {
    tag: i64,
    content: CField,
    is_for_other_tags: bool,
}

impl CVariant {
    fn get(&self) -> Result<Variant<'_>> {
        self.content.get().map(|content| {
            if self.is_for_other_tags { Variant::otherwise(content) } else { Variant::new(self.tag, content) }
        })
    }
}

fn each<'a, T, U>(items: &'a Items<T>, count: usize, convert: impl Fn(&'a T) -> Result<U>) -> Result<Vec<U>> {
    items.get(count)?.iter().map(convert).collect()
}

fn linkage(is_public: bool) -> Linkage {
    if is_public { Linkage::Public } else { Linkage::Private }
}

fn location<'a>(unit: &mut Unit, kind: c_int, name: &'a Text, number: i64) -> Result<Location<'a>> {
    let register = if matches!(kind, 1 | 3) { unit.register(name.get()?) } else { crate::Register(0) };
    let all = [
        Location::Nowhere,
        Location::Register(register),
        Location::Frame(number),
        Location::Memory(register, number),
        Location::Symbol(name.get()?),
        Location::Constant(number),
    ];
    pick(&all, kind, "kind of location")
}

fn step(unit: &mut Unit, kind: c_int, name: Text, bytes: i64) -> Result<Step> {
    use Step::*;
    let register = if matches!(kind, 2..=5 | 7 | 8) { unit.register(name.get()?) } else { crate::Register(0) };
    let all = [
        Frameless,
        Allocate(bytes),
        Save(register, bytes),
        SaveInFrame(register, bytes),
        Push(register),
        SetFramePointer(register, bytes),
        ResetStackPointer(bytes),
        Restore(register),
        Pop(register),
        BeginEpilogue,
        EndEpilogue,
        ToggleSignature,
    ];
    pick(&all, kind, "kind of step")
}

macro_rules! handles {
    ($($ty:ident: $kind:ident),*) => {$(
        impl From<$ty> for Handle {
            fn from(value: $ty) -> Self {
                Self::new(Kind::$kind, value.0)
            }
        }
    )*};
}
handles!(File: File, Type: Type, Function: Scope, Scope: Scope, Variable: Variable);

impl From<At> for Handle {
    fn from(at: At) -> Self {
        match at.0 {
            Point::Offset(offset) => Self(offset.into()),
            Point::Label(id) => Self::new(Kind::Label, id),
        }
    }
}

/// Exports functions whose first parameter is the unit, and whose bodies may use `?`.
macro_rules! export {
    ($unit:ident; $(fn $name:ident($($parameter:ident: $ty:ty),*) $(-> $result:ty)? = $body:expr;)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name(unit: Option<&mut CUnit>, $($parameter: $ty),*) $(-> $result)? {
            with(unit, |$unit| Ok($body.into()))
        }
    )*};
}

export! { unit;
    fn coroner_emit_set_producer(name: Text) = unit.set_producer(name.get()?);
    fn coroner_emit_set_code_may_shrink(may_shrink: bool) = unit.set_code_may_shrink(may_shrink);
    fn coroner_emit_set_unwind_only(is_unwind_only: bool) = unit.set_unwind_only(is_unwind_only);
    fn coroner_emit_remap_path(old: Text, new: Text) = unit.remap_path(old.path(), new.path());
    fn coroner_emit_file(path: Text) -> Handle = unit.file(path.path());
    fn coroner_emit_set_contents(file: Handle, contents: Items<u8>, size: usize) =
        unit.set_contents(file.file()?, contents.get(size)?);
    fn coroner_emit_define_macro(line: u32, name: Text, body: Text) = unit.define_macro(line, name.get()?, body.get()?);
    fn coroner_emit_undefine_macro(line: u32, name: Text) = unit.undefine_macro(line, name.get()?);
    fn coroner_emit_begin_include(line: u32, file: Handle) = unit.begin_include(line, file.file()?);
    fn coroner_emit_end_include() = unit.end_include();

    fn coroner_emit_number(name: Text, kind: c_int, size: u8) -> Handle = {
        use Number::*;
        let kind = pick(&[Signed, Unsigned, Float, Bool, Character, SignedCharacter], kind, "kind of number")?;
        unit.number(name.get()?, kind, size)
    };
    fn coroner_emit_pointer(target: Handle) -> Handle = unit.pointer(target.ty()?);
    fn coroner_emit_array(element: Handle, length: i64) -> Handle = unit.array(element.ty()?, length.try_into().ok());
    fn coroner_emit_qualified(qualifier: c_int, ty: Handle) -> Handle = {
        use Qualifier::*;
        unit.qualified(pick(&[Const, Volatile, Restrict], qualifier, "qualifier")?, ty.ty()?)
    };
    fn coroner_emit_typedef(name: Text, ty: Handle) -> Handle = unit.typedef(name.get()?, ty.ty()?);
    fn coroner_emit_function_type(result: Handle, types: Items<Handle>, count: usize, is_variadic: bool) -> Handle =
        unit.function_type(result.ty()?, &each(&types, count, |ty| ty.ty())?, is_variadic);
    fn coroner_emit_enumeration(name: Text, ty: Handle, values: Items<CEnumerator>, count: usize) -> Handle =
        unit.enumeration(name.get()?, ty.ty()?, &each(&values, count, |one| Ok((one.name.get()?, one.value)))?);
    fn coroner_emit_structure(name: Text, size: u64, fields: Items<CField>, count: usize) -> Handle =
        unit.structure(name.get()?, size, &each(&fields, count, CField::get)?);
    fn coroner_emit_declare_struct(name: Text) -> Handle = unit.declare_struct(name.get()?);
    fn coroner_emit_declare_union(name: Text) -> Handle = unit.declare_union(name.get()?);
    fn coroner_emit_set_alignment(ty: Handle, bytes: u64) = unit.set_alignment(ty.ty()?, bytes);
    fn coroner_emit_define(ty: Handle, size: u64, fields: Items<CField>, count: usize) =
        unit.define(ty.ty()?, size, &each(&fields, count, CField::get)?);
    fn coroner_emit_define_tagged(ty: Handle, size: u64, tag: CField, variants: Items<CVariant>, count: usize) =
        unit.define_tagged(ty.ty()?, size, tag.get()?, &each(&variants, count, CVariant::get)?);

    fn coroner_emit_function(name: Text, result: Handle, place: CPlace, is_public: bool) -> Handle =
        unit.function(name.get()?, result.ty()?, place.get()?, linkage(is_public));
    fn coroner_emit_block(parent: Handle) -> Handle = unit.block(parent.scope()?);
    fn coroner_emit_inlined_call(parent: Handle, callee: Handle, place: CPlace) -> Handle =
        unit.inlined_call(parent.scope()?, callee.function()?, place.get()?);
    fn coroner_emit_parameter(scope: Handle, name: Text, ty: Handle, place: CPlace) -> Handle =
        unit.parameter(scope.scope()?, name.get()?, ty.ty()?, place.get()?);
    fn coroner_emit_local(scope: Handle, name: Text, ty: Handle, place: CPlace) -> Handle =
        unit.local(scope.scope()?, name.get()?, ty.ty()?, place.get()?);
    fn coroner_emit_global(name: Text, ty: Handle, place: CPlace, is_public: bool) -> Handle =
        unit.global(name.get()?, ty.ty()?, place.get()?, linkage(is_public));
    fn coroner_emit_alias(variable: Handle, name: Text, ty: Handle) =
        unit.alias(variable.variable()?, name.get()?, ty.ty()?);

    fn coroner_emit_code(function: Handle, symbol: Text, size: u32) =
        unit.code(function.function()?, symbol.get()?, size);
    fn coroner_emit_label(name: Text) -> Handle = unit.label(name.get()?);
    fn coroner_emit_code_between(function: Handle, symbol: Text, start: Handle, end: Handle) =
        unit.code_between(function.function()?, symbol.get()?, start.at()?, end.at()?);
    fn coroner_emit_row(scope: Handle, at: Handle, place: CPlace) = unit.row(scope.scope()?, at.at()?, place.get()?);
    fn coroner_emit_end_prologue(function: Handle, at: Handle) = unit.end_prologue(function.function()?, at.at()?);
    fn coroner_emit_locate(variable: Handle, kind: c_int, name: Text, number: i64) = {
        let location = location(unit, kind, &name, number)?;
        unit.locate(variable.variable()?, location)
    };
    fn coroner_emit_locate_from(variable: Handle, at: Handle, kind: c_int, name: Text, number: i64) = {
        let location = location(unit, kind, &name, number)?;
        unit.locate_from(variable.variable()?, at.at()?, location)
    };
    fn coroner_emit_step(function: Handle, at: Handle, kind: c_int, register: Text, bytes: i64) = {
        let step = step(unit, kind, register, bytes)?;
        unit.step(function.function()?, at.at()?, step)
    };
}
