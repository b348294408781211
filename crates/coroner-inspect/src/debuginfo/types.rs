//! Types: their kinds, sizes and parts.

use gimli::constants as dw;

use super::dwarf::{AttributeValue, Die, Language, NameKind, qualified_name};

/// More typedefs, qualifiers or array levels in a row than this mean a cycle.
pub(super) const MAX_TYPE_DEPTH: usize = 64;

/// A type of the program.
#[derive(Clone, Copy, PartialEq)]
pub struct Type<'a> {
    /// `None` for `void`.
    pub(super) die: Option<Die<'a>>,
    /// How many leading dimensions of the array `die` have been indexed away.
    pub(super) dimensions_used: u8,
    /// How many levels of pointer an expression put on top of `die`.
    pub(super) added_pointers: u8,
}

/// What a type is, once typedefs and qualifiers are looked through.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum TypeKind<'a> {
    /// No type.
    Void,
    /// A boolean.
    Bool,
    /// A signed integer.
    Signed,
    /// An unsigned integer.
    Unsigned,
    /// A character of any width.
    Character,
    /// A floating-point number.
    Float,
    /// A pointer to this type. Rust references are pointers too.
    Pointer(Type<'a>),
    /// A C++ reference to this type.
    Reference(Type<'a>),
    /// An array of this type, with its length if that is a constant.
    Array(Type<'a>, Option<u64>),
    /// A structure, a class, or a Rust enum with fields.
    Struct,
    /// A union.
    Union,
    /// An enumeration.
    Enum,
    /// A function.
    Function,
    /// Anything else.
    Other,
}

impl<'a> Type<'a> {
    pub(crate) const VOID: Self = Self { die: None, dimensions_used: 0, added_pointers: 0 };

    pub(crate) fn new(die: Die<'a>) -> Self {
        // A type that lives in a type unit leaves a stub with its signature.
        Self { die: Some(die.reference(dw::DW_AT_signature).unwrap_or(die)), ..Self::VOID }
    }

    /// The type of a variable or member, or the one that a type entry is built on.
    pub(crate) fn of(die: Die<'a>) -> Self {
        die.type_entry().map_or(Self::VOID, Self::new)
    }

    pub(crate) fn program(self) -> Option<&'a super::Dwarf> {
        self.die.map(|die| die.unit.program())
    }

    pub(crate) fn pointer_to(self) -> Self {
        Self { added_pointers: self.added_pointers.saturating_add(1), ..self }
    }

    /// The type under any typedefs and qualifiers.
    pub(crate) fn resolved(self) -> Self {
        let mut current = self;
        for _ in 0..MAX_TYPE_DEPTH {
            match current.die.filter(|_| current.added_pointers == 0).map(|die| (die, die.tag())) {
                Some((
                    die,
                    dw::DW_TAG_typedef
                    | dw::DW_TAG_const_type
                    | dw::DW_TAG_volatile_type
                    | dw::DW_TAG_restrict_type
                    | dw::DW_TAG_atomic_type
                    | dw::DW_TAG_immutable_type,
                )) => current = Self::of(die),
                _ => return current,
            }
        }
        Self::VOID
    }

    /// The entry of the resolved type.
    pub(crate) fn entry(self) -> Option<Die<'a>> {
        let resolved = self.resolved();
        resolved.die.filter(|_| resolved.added_pointers == 0)
    }

    /// Whether the type is declared here but defined elsewhere or nowhere.
    pub(crate) fn is_incomplete(self) -> bool {
        self.entry().is_some_and(|die| die.flag(dw::DW_AT_declaration))
    }

    /// The definition of an incomplete type, from whichever unit has one. This may read them all.
    pub(crate) fn completed(self) -> Self {
        let find = |declaration: Die<'a>| {
            let (name, full_name) = (declaration.name()?, qualified_name(declaration));
            let mut candidates =
                declaration.unit.program().units().flat_map(|unit| unit.named_here(NameKind::Type, name));
            candidates.find(|&die| die.tag() != dw::DW_TAG_typedef && qualified_name(die) == full_name)
        };
        self.entry().filter(|_| self.is_incomplete()).and_then(find).map_or(self, Self::new)
    }

    pub(crate) fn language(self) -> Language {
        self.die.map_or(Language::Other, |die| die.unit.language())
    }

    /// What kind of type it is.
    pub fn kind(&self) -> TypeKind<'a> {
        let this = self.resolved();
        if let Some(added_pointers) = this.added_pointers.checked_sub(1) {
            return TypeKind::Pointer(Self { added_pointers, ..this });
        }
        let Some(die) = this.die else { return TypeKind::Void };
        match die.tag() {
            dw::DW_TAG_base_type => match this.encoding() {
                Some(dw::DW_ATE_boolean) => TypeKind::Bool,
                Some(dw::DW_ATE_signed) => TypeKind::Signed,
                Some(dw::DW_ATE_unsigned | dw::DW_ATE_address) => TypeKind::Unsigned,
                Some(dw::DW_ATE_signed_char | dw::DW_ATE_unsigned_char | dw::DW_ATE_UTF) => TypeKind::Character,
                Some(dw::DW_ATE_float) => TypeKind::Float,
                _ => TypeKind::Other,
            },
            dw::DW_TAG_pointer_type | dw::DW_TAG_unspecified_type => TypeKind::Pointer(Self::of(die)),
            dw::DW_TAG_reference_type | dw::DW_TAG_rvalue_reference_type => TypeKind::Reference(Self::of(die)),
            dw::DW_TAG_array_type => {
                let inner = this.dimensions_used.saturating_add(1);
                let has_more =
                    inner < u8::MAX && die.children_tagged(dw::DW_TAG_subrange_type).nth(inner.into()).is_some();
                let element = if has_more { Self { dimensions_used: inner, ..this } } else { Self::of(die) };
                TypeKind::Array(element, this.dimension().and_then(constant_length))
            }
            dw::DW_TAG_structure_type | dw::DW_TAG_class_type => TypeKind::Struct,
            dw::DW_TAG_union_type => TypeKind::Union,
            dw::DW_TAG_enumeration_type => TypeKind::Enum,
            dw::DW_TAG_subroutine_type => TypeKind::Function,
            _ => TypeKind::Other,
        }
    }

    pub(crate) fn encoding(self) -> Option<gimli::DwAte> {
        match self.entry()?.attribute(dw::DW_AT_encoding)? {
            AttributeValue::Encoding(encoding) => Some(encoding),
            _ => None,
        }
    }

    pub(crate) fn is_signed(self) -> bool {
        let underlying = self.entry().filter(|die| die.tag() == dw::DW_TAG_enumeration_type && die.has(dw::DW_AT_type));
        matches!(underlying.map_or(self, Self::of).encoding(), Some(dw::DW_ATE_signed | dw::DW_ATE_signed_char))
    }

    /// What a pointer or reference points to.
    pub(crate) fn pointee(self) -> Option<Self> {
        match self.kind() {
            TypeKind::Pointer(target) | TypeKind::Reference(target) => Some(target),
            _ => None,
        }
    }

    /// Whether members are reached through it without writing a dereference.
    pub(crate) fn is_reference(self) -> bool {
        match self.kind() {
            TypeKind::Reference(_) => true,
            TypeKind::Pointer(_) if self.language() == Language::Rust => {
                self.entry().and_then(Die::name).is_some_and(|name| !name.starts_with(b"*"))
            }
            _ => false,
        }
    }

    /// The entry that gives the bounds of an array's first dimension.
    pub(crate) fn dimension(self) -> Option<Die<'a>> {
        self.entry()?.children_tagged(dw::DW_TAG_subrange_type).nth(self.resolved().dimensions_used.into())
    }

    /// Its size in bytes, unless it is incomplete or of variable length.
    pub fn size(&self) -> Option<u64> {
        let (mut current, mut count) = (*self, 1u64);
        for _ in 0..MAX_TYPE_DEPTH {
            let size = match current.kind() {
                TypeKind::Array(..) if let Some(size) = current.stated_array_size() => size,
                TypeKind::Array(element, length) => {
                    (current, count) = (element, count.checked_mul(length?)?);
                    continue;
                }
                TypeKind::Pointer(_) | TypeKind::Reference(_) => current.address_size(),
                // A pointer to a method also holds an adjustment of `this`.
                _ if current.entry()?.tag() == dw::DW_TAG_ptr_to_member_type => {
                    current.address_size() << u8::from(matches!(Self::of(current.entry()?).kind(), TypeKind::Function))
                }
                _ => current.entry()?.number(dw::DW_AT_byte_size)?,
            };
            return size.checked_mul(count);
        }
        None
    }

    fn address_size(self) -> u64 {
        self.die.map_or(8, |die| die.unit.encoding().address_size.into())
    }

    /// A vector of three has the room of four.
    pub(crate) fn stated_array_size(self) -> Option<u64> {
        self.entry().filter(|_| self.resolved().dimensions_used == 0)?.number(dw::DW_AT_byte_size)
    }

    /// As gcc's `scalar_storage_order` makes a number.
    pub(crate) fn is_big_endian(self) -> bool {
        self.entry().and_then(|die| die.number(dw::DW_AT_endianity)) == Some(dw::DW_END_big.0.into())
    }

    /// The names and values of an enumeration. A negative value is in two's complement.
    pub fn enumerators(&self) -> Vec<(String, u64)> {
        self.wide_enumerators().into_iter().map(|(name, value)| (name, value as u64)).collect()
    }

    pub(crate) fn wide_enumerators(self) -> Vec<(String, u128)> {
        let read = |die: Die| {
            Some((crate::text::lossy(die.name()?), wide_constant(die.raw_attribute(dw::DW_AT_const_value)?)?))
        };
        self.entry().into_iter().flat_map(|die| die.children_tagged(dw::DW_TAG_enumerator)).filter_map(read).collect()
    }

    /// The type given for a parameter of a template or generic type.
    pub(crate) fn type_argument(self, index: usize) -> Option<Self> {
        self.entry()?.children_tagged(dw::DW_TAG_template_type_parameter).nth(index).map(Self::of)
    }
}

/// An integer attribute, with a signed one in two's complement.
pub(crate) fn constant(value: AttributeValue) -> Option<u64> {
    match value {
        AttributeValue::Sdata(value) => Some(value as u64),
        other => other.udata_value(),
    }
}

pub(super) fn wide_constant(value: AttributeValue) -> Option<u128> {
    match value {
        AttributeValue::Sdata(value) => Some(value as u128),
        AttributeValue::Data16(value) => Some(value),
        AttributeValue::Block(bytes) => Some(crate::bytes::wide(&bytes)),
        other => other.udata_value().map(Into::into),
    }
}

fn constant_length(dimension: Die) -> Option<u64> {
    let bound = |name| dimension.raw_attribute(name).and_then(constant);
    // An empty array ends at -1, in the width of an address.
    let mask = u64::MAX >> (64 - 8 * dimension.unit.encoding().address_size.clamp(1, 8));
    bound(dw::DW_AT_count).or_else(|| {
        Some(
            bound(dw::DW_AT_upper_bound)?.wrapping_add(1).wrapping_sub(bound(dw::DW_AT_lower_bound).unwrap_or(0))
                & mask,
        )
    })
}
