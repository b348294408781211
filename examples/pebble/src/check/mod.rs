//! Resolves names and types. This file does the declarations.

mod expression;
mod statement;

use crate::Result;
use crate::ir::{Function, Global, Local, Op, Program};
use crate::source::{Source, Span};
use crate::syntax::{self, Item};
use crate::types::{Field, Kind, TypeId, Types};

const MAX_SIZE: u64 = 1 << 28;

struct Checker {
    program: Program,
    /// The function that is being checked, and where in it we are.
    current: usize,
    scope: usize,
    visible: Vec<usize>,
    loop_depth: usize,
}

pub fn check(source: Source, items: &[Item]) -> Result<Program> {
    let program = Program { source, types: Types::new(), globals: Vec::new(), functions: Vec::new() };
    let mut checker = Checker { program, current: 0, scope: 0, visible: Vec::new(), loop_depth: 0 };
    // All types have their names before any is laid out, so that they can point to each other.
    items.iter().try_for_each(|item| checker.name_type(item))?;
    items.iter().try_for_each(|item| checker.lay_out(item))?;
    items.iter().try_for_each(|item| checker.declare(item))?;
    let functions =
        items.iter().filter_map(|item| if let Item::Function(function) = item { Some(function) } else { None });
    for (index, function) in functions.enumerate() {
        function.body.iter().try_for_each(|body| checker.body(index, body))?;
    }
    Ok(checker.program)
}

impl Checker {
    fn text(&self, span: Span) -> String {
        self.program.source.slice(span).into()
    }

    fn fail<T>(&self, at: usize, message: impl std::fmt::Display) -> Result<T> {
        self.program.source.fail(at, message)
    }

    fn require(&self, holds: bool, at: usize, message: impl std::fmt::Display) -> Result<()> {
        if holds { Ok(()) } else { self.fail(at, message) }
    }

    fn require_distinct(&self, names: impl Iterator<Item = Span>) -> Result<()> {
        let mut seen = std::collections::HashSet::new();
        names
            .into_iter()
            .try_for_each(|name| self.require(seen.insert(self.text(name)), name.start, "this name is taken"))
    }

    fn resolve(&mut self, ty: &syntax::Type) -> Result<TypeId> {
        match *ty {
            syntax::Type::Named(name) => self
                .program
                .types
                .named(&self.text(name))
                .map_or_else(|| self.fail(name.start, "there is no such type"), Ok),
            syntax::Type::Pointer(ref target) => self.resolve(target).map(|target| self.program.types.pointer(target)),
            syntax::Type::Array(ref element, length, bracket) => {
                let id = self.resolve_sized(element, bracket.start)?;
                let element = &self.program.types[id];
                let size = element.size.saturating_mul(length);
                self.require(size <= MAX_SIZE && length <= MAX_SIZE, bracket.start, "this array is too large")?;
                Ok(self.program.types.add(
                    format!("[{}; {length}]", element.name),
                    Kind::Array(id, length),
                    size,
                    element.alignment,
                ))
            }
        }
    }

    fn resolve_sized(&mut self, ty: &syntax::Type, at: usize) -> Result<TypeId> {
        let id = self.resolve(ty)?;
        self.require(
            self.program.types[id].kind != Kind::Struct(None),
            at,
            "a struct must be defined before it is held by value",
        )
        .map(|()| id)
    }

    fn name_type(&mut self, item: &Item) -> Result<()> {
        let (name, kind) = match item {
            Item::Struct { name, fields } => {
                self.require_distinct(fields.iter().map(|field| field.0)).map(|()| (name, Kind::Struct(None)))?
            }
            Item::Enum { name, values } => {
                self.require_distinct(values.iter().copied())?;
                (name, Kind::Enum(values.iter().map(|&value| self.text(value)).collect()))
            }
            _ => return Ok(()),
        };
        self.require(self.program.types.named(&self.text(*name)).is_none(), name.start, "this name is taken")?;
        self.program.types.add(self.text(*name), kind, 4, 4);
        Ok(())
    }

    fn lay_out(&mut self, item: &Item) -> Result<()> {
        let Item::Struct { name, fields } = item else { return Ok(()) };
        let (mut placed, mut size, mut alignment) = (Vec::new(), 0u64, 1);
        for (name, ty) in fields {
            let ty = self.resolve_sized(ty, name.start)?;
            let layout = &self.program.types[ty];
            let offset = size.next_multiple_of(layout.alignment);
            (size, alignment) = (offset + layout.size, alignment.max(layout.alignment));
            self.require(size <= MAX_SIZE, name.start, "this struct is too large")?;
            placed.push(Field { name: self.text(*name), ty, offset });
        }
        let id = self.resolve(&syntax::Type::Named(*name))?;
        let ty = &mut self.program.types.0[id.0];
        (ty.kind, ty.size, ty.alignment) = (Kind::Struct(Some(placed)), size.next_multiple_of(alignment), alignment);
        Ok(())
    }

    fn declare(&mut self, item: &Item) -> Result<()> {
        let (Item::Global { name, .. } | Item::Function(syntax::Function { name, .. })) = *item else { return Ok(()) };
        let (at, name, Program { globals, functions, .. }) = (name.start, self.text(name), &self.program);
        let mut taken =
            globals.iter().map(|global| &global.name).chain(functions.iter().map(|function| &function.name));
        self.require(taken.all(|taken| *taken != name), at, "this name is taken")?;
        let mut function = Function {
            name,
            at,
            result: Types::VOID,
            is_variadic: false,
            locals: Vec::new(),
            parameter_count: 0,
            scopes: vec![0],
            nodes: Vec::new(),
        };
        match item {
            Item::Function(declared) => {
                self.require_distinct(declared.parameters.iter().map(|parameter| parameter.0))?;
                for (name, ty) in &declared.parameters {
                    let ty = self.resolve_scalar(ty, name.start)?;
                    function.locals.push(Local {
                        name: self.text(*name),
                        at: name.start,
                        ty,
                        scope: 0,
                        is_address_taken: false,
                    });
                }
                function.result = declared.result.as_ref().map_or(Ok(Types::VOID), |ty| self.resolve_scalar(ty, at))?;
                (function.parameter_count, function.is_variadic) = (function.locals.len(), declared.is_variadic);
                let is_main = function.locals.is_empty() && function.result == Types::I32;
                self.require(function.name != "main" || is_main, at, "`main` takes nothing, and returns i32")?;
                self.program.functions.push(function);
            }
            Item::Global { ty, value, .. } => {
                // The value is checked in a function that is then thrown away.
                let (ty, name) = (self.resolve(ty)?, std::mem::take(&mut function.name));
                self.current = self.program.functions.len();
                self.program.functions.push(function);
                let value = value.as_ref().map(|value| self.value_of_type(value, ty)).transpose()?;
                let Op::Constant(value) = *value.map_or(&Op::Constant(0), |value| &self.node(value).op) else {
                    return self.fail(at, "a global must start as a constant");
                };
                self.program.functions.pop();
                self.program.globals.push(Global { name, at, ty, value });
            }
            _ => {}
        }
        Ok(())
    }

    fn resolve_scalar(&mut self, ty: &syntax::Type, at: usize) -> Result<TypeId> {
        let id = self.resolve(ty)?;
        self.require(self.program.types[id].is_scalar(), at, "pass structs and arrays by pointer").map(|()| id)
    }
}
