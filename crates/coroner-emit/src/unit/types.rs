//! The types of the program.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::strings::Name;
use super::{Id, Unit};
use crate::error::require;
use crate::{Error, Result};

/// A type. Describing the same type again gives the same one, but each declaration is a new type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Type(pub(crate) Id);

impl Type {
    /// No type: the result of a procedure, or what an untyped pointer points to.
    pub const VOID: Self = Self(Id::FIRST);
}

/// How the bytes of a number are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Number {
    /// Two's complement.
    Signed,
    /// An unsigned integer.
    Unsigned,
    /// IEEE 754.
    Float,
    /// True or false.
    Bool,
    /// A byte of text or, if it is wider, a Unicode code unit. Pointers to these are shown as strings.
    Character,
    /// A byte of text whose value is signed.
    SignedCharacter,
}

/// What may be said of any type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[expect(missing_docs, reason = "they are C's")]
pub enum Qualifier {
    Const,
    Volatile,
    Restrict,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Placement {
    Bytes(u64),
    Bits { offset: u64, width: u32 },
    Base(u64),
}

/// A part of a struct or union.
#[derive(Clone, Copy, Debug)]
pub struct Field<'a> {
    name: &'a str,
    ty: Type,
    placement: Placement,
}

impl<'a> Field<'a> {
    /// A field at an offset in bytes. The fields of one without a name count as the outer type's.
    pub const fn new(name: &'a str, ty: Type, offset: u64) -> Self {
        Self { name, ty, placement: Placement::Bytes(offset) }
    }

    /// A bit-field. Its offset counts from the lowest bit of the struct's first byte.
    pub const fn bits(name: &'a str, ty: Type, offset: u64, width: u32) -> Self {
        Self { name, ty, placement: Placement::Bits { offset, width } }
    }

    /// A struct that this one derives from.
    pub const fn base(ty: Type, offset: u64) -> Self {
        Self { name: "", ty, placement: Placement::Base(offset) }
    }
}

/// A case of a tagged union.
#[derive(Clone, Copy, Debug)]
pub struct Variant<'a> {
    tag: Option<i64>,
    content: Field<'a>,
}

impl<'a> Variant<'a> {
    /// The union holds `content` while its tag is `tag`. For a case without data, use an empty struct.
    pub const fn new(tag: i64, content: Field<'a>) -> Self {
        Self { tag: Some(tag), content }
    }

    /// The case for every other tag.
    pub const fn otherwise(content: Field<'a>) -> Self {
        Self { tag: None, content }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Member {
    pub name: Name,
    pub ty: u32,
    pub placement: Placement,
}

#[derive(PartialEq, Eq, Hash)]
pub(crate) struct Body {
    pub size: u64,
    /// Of a tagged union, the first is the tag.
    pub members: Vec<Member>,
    /// Of a tagged union, one for each further member.
    pub tags: Option<Vec<Option<i64>>>,
}

#[derive(PartialEq, Eq, Hash)]
pub(crate) enum Shape {
    Void,
    Number { name: Name, kind: Number, size: u8 },
    Pointer(u32),
    Array { element: u32, length: Option<u64> },
    Qualified(Qualifier, u32),
    Alias(Name, u32),
    Function { result: u32, parameters: Vec<u32>, is_variadic: bool },
    Enum { name: Name, underlying: u32, values: Vec<(Name, i64)> },
    Record { name: Name, is_union: bool, alignment: Option<u64>, body: Option<Body> },
}

/// All but records refer only to types before them.
pub(crate) struct Types {
    pub all: Vec<Shape>,
    shared: HashTable<u32>,
}

impl Default for Types {
    fn default() -> Self {
        Self { all: vec![Shape::Void], shared: HashTable::new() }
    }
}

impl Types {
    /// The type under aliases and qualifiers.
    pub fn plain(&self, mut index: u32) -> &Shape {
        while let Shape::Alias(_, inner) | Shape::Qualified(_, inner) = self.all[index as usize] {
            index = inner;
        }
        &self.all[index as usize]
    }

    /// The size of an integer or enum, and whether it is signed.
    pub fn integer(&self, index: u32) -> Option<(u8, bool)> {
        match *self.plain(index) {
            Shape::Number { kind: Number::Float, .. } => None,
            Shape::Number { kind, size, .. } => Some((size, matches!(kind, Number::Signed | Number::SignedCharacter))),
            Shape::Enum { underlying, .. } => self.integer(underlying),
            _ => None,
        }
    }
}

fn fits(value: i64, (size, is_signed): (u8, bool)) -> bool {
    size >= 8 || if is_signed { matches!(value >> (8 * size - 1), 0 | -1) } else { value >> (8 * size) == 0 }
}

impl Unit {
    /// An integer, float, boolean or character of `size` bytes.
    pub fn number(&mut self, name: &str, kind: Number, size: u8) -> Type {
        self.share(|unit| {
            require!(size > 0, "the number type `{name}` has a size of 0");
            require!(
                kind != Number::Float || [2, 4, 8, 10, 12, 16].contains(&size),
                "the float type `{name}` has {size} bytes, which no debugger can show"
            );
            Ok(Shape::Number { name: unit.needed_name(name, "a number type")?, kind, size })
        })
    }

    /// A pointer.
    pub fn pointer(&mut self, target: Type) -> Type {
        self.share(|unit| Ok(Shape::Pointer(unit.type_index(target)?)))
    }

    /// An array. Its length may be unknown, as that of the last field of a C struct is.
    pub fn array(&mut self, element: Type, length: Option<u64>) -> Type {
        self.share(|unit| {
            Ok(Shape::Array { element: unit.value_type(element, "the element of an array", "")?, length })
        })
    }

    /// `ty` with a qualifier.
    pub fn qualified(&mut self, qualifier: Qualifier, ty: Type) -> Type {
        self.share(|unit| Ok(Shape::Qualified(qualifier, unit.type_index(ty)?)))
    }

    /// Another name for `ty`.
    pub fn typedef(&mut self, name: &str, ty: Type) -> Type {
        self.share(|unit| Ok(Shape::Alias(unit.needed_name(name, "a typedef")?, unit.type_index(ty)?)))
    }

    /// The type of a function, for pointers to point to.
    pub fn function_type(&mut self, result: Type, parameters: &[Type], is_variadic: bool) -> Type {
        self.share(|unit| {
            let parameters = parameters.iter().map(|&ty| unit.value_type(ty, "a parameter of a function type", ""));
            Ok(Shape::Function {
                result: unit.type_index(result)?,
                parameters: parameters.collect::<Result<_>>()?,
                is_variadic,
            })
        })
    }

    /// Names for values of the integer type `underlying`. Those of an unsigned one above `i64::MAX` wrap around.
    pub fn enumeration(&mut self, name: &str, underlying: Type, values: &[(&str, i64)]) -> Type {
        self.share(|unit| {
            let underlying = unit.type_index(underlying)?;
            let is_enum = matches!(unit.types.plain(underlying), Shape::Enum { .. });
            let Some(range) = unit.types.integer(underlying).filter(|_| !is_enum) else {
                return Err(Error::new(format_args!("enum `{name}` is not based on an integer type")));
            };
            let values = values.iter().map(|&(label, value)| {
                require!(fits(value, range), "`{label}` of enum `{name}` is {value}, which does not fit its type");
                Ok((unit.needed_name(label, "a value of an enum")?, value))
            });
            Ok(Shape::Enum { values: values.collect::<Result<_>>()?, name: unit.name(name)?, underlying })
        })
    }

    /// A struct that refers to itself in no way. Otherwise, declare it and then define it.
    pub fn structure(&mut self, name: &str, size: u64, fields: &[Field]) -> Type {
        self.share(|unit| {
            let body = Some(Body { size, members: unit.members(name, fields.iter().copied())?, tags: None });
            Ok(Shape::Record { name: unit.name(name)?, is_union: false, alignment: None, body })
        })
    }

    /// A struct or tagged union that can be used before it is defined. One that never is stays opaque.
    pub fn declare_struct(&mut self, name: &str) -> Type {
        self.declare(name, false)
    }

    /// The same for a union without a tag.
    pub fn declare_union(&mut self, name: &str) -> Type {
        self.declare(name, true)
    }

    /// Gives a declared type its size in bytes and its fields.
    pub fn define(&mut self, ty: Type, size: u64, fields: &[Field]) {
        self.set_body(ty, |unit, name, _| {
            Ok(Body { size, members: unit.members(name, fields.iter().copied())?, tags: None })
        });
    }

    /// Makes a declared struct a tagged union, of which debuggers show the case that is in use.
    pub fn define_tagged(&mut self, ty: Type, size: u64, tag: Field, variants: &[Variant]) {
        self.set_body(ty, |unit, name, is_union| {
            require!(!is_union, "tagged union `{name}` must be declared as a struct");
            let members =
                unit.members(name, [tag].into_iter().chain(variants.iter().map(|variant| variant.content)))?;
            let has_base = members.iter().any(|member| matches!(member.placement, Placement::Base(_)));
            require!(!has_base, "tagged union `{name}` has a base");
            let Some(range) = unit.types.integer(members[0].ty) else {
                return Err(Error::new(format_args!("the tag of `{name}` is not an integer or enum")));
            };
            let mut seen = FxHashSet::default();
            for Variant { tag, content } in variants {
                require!(seen.insert(tag), "`{}` of `{name}` has the tag of another variant", content.name);
                require!(
                    tag.is_none_or(|tag| fits(tag, range)),
                    "the tag of `{}` in `{name}` does not fit its type",
                    content.name
                );
            }
            Ok(Body { size, members, tags: Some(variants.iter().map(|variant| variant.tag).collect()) })
        });
    }

    /// Records the alignment of a declared type, before it is defined.
    pub fn set_alignment(&mut self, ty: Type, bytes: u64) {
        self.attempt((), |unit| {
            require!(bytes.is_power_of_two(), "an alignment of {bytes} is not a power of two");
            let index = unit.undefined(ty)?.0;
            if let Shape::Record { alignment, .. } = &mut unit.types.all[index] {
                *alignment = Some(bytes);
            }
            Ok(())
        });
    }

    fn share(&mut self, describe: impl FnOnce(&mut Self) -> Result<Shape>) -> Type {
        self.attempt(Type::VOID, |unit| {
            let shape = describe(unit)?;
            let (Types { all, shared }, hash) = (&mut unit.types, FxBuildHasher.hash_one(&shape));
            let index = shared.find(hash, |&index| all[index as usize] == shape).copied().unwrap_or_else(|| {
                all.push(shape);
                *shared
                    .insert_unique(hash, all.len() as u32 - 1, |&index| FxBuildHasher.hash_one(&all[index as usize]))
                    .get()
            });
            Ok(Type(unit.id(index as usize)))
        })
    }

    fn declare(&mut self, name: &str, is_union: bool) -> Type {
        self.attempt(Type::VOID, |unit| {
            let name = unit.name(name)?;
            unit.types.all.push(Shape::Record { name, is_union, alignment: None, body: None });
            Ok(Type(unit.id(unit.types.all.len() - 1)))
        })
    }

    /// Its index and name, and whether it is a union.
    fn undefined(&self, ty: Type) -> Result<(usize, Name, bool)> {
        let index = self.type_index(ty)? as usize;
        let Shape::Record { name, is_union, ref body, .. } = self.types.all[index] else {
            return Err(Error::new("only a declared struct or union can be defined or aligned"));
        };
        require!(body.is_none(), "`{}` is already defined", self.names.get(name));
        Ok((index, name, is_union))
    }

    fn set_body(&mut self, ty: Type, describe: impl FnOnce(&mut Self, &str, bool) -> Result<Body>) {
        self.attempt((), |unit| {
            let (index, name, is_union) = unit.undefined(ty)?;
            let name = unit.names.get(name).to_owned();
            let described = describe(unit, &name, is_union)?;
            if let Shape::Record { body, .. } = &mut unit.types.all[index] {
                *body = Some(described);
            }
            Ok(())
        });
    }

    fn members<'a>(&mut self, owner: &str, fields: impl Iterator<Item = Field<'a>>) -> Result<Vec<Member>> {
        let mut seen = FxHashSet::default();
        let check = |Field { name, ty, placement }| {
            require!(name.is_empty() || seen.insert(name), "`{owner}` has two fields called `{name}`");
            let ty = self.value_type(ty, "field", name)?;
            if let Placement::Bits { width, .. } = placement {
                let limit = self.types.integer(ty).map_or(0, |(size, _)| 8 * u32::from(size));
                require!(
                    (1..=limit).contains(&width),
                    "bit-field `{name}` of `{owner}` needs an integer type that holds its {width} bits"
                );
            }
            let is_record = matches!(self.types.plain(ty), Shape::Record { .. });
            require!(is_record || !matches!(placement, Placement::Base(_)), "a base of `{owner}` is not a struct");
            Ok(Member { name: self.name(name)?, ty, placement })
        };
        fields.map(check).collect()
    }

    #[inline]
    pub(super) fn type_index(&self, ty: Type) -> Result<u32> {
        self.index_of(ty.0, self.types.all.len(), "type")
    }

    /// A type that a value can have.
    pub(super) fn value_type(&self, ty: Type, what: &str, name: &str) -> Result<u32> {
        let index = self.type_index(ty)?;
        let problem = match self.types.plain(index) {
            Shape::Void => "has no type",
            Shape::Function { .. } => "is a function, and should be a pointer to one",
            _ => return Ok(index),
        };
        Err(if name.is_empty() {
            Error::new(format_args!("{what} {problem}"))
        } else {
            Error::new(format_args!("{what} `{name}` {problem}"))
        })
    }
}
