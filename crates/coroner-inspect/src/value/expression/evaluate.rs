//! Evaluates an expression in a frame. Nothing is called and nothing is changed.

use super::{Expression, Kind};
use crate::value::{Missing, Storage};
use crate::{StackFrame, Type, TypeKind, Value};

/// The result of an expression. A value that is missing still has its type.
#[derive(Clone)]
pub(crate) enum Operand<'t> {
    Value(Value<'t>),
    Number(u64),
}

impl<'t> Operand<'t> {
    pub fn value(self) -> Option<Value<'t>> {
        match self {
            Self::Value(value) => Some(value),
            Self::Number(_) => None,
        }
    }

    /// The number that it is when used in arithmetic or passed to a function.
    pub fn number(&self) -> Option<u64> {
        match self {
            Self::Number(number) => Some(*number),
            Self::Value(value) => value.decayed().as_integer().ok(),
        }
    }
}

impl<'t> Value<'t> {
    /// An array as a pointer to its start, a smart pointer as a raw one, a C++ reference as its target.
    pub(crate) fn decayed(&self) -> Self {
        match self.ty.kind() {
            TypeKind::Array(element, _) => self.reinterpreted(element).address_of(),
            TypeKind::Reference(target) if !matches!(target.kind(), TypeKind::Reference(_)) => {
                self.dereference().map_or_else(|| self.clone(), |target| target.decayed())
            }
            _ => self.smart_pointer().unwrap_or_else(|| self.clone()),
        }
    }

    fn address_of(&self) -> Self {
        self.derived(self.ty.pointer_to(), number_or_missing(self.address()))
    }
}

fn number_or_missing<'t>(number: Option<u64>) -> Storage<'t> {
    number.map_or(Storage::Missing(Missing::OptimizedOut), Storage::from_number)
}

impl<'t> StackFrame<'t> {
    /// `None` if not even the type can be told.
    pub(crate) fn evaluate(&self, expression: &Expression) -> Option<Operand<'t>> {
        let value = |inner| self.evaluate(inner)?.value();
        Some(Operand::Value(match &expression.kind {
            Kind::Number(number) => return Some(Operand::Number(*number)),
            Kind::Opaque => return None,
            Kind::Group(inner) | Kind::Unary("++" | "--" | "+", inner) => {
                return self.evaluate(inner);
            }
            Kind::Name(name) => return self.evaluate_name(name),
            Kind::Member { object, name, is_arrow: true } => value(object)?.decayed().dereference()?.field(name)?,
            Kind::Member { object, name, is_arrow: false } => value(object)?.through_references().field(name)?,
            Kind::Index { array, index } => self.evaluate_index(&value(array)?.through_references(), index)?,
            Kind::Call { callee, arguments } => self.evaluate_accessor(callee, arguments)?,
            Kind::Unary("*", inner) => value(inner)?.decayed().dereference()?,
            Kind::Unary("&", inner) => value(inner)?.address_of(),
            Kind::Unary(operator, inner) => {
                let number = self.evaluate(inner)?.number()?;
                return Some(Operand::Number(match *operator {
                    "-" => number.wrapping_neg(),
                    "~" => !number,
                    _ => u64::from(number == 0),
                }));
            }
            Kind::Binary(operator, left, right) => {
                return self.evaluate_binary(operator, left, right);
            }
            Kind::Conditional(parts) => {
                return self.evaluate(&parts[if self.evaluate(&parts[0])?.number()? == 0 { 2 } else { 1 }]);
            }
            Kind::Cast { pointers: 0, operand, .. } => return self.evaluate(operand),
            Kind::Cast { type_name, pointers, operand, .. } => {
                let ty = (0..*pointers).fold(self.type_named(type_name).unwrap_or(Type::VOID), |ty, _| ty.pointer_to());
                Value::new(
                    &self.activation,
                    ty,
                    number_or_missing(self.evaluate(operand).and_then(|operand| operand.number())),
                )
            }
        }))
    }

    fn evaluate_name(&self, name: &str) -> Option<Operand<'t>> {
        let value = self.local(name).map(|variable| self.read(&variable)).or_else(|| self.member_of_this(name));
        let value = value.or_else(|| self.global(name).map(|variable| self.read(&variable)));
        value.map(Operand::Value).or_else(|| self.enumerator(name).map(Operand::Number))
    }

    fn evaluate_index(&self, array: &Value<'t>, index: &Expression) -> Option<Value<'t>> {
        let array = array.indexable();
        // Whether `i++` has taken effect yet cannot be told.
        let has_side_effect = index.descendants().iter().any(|inner| matches!(inner.kind, Kind::Unary("++" | "--", _)));
        match self.evaluate(index).and_then(|index| index.number()).filter(|_| !has_side_effect) {
            Some(index) => array.element(index),
            None => Some(array.derived(array.element(0)?.ty, Storage::Missing(Missing::OptimizedOut))),
        }
    }

    /// The few library methods that only hand out a pointer.
    fn evaluate_accessor(&self, callee: &Expression, arguments: &[Expression]) -> Option<Value<'t>> {
        let Kind::Member { object, name, is_arrow: false } = &callee.kind else { return None };
        let object = self.evaluate(object)?.value()?.through_references();
        match (name.as_str(), arguments) {
            ("get" | "as_ptr", []) => object.smart_pointer().or_else(|| object.data_pointer()),
            ("data" | "as_mut_ptr", []) => object.data_pointer(),
            ("back", []) => object.data_pointer()?.element(object.length()?.wrapping_sub(1)),
            ("front", []) => object.data_pointer()?.element(0),
            ("at", [index]) => self.evaluate_index(&object.data_pointer()?, index),
            ("add" | "offset", [index]) => Some(self.evaluate_index(&object, index)?.address_of()),
            _ => None,
        }
    }

    fn evaluate_binary(&self, operator: &str, left: &Expression, right: &Expression) -> Option<Operand<'t>> {
        let first = self.evaluate(left)?;
        if let Operand::Value(pointer) = &first
            && pointer.decayed().ty.pointee().is_some()
        {
            let step = self.evaluate(right);
            if step.clone().and_then(Operand::value).is_some_and(|other| other.decayed().ty.pointee().is_some()) {
                return None;
            }
            let (pointer, count) = (pointer.decayed(), step.and_then(|step| step.number()));
            let count = match operator {
                "+" => count,
                "-" => count.map(u64::wrapping_neg),
                _ => return None,
            };
            let moved = count.and_then(|count| pointer.element(count)?.address());
            return Some(Operand::Value(pointer.derived(pointer.ty, number_or_missing(moved))));
        }
        let (left, right) = (first.number()? as i64, self.evaluate(right)?.number()? as i64);
        let result = match operator {
            "+" => left.wrapping_add(right),
            "-" => left.wrapping_sub(right),
            "*" => left.wrapping_mul(right),
            "/" => left.checked_div(right)?,
            "%" => left.checked_rem(right)?,
            "&" => left & right,
            "|" => left | right,
            "^" => left ^ right,
            "==" => (left == right).into(),
            "!=" => (left != right).into(),
            "<" => (left < right).into(),
            ">" => (left > right).into(),
            "<=" => (left <= right).into(),
            ">=" => (left >= right).into(),
            "<<" => left.checked_shl(right.try_into().ok()?)?,
            ">>" => left.checked_shr(right.try_into().ok()?)?,
            _ => return None,
        };
        Some(Operand::Number(result as u64))
    }
}
