//! Expressions. Nothing converts by itself, but a number or `null` takes the type that is wanted.

use super::Checker;
use crate::Result;
use crate::ir::{NodeId, Op};
use crate::source::Span;
use crate::syntax::{Expression, Kind as Syntax};
use crate::types::{Kind, Type, TypeId, Types};

const MAX_LEVEL: u64 = 64;

impl Checker {
    fn type_of(&self, id: NodeId) -> &Type {
        &self.program.types[self.node(id).ty]
    }

    pub(super) fn value(&mut self, expression: &Expression, wanted: Option<TypeId>) -> Result<NodeId> {
        let id = self.expression(expression, wanted)?;
        self.require(self.node(id).ty != Types::VOID, expression.at, "this has no value").map(|()| id)
    }

    pub(super) fn value_of_type(&mut self, expression: &Expression, wanted: TypeId) -> Result<NodeId> {
        let id = self.value(expression, Some(wanted))?;
        let (found, name) = (&self.type_of(id).name, &self.program.types[wanted].name);
        self.require(
            self.node(id).ty == wanted,
            expression.span.start,
            format_args!("this is {found}, but {name} is needed"),
        )
        .map(|()| id)
    }

    pub(super) fn place(&mut self, expression: &Expression) -> Result<NodeId> {
        let id = self.expression(expression, None)?;
        self.require(self.node(id).op.is_place(), expression.span.start, "this is not a place in memory").map(|()| id)
    }

    fn scalar(&mut self, expression: &Expression, wanted: Option<TypeId>) -> Result<NodeId> {
        let id = self.value(expression, wanted)?;
        self.require(self.type_of(id).is_scalar(), expression.span.start, "a struct or array will not do here")
            .map(|()| id)
    }

    fn dereference(&mut self, pointer: NodeId, at: usize) -> Result<(Op, TypeId)> {
        let Kind::Pointer(target) = self.type_of(pointer).kind else { return self.fail(at, "this needs a pointer") };
        Ok((Op::Dereference(pointer), target))
    }

    pub(super) fn expression(&mut self, expression: &Expression, wanted: Option<TypeId>) -> Result<NodeId> {
        let Expression { ref kind, span, at } = *expression;
        let integer = wanted.filter(|&ty| self.program.types[ty].is_integer()).unwrap_or(Types::I64);
        let (op, ty) = match kind {
            Syntax::Number(value) => {
                self.require(
                    value.checked_shr(8 * self.program.types[integer].size as u32).unwrap_or(0) == 0,
                    at,
                    "this number is too large",
                )?;
                (Op::Constant(*value as i64), integer)
            }
            Syntax::SizeOf(ty) => {
                (self.resolve(ty).map(|ty| Op::Constant(self.program.types[ty].size as i64))?, integer)
            }
            Syntax::String(text) => (Op::String(text.clone()), self.program.types.pointer(Types::U8)),
            Syntax::Name => self.name(span, wanted)?,
            Syntax::EnumValue(name, value) => {
                let ty = self.resolve(&crate::syntax::Type::Named(*name))?;
                let Kind::Enum(values) = &self.program.types[ty].kind else {
                    return self.fail(at, "this is not an enum");
                };
                let Some(index) = values.iter().position(|known| *known == self.text(*value)) else {
                    return self.fail(value.start, "there is no such value");
                };
                (Op::Constant(index as i64), ty)
            }
            Syntax::Unary(operator, operand) => self.unary(*operator, operand, wanted)?,
            Syntax::Binary(left, operator, right) => self.binary(left, *operator, right, wanted)?,
            Syntax::Cast(operand, ty) => (Op::Cast(self.scalar(operand, None)?), self.resolve_scalar(ty, at)?),
            Syntax::Field { base, is_through_pointer, name } => {
                let mut record = self.value(base, None)?;
                if *is_through_pointer {
                    let (op, ty) = self.dereference(record, at)?;
                    record = self.add(op, ty, at, span);
                }
                let Type { kind: Kind::Struct(Some(fields)), .. } = self.type_of(record) else {
                    return self.fail(at, format_args!("{} has no fields", self.type_of(record).name));
                };
                let Some(field) = fields.iter().find(|field| field.name == self.text(*name)) else {
                    return self.fail(name.start, "there is no such field");
                };
                (Op::Field(record, field.offset), field.ty)
            }
            Syntax::Index(base, index) => {
                let (base, index) = (self.value(base, None)?, self.value(index, None)?);
                let (Kind::Array(element, _) | Kind::Pointer(element)) = self.type_of(base).kind else {
                    return self.fail(at, "this needs an array or a pointer");
                };
                self.require(self.type_of(index).is_integer(), at, "an index must be an integer")?;
                (Op::Index(base, index), element)
            }
            Syntax::Call(name, arguments) => self.call(*name, arguments)?,
        };
        Ok(self.add(op, ty, at, span))
    }

    fn name(&mut self, span: Span, wanted: Option<TypeId>) -> Result<(Op, TypeId)> {
        let (name, locals) = (self.text(span), &self.program.functions[self.current].locals);
        if let Some(&index) = self.visible.iter().rfind(|&&index| locals[index].name == name) {
            return Ok((Op::Local(index), locals[index].ty));
        }
        if let Some(index) = self.program.globals.iter().position(|global| global.name == name) {
            return Ok((Op::Global(index), self.program.globals[index].ty));
        }
        let pointer = wanted.filter(|&ty| matches!(self.program.types[ty].kind, Kind::Pointer(_)));
        match name.as_str() {
            "true" | "false" => Ok((Op::Constant((name == "true").into()), Types::BOOL)),
            "null" => Ok((Op::Constant(0), pointer.unwrap_or_else(|| self.program.types.pointer(Types::U8)))),
            _ => self.fail(span.start, format_args!("there is no variable `{name}`")),
        }
    }

    fn unary(&mut self, operator: Span, operand: &Expression, wanted: Option<TypeId>) -> Result<(Op, TypeId)> {
        match self.text(operator).remove(0) {
            '*' => self.value(operand, None).and_then(|pointer| self.dereference(pointer, operator.start)),
            '&' => {
                let place = self.place(operand)?;
                if let Op::Local(index) = self.node(place).op {
                    self.function().locals[index].is_address_taken = true;
                }
                Ok((Op::AddressOf(place), self.program.types.pointer(self.node(place).ty)))
            }
            '!' => Ok((Op::Unary('!', self.value_of_type(operand, Types::BOOL)?), Types::BOOL)),
            sign => {
                let id = self.value(operand, wanted)?;
                self.require(self.type_of(id).is_integer(), operator.start, "this needs an integer")?;
                let op = match self.node(id).op {
                    Op::Constant(value) if sign == '-' => Op::Constant(value.wrapping_neg()),
                    _ => Op::Unary(sign, id),
                };
                Ok((op, self.node(id).ty))
            }
        }
    }

    fn binary(
        &mut self,
        left: &Expression,
        operator: Span,
        right: &Expression,
        wanted: Option<TypeId>,
    ) -> Result<(Op, TypeId)> {
        let (at, operator) = (operator.start, self.text(operator));
        let is_comparison = ["==", "!=", "<", "<=", ">", ">="].contains(&operator.as_str());
        let wanted = wanted.filter(|_| !is_comparison);
        let (first, second) = if matches!(left.kind, Syntax::Number(_)) || self.text(left.span) == "null" {
            let second = self.scalar(right, wanted)?;
            (self.value_of_type(left, self.node(second).ty)?, second)
        } else {
            let first = self.scalar(left, wanted)?;
            (first, self.value_of_type(right, self.node(first).ty)?)
        };
        let suits = if operator == "&&" || operator == "||" {
            self.node(first).ty == Types::BOOL
        } else {
            is_comparison || self.type_of(first).is_integer()
        };
        self.require(suits, at, format_args!("`{operator}` is not for {}", self.type_of(first).name))?;
        Ok((Op::Binary(operator, first, second), if is_comparison { Types::BOOL } else { self.node(first).ty }))
    }

    fn call(&mut self, name: Span, arguments: &[Expression]) -> Result<(Op, TypeId)> {
        let (at, name) = (name.start, self.text(name));
        match (name.as_str(), arguments) {
            ("assert", [condition]) => {
                return Ok((Op::Assert(self.value_of_type(condition, Types::BOOL)?), Types::VOID));
            }
            ("frame_address" | "return_address", _) => {
                let &[Expression { kind: Syntax::Number(level @ ..=MAX_LEVEL), .. }] = arguments else {
                    return self
                        .fail(at, format_args!("the level of `{name}` must be a constant, at most {MAX_LEVEL}"));
                };
                let op = if name == "frame_address" { Op::FrameAddress(level) } else { Op::ReturnAddress(level) };
                return Ok((op, self.program.types.pointer(Types::U8)));
            }
            _ => {}
        }
        let Some(index) = self.program.functions.iter().position(|function| function.name == name) else {
            return self.fail(at, format_args!("there is no function `{name}`"));
        };
        let callee = &self.program.functions[index];
        let (count, result) = (callee.parameter_count, callee.result);
        self.require(
            arguments.len() == count || callee.is_variadic && arguments.len() > count,
            at,
            format_args!("`{name}` has {count} parameters"),
        )?;
        let values = arguments.iter().enumerate().map(|(position, argument)| match position < count {
            true => self.value_of_type(argument, self.program.functions[index].locals[position].ty),
            false => self.scalar(argument, None),
        });
        Ok((Op::Call(index, values.collect::<Result<_>>()?), result))
    }
}
