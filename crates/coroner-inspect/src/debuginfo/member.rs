//! The members of structures and unions, and the variants of Rust enums.

use gimli::{Operation, constants as dw};

use super::Type;
use super::dwarf::{AttributeValue, Die};
use super::types::{constant, wide_constant};
use crate::text::lossy;

/// How deep base classes and anonymous members are searched.
const MAX_NESTING: usize = 12;

/// A field or base class of a structure or union.
#[derive(Clone)]
#[non_exhaustive]
pub struct Member<'a> {
    /// Its name. Base classes and anonymous structures have none.
    pub name: Option<String>,
    /// Its type.
    pub ty: Type<'a>,
    /// Its distance from the start of the structure, in bits.
    pub bit_offset: u64,
    /// The width of a bit-field.
    pub bit_size: Option<u64>,
    /// Whether the compiler added it, as it does the pointer to a virtual table.
    pub(crate) is_artificial: bool,
}

impl<'a> Member<'a> {
    /// `None` for static members, and for virtual bases, whose place depends on the object.
    fn read(die: Die<'a>) -> Option<Self> {
        if !matches!(die.tag(), dw::DW_TAG_member | dw::DW_TAG_inheritance) || die.flag(dw::DW_AT_declaration) {
            return None;
        }
        let byte_offset = match die.expression(dw::DW_AT_data_member_location) {
            Some(expression) => match expression.operations(die.unit.encoding()).next().ok()?? {
                Operation::PlusConstant { value } => value,
                _ => return None,
            },
            None => die.number(dw::DW_AT_data_member_location).unwrap_or(0),
        };
        let (ty, bit_size) = (Type::of(die), die.number(dw::DW_AT_bit_size));
        // Before DWARF 4, a bit-field is counted from the top of its storage unit.
        let from_top = || {
            let storage = die.number(dw::DW_AT_byte_size).or_else(|| ty.size())?.wrapping_mul(8);
            Some(storage.wrapping_sub(constant(die.raw_attribute(dw::DW_AT_bit_offset)?)?).wrapping_sub(bit_size?))
        };
        let bits = die.number(dw::DW_AT_data_bit_offset).or_else(|| bit_size.and_then(|_| from_top())).unwrap_or(0);
        Some(Self {
            name: die.name().map(lossy),
            ty,
            bit_offset: byte_offset.wrapping_mul(8).wrapping_add(bits),
            bit_size,
            is_artificial: die.flag(dw::DW_AT_artificial),
        })
    }

    /// The offset of its first byte.
    pub fn offset(&self) -> u64 {
        self.bit_offset / 8
    }

    /// How many bytes it touches.
    pub(crate) fn size(&self) -> Option<u64> {
        self.bit_size.map(|bits| bits.saturating_add(self.bit_offset % 8).div_ceil(8)).or_else(|| self.ty.size())
    }
}

/// The cases of a tagged union.
pub(crate) struct Variants<'a> {
    /// The tag. A type with one variant has none.
    pub discriminant: Option<Member<'a>>,
    /// Each case with its tag value. The one without takes every other value.
    pub cases: Vec<(Option<u128>, Member<'a>)>,
}

impl<'a> Type<'a> {
    /// The base classes and fields of a structure or union, in order.
    pub fn members(&self) -> Vec<Member<'a>> {
        self.entry().into_iter().flat_map(Die::children).filter_map(Member::read).collect()
    }

    /// The named fields, with those of base classes and anonymous members brought to the top.
    pub(crate) fn fields(self) -> Vec<Member<'a>> {
        let mut fields = Vec::new();
        self.collect_fields(0, MAX_NESTING, &mut 4096, &mut fields);
        fields
    }

    fn collect_fields(self, bit_offset: u64, depth: usize, budget: &mut usize, fields: &mut Vec<Member<'a>>) {
        for mut member in self.members() {
            member.bit_offset = member.bit_offset.wrapping_add(bit_offset);
            if member.name.is_some() {
                fields.push(member);
            } else if depth > 0 && *budget > 0 {
                *budget -= 1;
                member.ty.collect_fields(member.bit_offset, depth - 1, budget, fields);
            }
        }
    }

    /// Each virtual base once, with the offset of the part that inherits it, and how far before that
    /// part's virtual table the distance to it is stored.
    pub(crate) fn virtual_bases(self) -> Vec<(Self, u64, u64)> {
        let (mut found, mut parts, mut next) = (Vec::<(Self, u64, u64)>::new(), vec![(self, 0u64)], 0);
        while let Some(&(part, offset)) = parts.get(next).filter(|_| next < 64) {
            for die in part.entry().into_iter().flat_map(|die| die.children_tagged(dw::DW_TAG_inheritance)) {
                let operations = die
                    .expression(dw::DW_AT_data_member_location)
                    .into_iter()
                    .flat_map(|expression| expression.operations(die.unit.encoding()));
                let slot = operations.map_while(Result::ok).find_map(|operation| match operation {
                    Operation::UnsignedConstant { value } => Some(value),
                    _ => None,
                });
                match (Member::read(die), slot) {
                    (Some(base), _) => parts.push((base.ty, offset.wrapping_add(base.offset()))),
                    (None, Some(slot)) if found.iter().all(|(known, ..)| *known != Self::of(die)) => {
                        found.push((Self::of(die), offset, slot))
                    }
                    _ => {}
                }
            }
            next += 1;
        }
        found
    }

    /// Where in a class a base lies that is not virtual. The class is its own base.
    pub(crate) fn offset_of_base(self, base: Self) -> Option<u64> {
        let is_class = |ty: Self| matches!(ty.kind(), crate::TypeKind::Struct);
        let wanted = Some(base.library_name()).filter(|name| is_class(self) && is_class(base) && !name.is_empty())?;
        self.with_bases().into_iter().find(|(part, _)| part.library_name() == wanted).map(|(_, offset)| offset)
    }

    /// The class, and then its bases that are not virtual, each with its offset.
    pub(crate) fn with_bases(self) -> Vec<(Self, u64)> {
        let (mut parts, mut next) = (vec![(self, 0u64)], 0);
        while let Some(&(part, offset)) = parts.get(next).filter(|_| next < 64) {
            let bases =
                part.completed().entry().into_iter().flat_map(|die| die.children_tagged(dw::DW_TAG_inheritance));
            parts.extend(bases.filter_map(Member::read).map(|base| (base.ty, offset.wrapping_add(base.offset()))));
            next += 1;
        }
        parts
    }

    /// The field called `name`. One of a derived class hides one of its base.
    pub(crate) fn field(self, name: &str) -> Option<Member<'a>> {
        self.completed().fields().into_iter().rfind(|member| member.name.as_deref() == Some(name))
    }

    pub(crate) fn variants(self) -> Option<Variants<'a>> {
        let part = self.entry()?.children_tagged(dw::DW_TAG_variant_part).next()?;
        let discriminant = part.reference(dw::DW_AT_discr).and_then(Member::read);
        let is_signed = discriminant.as_ref().is_some_and(|tag| tag.ty.is_signed());
        let case = |variant: Die<'a>| {
            // These forms have no sign of their own.
            let tag = variant.raw_attribute(dw::DW_AT_discr_value).and_then(|value| match value {
                AttributeValue::Data1(value) if is_signed => Some(value as i8 as u128),
                AttributeValue::Data2(value) if is_signed => Some(value as i16 as u128),
                AttributeValue::Data4(value) if is_signed => Some(value as i32 as u128),
                AttributeValue::Data8(value) if is_signed => Some(value as i64 as u128),
                other => wide_constant(other),
            });
            Some((tag, variant.children().find_map(Member::read)?))
        };
        Some(Variants { discriminant, cases: part.children_tagged(dw::DW_TAG_variant).filter_map(case).collect() })
    }

    /// Whether it can have no value, as Rust's `Infallible`. `budget` bounds how many types are looked at.
    pub(crate) fn is_uninhabited(self, budget: &mut usize) -> bool {
        let Some(rest) = budget.checked_sub(1) else { return false };
        *budget = rest;
        match self.variants() {
            Some(variants) => variants.cases.iter().all(|(_, case)| case.ty.is_uninhabited(budget)),
            None if matches!(self.kind(), crate::TypeKind::Struct) => {
                self.members().iter().any(|member| member.ty.is_uninhabited(budget))
            }
            None => self.entry().and_then(Die::name) == Some(b"!"),
        }
    }
}
