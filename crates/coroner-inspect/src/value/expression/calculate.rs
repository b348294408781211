//! Evaluates what a user has typed, with the types and rules of C, or reduces it to a formula.

use std::cell::RefCell;

use super::assign::Change;
use super::parser::parse_whole;
use super::term::{Inner, Outcome, Term, Ty};
use super::{Expression, Kind};
use crate::target::places::Site;
use crate::value::Storage;
use crate::value::formula::{Formula, Operator, Scalar};
use crate::value::kept::Kept;
use crate::{StackFrame, Target, Thread, TypeKind, Value};

const MAX_SEARCHED_ITEMS: usize = 1 << 20;
const MAX_REPEATS: u64 = 1 << 16;

pub(super) struct Calculator<'a, 't> {
    pub frame: &'a StackFrame<'t>,
    pub text: &'a str,
    /// The values whose names start with `$`.
    pub kept: &'a dyn Fn(&str) -> Option<&'t Kept>,
    /// Nothing is read: the result is a formula.
    pub is_symbolic: bool,
    /// Any term of the frame, from which others are made.
    pub zero: Term<'t>,
    pub changes: RefCell<Vec<Change>>,
}

#[doc(hidden)]
impl<'t> StackFrame<'t> {
    /// The value, and what the assignments in it would change.
    pub fn calculate(
        &self,
        text: &str,
        kept: &dyn Fn(&str) -> Option<&'t Kept>,
    ) -> Result<(Term<'t>, Vec<Change>), String> {
        let calculator = Calculator::new(self, text, kept, false);
        Ok((calculator.whole()?, calculator.changes.take()))
    }

    /// A value of the type that `text` names, of which only the type counts.
    pub fn type_called(&self, text: &str) -> Option<Term<'t>> {
        let cast = format!("({text} *)0");
        self.calculate(&cast, &|_| None).ok()?.0.element(0)
    }
}

#[doc(hidden)]
impl Target {
    /// What is not 0 whenever `condition` holds at `site`. `None` if it takes more than a formula can say.
    pub fn compile(&self, site: Site, condition: &str) -> Option<Formula> {
        let thread = Thread::blank(0, site.address);
        let frame = self.frames(&thread, site.unentered).next()?;
        let calculator = Calculator::new(&frame, condition, &|_| None, true);
        calculator.truth(&calculator.whole().ok()?).ok()
    }

    /// Fails if `text` is malformed or names what is not there at `site`.
    pub fn check_expression(&self, site: Site, text: &str) -> Result<(), String> {
        let (thread, expression) = (Thread::blank(0, site.address), parse_whole(text)?);
        let frame = self.frames(&thread, site.unentered).next().ok_or("there is no frame")?;
        let calculator = Calculator::new(&frame, text, &|_| None, false);
        let all = expression.descendants();
        let is_called = |name: &Expression| {
            all.iter().any(|call| matches!(&call.kind, Kind::Call { callee, .. } if **callee == *name))
        };
        all.iter().try_for_each(|part| match &part.kind {
            Kind::Name(name) if !name.starts_with('$') && !is_called(part) => calculator.name(name).map(drop),
            _ => Ok(()),
        })
    }
}

fn unescaped(literal: &str) -> Vec<u8> {
    let (mut bytes, mut rest) = (Vec::new(), literal.as_bytes().get(1..literal.len() - 1).unwrap_or_default());
    while let [first, after @ ..] = rest {
        let (byte, skipped) = match (first, after) {
            (b'\\', [b'x', digits @ ..]) => (digits.get(..2).and_then(crate::text::parse_hex).unwrap_or(0) as u8, 3),
            (b'\\', [b'0'..=b'7', ..]) => {
                let digits = after.iter().take(3).take_while(|digit| (b'0'..=b'7').contains(digit));
                digits.fold((0u8, 0), |(value, count), digit| (value << 3 | (digit - b'0'), count + 1))
            }
            (b'\\', [letter, ..]) => (
                b"nrtabfve"
                    .iter()
                    .position(|known| known == letter)
                    .map_or(*letter, |index| b"\n\r\t\x07\x08\x0c\x0b\x1b"[index]),
                1,
            ),
            _ => (*first, 0),
        };
        bytes.push(byte);
        rest = after.get(skipped..).unwrap_or_default();
    }
    bytes
}

impl<'a, 't> Calculator<'a, 't> {
    fn new(
        frame: &'a StackFrame<'t>,
        text: &'a str,
        kept: &'a dyn Fn(&str) -> Option<&'t Kept>,
        is_symbolic: bool,
    ) -> Self {
        Self {
            frame,
            text,
            kept,
            is_symbolic,
            zero: Term::plain(&frame.activation, Scalar::INT, 0),
            changes: RefCell::default(),
        }
    }

    fn whole(&self) -> Outcome<Term<'t>> {
        self.term(&parse_whole(self.text)?)
    }

    /// The formula, or unless one is wanted, its value.
    pub fn fixed(&self, formula: Formula) -> Outcome<Formula> {
        if self.is_symbolic { Ok(formula) } else { self.zero.now(&formula).map(Formula::Constant) }
    }

    pub fn rvalue(&self, term: &Term<'t>) -> Outcome<(Ty<'t>, Scalar, Formula)> {
        let (ty, scalar, formula) = self.through_reference(term)?.rvalue()?;
        Ok((ty, scalar, self.fixed(formula)?))
    }

    fn through_reference(&self, term: &Term<'t>) -> Outcome<Term<'t>> {
        Ok(match &term.inner {
            Inner::Place(Ty::Program(ty), _) if let TypeKind::Reference(target) = ty.kind() => {
                self.place(Ty::Program(target), term.rvalue()?.2)
            }
            Inner::Object(value)
                if let (TypeKind::Reference(_), Some(referent)) = (value.ty.kind(), value.dereference()) =>
            {
                referent.into()
            }
            _ => term.clone(),
        })
    }

    pub fn number(&self, ty: Ty<'t>, formula: Formula) -> Outcome<Term<'t>> {
        Ok(self.zero.with(Inner::Number(ty, self.fixed(formula)?)))
    }

    fn place(&self, ty: Ty<'t>, address: Formula) -> Term<'t> {
        match (ty, address) {
            (Ty::Program(ty), Formula::Constant(address)) if !self.is_symbolic => {
                Value::new(&self.frame.activation, ty, Storage::Memory(address)).into()
            }
            (_, address) => self.zero.with(Inner::Place(ty, address)),
        }
    }

    pub fn literal(&self, value: u64) -> Term<'t> {
        Term::plain(
            &self.frame.activation,
            if i32::try_from(value as i64).is_ok() { Scalar::INT } else { Scalar::LONG },
            value,
        )
    }

    pub fn truth(&self, term: &Term<'t>) -> Outcome<Formula> {
        let (_, scalar, formula) = self.rvalue(term)?;
        Ok(Formula::binary(Operator::NotEqual, scalar, formula, Formula::Constant(0)))
    }

    pub fn term(&self, expression: &Expression) -> Outcome<Term<'t>> {
        let (text, int) = (&self.text[expression.span.clone()], Ty::Plain(Scalar::INT, 0));
        match &expression.kind {
            Kind::Number(value) if text.starts_with('\'') => {
                self.number(self.type_spelled("char", 0).unwrap_or(int), Formula::Constant(*value))
            }
            Kind::Number(value)
                if text.ends_with(['l', 'L', 'u', 'U']) || (*value > i64::MAX as u64 && !text.contains('i')) =>
            {
                let (is_long, is_signed) = (
                    text.contains(['l', 'L']) || *value > u32::MAX.into(),
                    !text.contains(['u', 'U']) && *value as i64 >= 0,
                );
                let size = if is_long { 8 } else { 4 };
                Ok(Term::plain(
                    &self.frame.activation,
                    if is_signed { Scalar::Signed(size) } else { Scalar::Unsigned(size) },
                    *value,
                ))
            }
            Kind::Number(value) => Ok(self.literal(*value)),
            Kind::Opaque => self.opaque(text),
            Kind::Group(inner) | Kind::Unary("+", inner) => self.term(inner),
            // A reference of C++ is the thing itself.
            Kind::Name(name) => self.through_reference(&self.name(name)?),
            Kind::Member { object, name, .. } => self.through_reference(&self.member(&self.term(object)?, name)?),
            Kind::Index { array, index } => self.index(&self.term(array)?, &self.term(index)?),
            Kind::Call { callee, arguments } => self.call(callee, arguments),
            Kind::Unary("*", inner) => match self.term(inner)? {
                // Unlike one of C++, a reference of Rust is not the thing itself.
                Term { inner: Inner::Object(value), .. }
                    if value.ty.is_reference()
                        && value.ty.name().starts_with('&')
                        && let Some(referent) = value.dereference() =>
                {
                    Ok(referent.into())
                }
                pointer => self.index(&pointer, &self.zero),
            },
            Kind::Unary("&", inner) => {
                let term = self.term(inner)?;
                match (&term.inner, term.ty().zip(term.address())) {
                    (Inner::Place(ty, address), _) => self.number(ty.pointer_to(), address.clone()),
                    (_, Some((ty, address))) => self.number(ty.pointer_to(), Formula::Constant(address)),
                    // The name of a function is its address already.
                    (Inner::Number(Ty::Plain(_, 1), _), _) => Ok(term),
                    _ => Err(format!("`{}` is not in memory", &self.text[inner.span.clone()])),
                }
            }
            Kind::Unary("-", inner) => self.binary("-", &self.zero, &self.term(inner)?),
            Kind::Unary("~", inner) => self.binary("^", &self.term(inner)?, &self.literal(u64::MAX)),
            Kind::Unary("!", inner) => self.binary("==", &self.term(inner)?, &self.zero),
            Kind::Unary(operator, inner) => {
                let old = self.term(inner)?;
                let new = self.assign(inner, &self.binary(&operator[..1], &old, &self.literal(1))?)?;
                Ok(if text.starts_with(operator) { new } else { old })
            }
            Kind::Binary(operator @ ("&&" | "||"), left, right) => {
                let (first, is_and) = (self.truth(&self.term(left)?)?, *operator == "&&");
                if first.constant().is_some_and(|known| (known != 0) != is_and) {
                    return self.number(int, first);
                }
                let second = self.truth(&self.term(right)?)?;
                self.number(int, if is_and { first.and(second) } else { first.or(second) })
            }
            Kind::Binary("@", left, right) => self.repeat(&self.term(left)?, &self.term(right)?),
            Kind::Binary("=", left, right) => self.assign(left, &self.term(right)?),
            Kind::Binary(operator, left, right) => {
                let (first, second) = (self.term(left)?, self.term(right)?);
                match operator.strip_suffix('=').filter(|_| !Operator::ALL.iter().any(|(_, known)| known == operator)) {
                    Some(operator) => self.assign(left, &self.binary(operator, &first, &second)?),
                    None => self.binary(operator, &first, &second),
                }
            }
            Kind::Conditional(parts) => {
                let chosen = self.truth(&self.term(&parts[0])?)?.constant().ok_or("the choice is not known yet")?;
                self.term(&parts[if chosen == 0 { 2 } else { 1 }])
            }
            Kind::Cast { spelling, pointers, operand, .. } => {
                let ty =
                    self.type_spelled(spelling, *pointers).ok_or_else(|| format!("there is no type `{spelling}`"))?;
                self.convert(&self.term(operand)?, ty, text.starts_with("reinterpret_cast"))
            }
        }
    }

    /// A string, a character, a float or `sizeof`.
    fn opaque(&self, text: &str) -> Outcome<Term<'t>> {
        if let Some(inner) = text.strip_prefix("sizeof") {
            let bare = inner.trim().strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).unwrap_or(inner);
            let term = Calculator { text: bare, zero: self.zero.clone(), changes: RefCell::default(), ..*self }.whole();
            let size = term
                .or_else(|error| self.frame.type_called(bare).ok_or(error))?
                .size()
                .ok_or("its size is not known")?;
            return Ok(Term::plain(&self.frame.activation, Scalar::WORD, size));
        }
        match (text.chars().next(), text.trim_end_matches(['f', 'F']).parse::<f64>()) {
            (Some('"'), _) => Ok(self.zero.with(Inner::Text(unescaped(text).into()))),
            (Some('\''), _) => Ok(self.literal(crate::bytes::uint(&unescaped(text)))),
            (_, Ok(value)) => {
                let scalar = Scalar::Float(if text.ends_with(['f', 'F']) { 4 } else { 8 });
                Ok(Term::plain(&self.frame.activation, scalar, Scalar::Float(8).convert(value.to_bits(), scalar)))
            }
            _ => Err(format!("`{text}` is not understood")),
        }
    }

    /// `.` and `->` are alike.
    pub fn member(&self, object: &Term<'t>, name: &str) -> Outcome<Term<'t>> {
        let lacking = || format!("`{}` has no member `{name}`", object.type_name());
        if !self.is_symbolic {
            let as_static = || {
                let Ty::Program(ty) = object.ty()? else { return None };
                let classes = ty.pointee().unwrap_or(ty).with_bases().into_iter();
                classes
                    .map(|(class, _)| format!("::{}::{name}", class.library_name()))
                    .find_map(|name| self.name(&name).ok())
            };
            return object.field(name).or_else(as_static).ok_or_else(lacking);
        }
        let whole = if object.is_pointer() { self.index(object, &self.zero)? } else { object.clone() };
        let Inner::Place(Ty::Program(ty), address) = self.through_reference(&whole)?.inner else {
            return Err(lacking());
        };
        let field = ty.field(name).filter(|field| field.bit_size.is_none()).ok_or_else(lacking)?;
        Ok(self.place(Ty::Program(field.ty), address.plus(field.offset())))
    }

    fn index(&self, array: &Term<'t>, index: &Term<'t>) -> Outcome<Term<'t>> {
        let refusal = || format!("a value of type `{}` has no elements", array.type_name());
        if !self.is_symbolic {
            if let Inner::Object(value) = &array.inner
                && let Some(map) = value.through_references().collection().filter(|collection| collection.is_map)
            {
                let is_it = |key: Term<'t>| match index.inner {
                    Inner::Text(_) => key.text() == index.text(),
                    _ => self
                        .binary("==", &key, index)
                        .and_then(|equal| equal.is_true())
                        .unwrap_or_else(|_| key.to_string() == index.to_string()),
                };
                let found = map
                    .items
                    .take(MAX_SEARCHED_ITEMS)
                    .find(|(key, _)| key.clone().is_some_and(|key| is_it(key.into())));
                return found.map(|(_, value)| value.into()).ok_or_else(|| format!("the key {index} was not found"));
            }
            let (index, is_sequence) = (
                index.integer()?,
                !matches!(array.ty(), Some(Ty::Program(ty)) if matches!(ty.kind(), TypeKind::Array(..))),
            );
            if let Some(length) = array.length().filter(|&length| is_sequence && index >= length) {
                return Err(format!("there is no element {} among {length}", index as i64));
            }
            return array.element(index).ok_or_else(refusal);
        }
        if let Some(Ty::Program(ty)) = array.ty().filter(|_| matches!(array.inner, Inner::Place(..)))
            && matches!(ty.kind(), TypeKind::Reference(_))
        {
            return self.index(&self.through_reference(array)?, index);
        }
        let (ty, _, address) = self.binary("+", array, index)?.rvalue()?;
        // Rust indexes what a reference refers to.
        let pointee = ty
            .pointee()
            .filter(|_| !matches!(ty, Ty::Program(ty) if ty.is_reference() && !std::ptr::eq(index, &self.zero)));
        Ok(self.place(pointee.ok_or_else(refusal)?, address))
    }

    fn repeat(&self, first: &Term<'t>, count: &Term<'t>) -> Outcome<Term<'t>> {
        let (ty, address, size) = first
            .ty()
            .zip(first.address())
            .zip(first.size())
            .map(|((ty, at), size)| (ty, at, size))
            .ok_or("what is before `@` must be in memory")?;
        let count = Some(count.integer()?)
            .filter(|count| (1..=MAX_REPEATS).contains(count))
            .ok_or("the count after `@` must be from 1 to 65536")?;
        let element = |index: u64| {
            (format!("[{index}]"), self.place(ty, Formula::Constant(address.wrapping_add(index.wrapping_mul(size)))))
        };
        Ok(self.zero.with(Inner::Parts((0..count).map(element).collect())))
    }

    fn binary(&self, spelling: &str, left: &Term<'t>, right: &Term<'t>) -> Outcome<Term<'t>> {
        let &(operator, _) = Operator::ALL
            .iter()
            .find(|(_, known)| *known == spelling)
            .ok_or_else(|| format!("there is no operator `{spelling}`"))?;
        if operator.compares() && [left, right].iter().any(|term| matches!(term.inner, Inner::Text(_))) {
            return self.binary(spelling, &self.compare_texts(left, right)?, &self.zero);
        }
        let ((left_type, from_left, first), (right_type, from_right, second)) =
            (self.rvalue(left)?, self.rvalue(right)?);
        let stride = |pointee: Ty| Formula::Constant(pointee.size(left.word()).unwrap_or(1));
        match (operator, left_type.pointee(), right_type.pointee()) {
            (Operator::Add, None, Some(_)) => self.binary(spelling, right, left),
            (Operator::Add | Operator::Subtract, Some(pointee), None) => {
                let distance = Formula::binary(
                    Operator::Multiply,
                    Scalar::WORD,
                    second.converted(from_right, Scalar::LONG),
                    stride(pointee),
                );
                self.number(left_type, Formula::binary(operator, from_left, first, distance))
            }
            (Operator::Subtract, Some(pointee), Some(_)) => {
                let distance = Formula::binary(operator, Scalar::LONG, first, second);
                self.number(
                    Ty::Plain(Scalar::LONG, 0),
                    Formula::binary(Operator::Divide, Scalar::LONG, distance, stride(pointee)),
                )
            }
            _ => {
                let is_shift = matches!(operator, Operator::ShiftLeft | Operator::ShiftRight);
                let common = from_left.common(if is_shift { Scalar::INT } else { from_right });
                let result = Formula::binary(
                    operator,
                    common,
                    first.converted(from_left, common),
                    second.converted(from_right, common),
                );
                self.number(Ty::Plain(if operator.compares() { Scalar::INT } else { common }, 0), result)
            }
        }
    }

    fn text_of(&self, term: &Term<'t>) -> Outcome<Vec<u8>> {
        term.text().filter(|_| !self.is_symbolic).ok_or_else(|| format!("{term} is not a string that can be read"))
    }

    fn compare_texts(&self, left: &Term<'t>, right: &Term<'t>) -> Outcome<Term<'t>> {
        Ok(self.literal(self.text_of(left)?.cmp(&self.text_of(right)?) as i64 as u64))
    }

    /// Nothing in the program is run, so there are only those that can be done by reading.
    fn call(&self, callee: &Expression, arguments: &[Expression]) -> Outcome<Term<'t>> {
        let arguments = arguments.iter().map(|argument| self.term(argument)).collect::<Outcome<Vec<_>>>()?;
        let refusal = || {
            format!(
                "`{}` cannot be called: nothing in the program is run for an expression",
                &self.text[callee.span.clone()]
            )
        };
        match (&callee.kind, &arguments[..]) {
            (Kind::Name(name), [text]) if name == "strlen" => Ok(self.literal(self.text_of(text)?.len() as u64)),
            (Kind::Name(name), [left, right]) if name == "strcmp" => self.compare_texts(left, right),
            (Kind::Name(name), [left, right]) if name == "$_streq" => {
                self.binary("==", &self.compare_texts(left, right)?, &self.zero)
            }
            (Kind::Member { object, name, .. }, [])
                if !self.is_symbolic && ["size", "len", "length"].contains(&&**name) =>
            {
                let object = self.term(object)?;
                let object = match &object.inner {
                    Inner::Object(value) if value.ty.is_reference() => value.through_references().into(),
                    Inner::Object(value) if object.is_pointer() || value.smart_pointer().is_some() => {
                        object.element(0).ok_or_else(refusal)?
                    }
                    _ => object,
                };
                let of_map =
                    || if let Inner::Object(value) = &object.inner { Some(value.collection()?.length) } else { None };
                Ok(self.literal(
                    object
                        .length()
                        .or_else(of_map)
                        .or_else(|| Some(object.text()?.len() as u64))
                        .ok_or_else(refusal)?,
                ))
            }
            _ => Err(refusal()),
        }
    }
}
