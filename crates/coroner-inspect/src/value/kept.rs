//! Values that outlast the stop at which they were taken.

use std::rc::Rc;
use std::sync::Arc;

use super::expression::{Inner, Term, Ty};
use super::formula::{Formula, Scalar};
use super::{Storage, Value};
use crate::{DebugInfo, StackFrame, Type};

#[derive(Clone)]
#[doc(hidden)]
pub struct Kept(Contents);

#[derive(Clone)]
enum Contents {
    Object { ty: Type<'static>, storage: Storage<'static>, _owner: Option<Arc<DebugInfo>> },
    Plain { scalar: Scalar, pointers: u8, value: u64, is_address: bool },
    Text(Rc<[u8]>),
    Parts(Vec<(String, Kept)>),
}

impl<'t> Term<'t> {
    /// With `is_copy`, it keeps its present contents; otherwise it follows what is at its address.
    pub fn keep(&self, is_copy: bool) -> Kept {
        Kept(match &self.inner {
            Inner::Object(value) => {
                let storage = match (value.address(), value.bytes()) {
                    (_, Ok(bytes)) if is_copy => Storage::from_bytes(&bytes),
                    (Some(address), _) => Storage::Memory(address),
                    (_, Ok(bytes)) => Storage::from_bytes(&bytes),
                    (_, Err(missing)) => Storage::Missing(missing),
                };
                let owner = value.activation.target().all_modules_in_use().find_map(|module| module.owner_of(value.ty));
                // SAFETY: a type borrows only from its debug info, which does not move and is kept alive beside it.
                let ty = owner.as_ref().map_or(Type::VOID.pointer_to(), |_| unsafe {
                    std::mem::transmute::<Type<'t>, Type<'static>>(value.ty)
                });
                Contents::Object { ty, storage, _owner: owner }
            }
            Inner::Place(Ty::Plain(scalar, pointers), at) => {
                let copy = self.integer_bits().ok().filter(|_| is_copy);
                let value = copy.or(at.constant()).unwrap_or(0);
                Contents::Plain { scalar: *scalar, pointers: *pointers, value, is_address: copy.is_none() }
            }
            Inner::Number(Ty::Plain(scalar, pointers), value) => Contents::Plain {
                scalar: *scalar,
                pointers: *pointers,
                value: value.constant().unwrap_or(0),
                is_address: false,
            },
            Inner::Parts(parts) => {
                Contents::Parts(parts.iter().map(|(name, part)| (name.clone(), part.keep(is_copy))).collect())
            }
            Inner::Text(text) => Contents::Text(text.clone()),
            Inner::Place(..) | Inner::Number(..) => Contents::Text(self.to_string().as_bytes().into()),
        })
    }

    /// Another value in the same frame as this one.
    pub fn restore(&self, kept: &'t Kept) -> Self {
        let inner = match &kept.0 {
            Contents::Object { ty, storage, .. } => Inner::Object(Value::new(&self.activation, *ty, storage.clone())),
            &Contents::Plain { scalar, pointers, value, is_address } => {
                let make = if is_address { Inner::Place } else { Inner::Number };
                make(Ty::Plain(scalar, pointers), Formula::Constant(value))
            }
            Contents::Text(text) => Inner::Text(text.clone()),
            Contents::Parts(parts) => {
                Inner::Parts(parts.iter().map(|(name, part)| (name.clone(), self.restore(part))).collect())
            }
        };
        self.with(inner)
    }
}

#[doc(hidden)]
impl<'t> StackFrame<'t> {
    pub fn restore(&self, kept: &'t Kept) -> Term<'t> {
        Term::plain(&self.activation, Scalar::INT, 0).restore(kept)
    }
}
