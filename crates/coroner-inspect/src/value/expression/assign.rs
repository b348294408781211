//! Works out what an assignment changes. Whoever controls the program carries that out.

use coroner_core::Register;
use gimli::Operation;

use super::calculate::Calculator;
use super::names::{Slot, register_named};
use super::term::{Inner, Outcome, Term, Ty, explain};
use super::{Expression, Kind};
use crate::value::Missing;
use crate::value::kept::Kept;

/// The effect of an assignment.
#[doc(hidden)]
pub enum Change {
    Memory(u64, Vec<u8>),
    /// Bytes of a register of the frame's thread, from an offset.
    Register(Slot, usize, Vec<u8>),
    /// A value whose name starts with `$`.
    Kept(String, Kept),
}

impl<'t> Calculator<'_, 't> {
    pub fn assign(&self, place: &Expression, value: &Term<'t>) -> Outcome<Term<'t>> {
        if self.is_symbolic {
            return Err("a formula changes nothing".into());
        }
        let place = place.without_groups();
        if let Kind::Name(name) = &place.kind
            && let Some(name) =
                name.strip_prefix('$').filter(|name| register_named(self.frame.activation.arch(), name).is_none())
        {
            self.changes.borrow_mut().push(Change::Kept(name.into(), value.keep(true)));
            return Ok(value.clone());
        }
        let refusal = || format!("`{}` has no place that can be written", &self.text[place.span.clone()]);
        let old = self.term(place)?;

        let new = self.convert(value, old.ty().ok_or_else(refusal)?, false)?;
        let bytes = match &new.inner {
            Inner::Object(value) => value.bytes().map_err(explain)?,
            _ => new.number().map(|(scalar, value)| scalar.encode(value))?,
        };
        let change = match (old.address(), self.register_of(place, bytes.len())) {
            (Some(address), _) => Change::Memory(address, bytes),
            (_, Some(_)) if !self.frame.activation.has_vector_registers => {
                return Err("a register can be changed only in the innermost frame".into());
            }
            (_, Some((slot, offset))) => Change::Register(slot, offset, bytes),
            _ => self.bit_field(place, &new).ok_or_else(refusal)??,
        };
        self.changes.borrow_mut().push(change);
        Ok(new)
    }

    /// A register, a lane of one, or a variable that lives in one.
    fn register_of(&self, place: &Expression, size: usize) -> Option<(Slot, usize)> {
        let activation = &self.frame.activation;
        match &place.kind {
            Kind::Name(name) if name.starts_with('$') => Some((register_named(activation.arch(), &name[1..])?.0, 0)),
            Kind::Name(name) => {
                let variable = self.frame.local(name)?;
                let mut operations =
                    variable.location_at(activation.debug_info()?.2.0)?.operations(variable.die.unit.encoding());
                let (Ok(Some(Operation::Register { register })), Ok(None)) = (operations.next(), operations.next())
                else {
                    return None;
                };
                let is_general = activation.register(Register(register.0)).is_some();
                Some((if is_general { Slot::General } else { Slot::Vector }(Register(register.0)), 0))
            }
            Kind::Index { array, index } if let Kind::Member { object, .. } = &array.kind => {
                let (slot, _) = self.register_of(object, size).filter(|(slot, _)| matches!(slot, Slot::Vector(_)))?;
                Some((slot, self.term(index).ok()?.integer().ok()? as usize * size))
            }
            _ => None,
        }
    }

    fn bit_field(&self, place: &Expression, new: &Term<'t>) -> Option<Outcome<Change>> {
        let Kind::Member { object, name, .. } = &place.kind else { return None };
        let object = self.term(object).ok()?;
        let object = if object.is_pointer() { object.element(0)? } else { object };
        let Ty::Program(ty) = object.ty()? else { return None };
        let field = ty.field(name).filter(|field| !field.ty.is_big_endian() && field.bit_size <= Some(64))?;
        let (address, shift) = (object.address()?.wrapping_add(field.offset()), field.bit_offset % 8);
        let (mask, value) = (((1u128 << field.bit_size?) - 1) << shift, u128::from(new.integer().ok()?) << shift);
        let old = self.frame.activation.target().read_bytes(address, field.size()?.min(9) as usize);
        let merge =
            |(index, byte): (usize, u8)| byte & !((mask >> (8 * index)) as u8) | ((value & mask) >> (8 * index)) as u8;
        let change = old.map(|old| Change::Memory(address, old.into_iter().enumerate().map(merge).collect()));
        Some(change.ok_or_else(|| explain(Missing::Unreadable(address))))
    }
}
