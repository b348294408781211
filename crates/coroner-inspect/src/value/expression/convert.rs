//! Casts, and the conversions of an assignment.

use super::calculate::Calculator;
use super::term::{Inner, Outcome, Term, Ty};
use crate::value::formula::{Formula, Operator, Scalar};
use crate::value::parts::virtual_bases;
use crate::{Type, TypeKind};

impl<'t> Calculator<'_, 't> {
    /// How far into an object at `address` its base class lies. `None` if it has no such base.
    fn distance_to_base(&self, derived: Type<'t>, base: Type<'t>, address: Option<u64>) -> Option<Outcome<u64>> {
        derived.offset_of_base(base).map(Ok).or_else(|| {
            let direct = derived.completed().virtual_bases();
            let placed = address.map(|address| virtual_bases(self.frame.activation.target(), derived, address));
            let found = placed
                .into_iter()
                .flatten()
                .find_map(|(ty, offset)| Some(offset.wrapping_add(ty.offset_of_base(base)?)));
            let is_base = found.is_some() || direct.iter().any(|(ty, ..)| ty.offset_of_base(base).is_some());
            is_base
                .then(|| found.ok_or_else(|| format!("where the virtual base `{}` lies cannot be told", base.name())))
        })
    }

    /// A pointer to one class as one to another, up or down.
    fn adjusted(&self, pointer: Formula, from: Ty<'t>, to: Ty<'t>) -> Outcome<Formula> {
        let (Some(Ty::Program(from)), Some(Ty::Program(to)), false) =
            (from.pointee(), to.pointee(), pointer.constant() == Some(0))
        else {
            return Ok(pointer);
        };
        let down = || Some(self.distance_to_base(to, from, None)?.map(u64::wrapping_neg));
        Ok(match self.distance_to_base(from, to, pointer.constant()).or_else(down).transpose()? {
            None | Some(0) => pointer,
            Some(distance) => {
                let moved = Formula::binary(Operator::Add, Scalar::WORD, pointer.clone(), Formula::Constant(distance));
                Formula::Choose([pointer, moved, Formula::Constant(0)].into())
            }
        })
    }

    /// With `keeps_address`, as `reinterpret_cast` does it.
    pub fn convert(&self, term: &Term<'t>, ty: Ty<'t>, keeps_address: bool) -> Outcome<Term<'t>> {
        match (ty.scalar(term.word()), ty, &term.inner) {
            (Some(_), Ty::Program(to), _) if matches!(to.kind(), TypeKind::Bool) => self.number(ty, self.truth(term)?),
            (Some(to), ..) => {
                let (own, from, value) = self.rvalue(term)?;
                self.number(ty, if keeps_address { value } else { self.adjusted(value, own, ty)? }.converted(from, to))
            }
            (None, Ty::Program(to), Inner::Object(value))
                if let Some(distance) = self.distance_to_base(value.ty, to, value.address()) =>
            {
                Ok(value.derived(to, value.storage.offset_by(distance?)).into())
            }
            (None, Ty::Program(to), Inner::Object(value)) if value.ty.size() == to.size() => {
                Ok(value.reinterpreted(to).into())
            }
            _ => Err(format!("a value of type `{}` cannot become a `{}`", term.type_name(), ty.name())),
        }
    }
}
