//! Arithmetic as C does it, and expressions that have been reduced to registers and memory.

use coroner_core::{Memory, Register};

use crate::bytes::{sign_extend, uint};
use crate::{Thread, Type, TypeKind};

/// A type of number, with its size. A value is 64 bits: an integer extended by its sign, or a float as a double.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub enum Scalar {
    Signed(u8),
    Unsigned(u8),
    Float(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Operator {
    /// With their spellings. The remote protocol numbers them in this order.
    #[rustfmt::skip]
    pub const ALL: [(Self, &str); 16] = [
        (Self::Add, "+"), (Self::Subtract, "-"), (Self::Multiply, "*"), (Self::Divide, "/"), (Self::Remainder, "%"),
        (Self::And, "&"), (Self::Or, "|"), (Self::Xor, "^"), (Self::ShiftLeft, "<<"), (Self::ShiftRight, ">>"),
        (Self::Equal, "=="), (Self::NotEqual, "!="), (Self::Less, "<"), (Self::LessOrEqual, "<="),
        (Self::Greater, ">"), (Self::GreaterOrEqual, ">="),
    ];

    pub(crate) fn compares(self) -> bool {
        self as u8 >= Self::Equal as u8
    }

    fn compare<T: PartialOrd>(self, left: T, right: T) -> Option<u64> {
        Some(u64::from(match self {
            Self::Equal => left == right,
            Self::NotEqual => left != right,
            Self::Less => left < right,
            Self::LessOrEqual => left <= right,
            Self::Greater => left > right,
            Self::GreaterOrEqual => left >= right,
            _ => return None,
        }))
    }
}

impl Scalar {
    pub(crate) const INT: Self = Self::Signed(4);
    pub(crate) const LONG: Self = Self::Signed(8);
    pub const WORD: Self = Self::Unsigned(8);

    pub(crate) fn of(ty: Type) -> Option<Self> {
        use TypeKind::{Bool, Character, Enum, Float, Pointer, Signed, Unsigned};
        let size = ty.size().filter(|size| (1..=8).contains(size))? as u8;
        match ty.kind() {
            Float if size == 4 || size == 8 => Some(Self::Float(size)),
            Signed | Character | Enum if ty.is_signed() => Some(Self::Signed(size)),
            Bool | Unsigned | Character | Enum | Pointer(_) => Some(Self::Unsigned(size)),
            _ => None,
        }
    }

    pub fn size(self) -> u8 {
        let (Self::Signed(size) | Self::Unsigned(size) | Self::Float(size)) = self;
        size.clamp(1, 8)
    }

    /// The value of what is stored in the low bytes of `bits`.
    pub fn decode(self, bits: u64) -> u64 {
        let width = u64::from(self.size()) * 8;
        match self {
            Self::Signed(_) => sign_extend(bits, width) as u64,
            Self::Float(4) => f64::from(f32::from_bits(bits as u32)).to_bits(),
            _ => bits & u64::MAX >> (64 - width),
        }
    }

    pub(crate) fn encode(self, value: u64) -> Vec<u8> {
        let bits = if self == Self::Float(4) { (f64::from_bits(value) as f32).to_bits().into() } else { value };
        bits.to_le_bytes()[..self.size().into()].to_vec()
    }

    pub fn convert(self, value: u64, to: Self) -> u64 {
        let as_float = match self {
            Self::Float(_) => f64::from_bits(value),
            Self::Signed(_) => value as i64 as f64,
            Self::Unsigned(_) => value as f64,
        };
        match (self, to) {
            (_, Self::Float(_)) => to.decode(uint(&to.encode(as_float.to_bits()))),
            (Self::Float(_), _) => to.decode(as_float as i128 as u64),
            _ => to.decode(value),
        }
    }

    /// The type in which C combines the two.
    pub(crate) fn common(self, other: Self) -> Self {
        let rank =
            |scalar: &Self| (matches!(scalar, Self::Float(_)), scalar.size(), matches!(scalar, Self::Unsigned(_)));
        [Self::INT, self, other].into_iter().max_by_key(rank).unwrap_or(self)
    }

    /// `None` for a division by zero, or what a float cannot do.
    pub(crate) fn apply(self, operator: Operator, left: u64, right: u64) -> Option<u64> {
        if let Self::Float(_) = self {
            let (left, right) = (f64::from_bits(left), f64::from_bits(right));
            let result = match operator {
                Operator::Add => left + right,
                Operator::Subtract => left - right,
                Operator::Multiply => left * right,
                Operator::Divide => left / right,
                _ => return operator.compare(left, right),
            };
            return Some(Self::Float(8).convert(result.to_bits(), self));
        }
        let widen = |value: u64| if let Self::Signed(_) = self { i128::from(value as i64) } else { value.into() };
        let (left, right) = (widen(left), widen(right));
        Some(self.decode(match operator {
            Operator::Add => left + right,
            Operator::Subtract => left - right,
            Operator::Multiply => left.wrapping_mul(right),
            Operator::Divide => left.checked_div(right)?,
            Operator::Remainder => left.checked_rem(right)?,
            Operator::And => left & right,
            Operator::Or => left | right,
            Operator::Xor => left ^ right,
            Operator::ShiftLeft => left << right.clamp(0, 64),
            Operator::ShiftRight => left >> right.clamp(0, 64),
            _ => return operator.compare(left, right),
        } as u64))
    }

    pub fn show(self, value: u64) -> String {
        match self {
            Self::Signed(_) => (value as i64).to_string(),
            Self::Unsigned(_) => value.to_string(),
            Self::Float(4) => format!("{:?}", f64::from_bits(value) as f32),
            Self::Float(_) => format!("{:?}", f64::from_bits(value)),
        }
    }
}

/// An expression that takes no debug info to evaluate, and is therefore quick and can be sent to a server.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub enum Formula {
    Constant(u64),
    Register(Register),
    /// The id of the thread.
    Thread,
    Load(Scalar, Box<Self>),
    Convert(Scalar, Scalar, Box<Self>),
    Binary(Operator, Scalar, Box<[Self; 2]>),
    /// The second if the first is not 0, and otherwise the third.
    Choose(Box<[Self; 3]>),
}

impl Formula {
    pub fn evaluate(&self, thread: &Thread, memory: &dyn Memory) -> Option<u64> {
        let value = |inner: &Self| inner.evaluate(thread, memory);
        Some(match self {
            Self::Constant(value) => *value,
            Self::Register(register) => thread.registers.get(*register)?,
            Self::Thread => thread.id.into(),
            Self::Load(scalar, address) => scalar.decode(memory.read_uint(value(address)?, scalar.size().into())?),
            Self::Convert(from, to, inner) => from.convert(value(inner)?, *to),
            Self::Binary(operator, scalar, parts) => scalar.apply(*operator, value(&parts[0])?, value(&parts[1])?)?,
            Self::Choose(parts) => value(&parts[if value(&parts[0])? == 0 { 2 } else { 1 }])?,
        })
    }

    /// What can be worked out now, is.
    pub fn binary(operator: Operator, scalar: Scalar, left: Self, right: Self) -> Self {
        let known = left.constant().zip(right.constant()).and_then(|(left, right)| scalar.apply(operator, left, right));
        known.map_or_else(|| Self::Binary(operator, scalar, [left, right].into()), Self::Constant)
    }

    pub fn and(self, other: Self) -> Self {
        Self::Choose([self, other, Self::Constant(0)].into())
    }

    pub fn or(self, other: Self) -> Self {
        Self::Choose([self, Self::Constant(1), other].into())
    }

    pub(crate) fn plus(self, offset: u64) -> Self {
        if offset == 0 { self } else { Self::binary(Operator::Add, Scalar::WORD, self, Self::Constant(offset)) }
    }

    pub(crate) fn converted(self, from: Scalar, to: Scalar) -> Self {
        match self {
            _ if from == to => self,
            Self::Constant(value) => Self::Constant(from.convert(value, to)),
            _ => Self::Convert(from, to, self.into()),
        }
    }

    pub(crate) fn constant(&self) -> Option<u64> {
        if let Self::Constant(value) = *self { Some(value) } else { None }
    }
}
