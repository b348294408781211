//! The values of variables: where they are, what they hold, and how to show them.

mod collection;
mod entry_value;
pub(crate) mod expression;
mod format;
pub(crate) mod formula;
pub(crate) mod kept;
mod library;
pub(crate) mod location;
mod parts;
mod returned;
mod scalar;
mod scope;
mod symbolic;

use std::fmt;
use std::rc::Rc;

use crate::bytes::{sign_extend, uint};
use crate::debuginfo::dwarf::Die;
use crate::stack::Activation;
use crate::{StackFrame, Type, TypeKind, Variable};

/// The most bytes that are assembled for a value that is not in memory, or read at once.
const MAX_VALUE_SIZE: u64 = 1 << 20;

/// Why a value cannot be given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Missing {
    /// The compiler did not keep it at this point.
    OptimizedOut,
    /// Its memory, at this address, is not mapped or not in the dump.
    Unreadable(u64),
    /// For this other reason.
    Unavailable(&'static str),
}

impl fmt::Display for Missing {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OptimizedOut => write!(formatter, "<optimized out>"),
            Self::Unreadable(address) => write!(formatter, "<unreadable at {address:#x}>"),
            Self::Unavailable(reason) => write!(formatter, "<{reason}>"),
        }
    }
}

#[derive(Clone)]
pub(crate) enum Storage<'t> {
    Memory(u64),
    /// Gathered from registers and constants. The compiler may have dropped some.
    Bytes(Rc<[Option<u8>]>),
    /// A pointer that was optimised away, to an offset in a variable that may still be there.
    ImplicitPointer(Die<'t>, u64),
    Missing(Missing),
}

impl Storage<'_> {
    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self::Bytes(bytes.iter().copied().map(Some).collect())
    }

    pub fn from_number(number: u64) -> Self {
        Self::from_bytes(&number.to_le_bytes())
    }

    fn offset_by(&self, offset: u64) -> Self {
        match self {
            Self::Memory(address) => Self::Memory(address.wrapping_add(offset)),
            Self::Bytes(bytes) => Self::Bytes(bytes.iter().skip(offset as usize).copied().collect()),
            Self::ImplicitPointer(..) if offset != 0 => Self::Missing(Missing::OptimizedOut),
            other => other.clone(),
        }
    }
}

/// Turns the bytes of a number between the order of its type and the lowest first.
fn in_order_of(ty: Type, mut bytes: Vec<u8>) -> Vec<u8> {
    if ty.is_big_endian() {
        bytes.reverse();
    }
    bytes
}

/// A typed value in a stopped program. `Display` gives it on one line, shortened if it is large.
#[derive(Clone)]
pub struct Value<'t> {
    ty: Type<'t>,
    storage: Storage<'t>,
    activation: Rc<Activation<'t>>,
}

impl<'t> StackFrame<'t> {
    /// The value of one of this frame's [`Self::variables`], or of a global in the same module.
    pub fn read(&self, variable: &Variable<'t>) -> Value<'t> {
        Value::of_variable(&self.activation, variable)
    }
}

impl<'t> Value<'t> {
    pub(crate) fn new(activation: &Rc<Activation<'t>>, ty: Type<'t>, storage: Storage<'t>) -> Self {
        Self { ty, storage, activation: activation.clone() }
    }

    pub(crate) fn of_variable(activation: &Rc<Activation<'t>>, variable: &Variable<'t>) -> Self {
        Self::new(
            activation,
            variable.ty(),
            location::of_variable(activation, variable, 0).unwrap_or_else(Storage::Missing),
        )
    }

    fn derived(&self, ty: Type<'t>, storage: Storage<'t>) -> Self {
        Self::new(&self.activation, ty, storage)
    }

    /// Its type.
    pub fn ty(&self) -> Type<'t> {
        self.ty
    }

    /// Its address, if it lives in memory.
    pub fn address(&self) -> Option<u64> {
        match self.storage {
            Storage::Memory(address) => Some(address),
            _ => None,
        }
    }

    /// Its bytes, for a value of up to 1 MiB.
    pub fn bytes(&self) -> Result<Vec<u8>, Missing> {
        self.first_bytes(self.ty.size().ok_or(Missing::Unavailable("incomplete type"))?)
    }

    fn first_bytes(&self, size: u64) -> Result<Vec<u8>, Missing> {
        let size = if size <= MAX_VALUE_SIZE {
            size as usize
        } else {
            return Err(Missing::Unavailable("too large"));
        };
        match &self.storage {
            &Storage::Memory(address) => {
                self.activation.target().read_bytes(address, size).ok_or(Missing::Unreadable(address))
            }
            Storage::Bytes(bytes) => {
                bytes.get(..size).and_then(|bytes| bytes.iter().copied().collect()).ok_or(Missing::OptimizedOut)
            }
            Storage::ImplicitPointer(..) => Err(Missing::OptimizedOut),
            &Storage::Missing(missing) => Err(missing),
        }
    }

    /// The bytes of a number, the lowest first.
    pub(crate) fn digits(&self) -> Result<Vec<u8>, Missing> {
        self.bytes().map(|bytes| in_order_of(self.ty, bytes))
    }

    /// An integer, enumeration or pointer as a number. A negative one is in two's complement.
    pub fn as_integer(&self) -> Result<u64, Missing> {
        use TypeKind::{Bool, Character, Enum, Pointer, Reference, Signed, Unsigned};
        if !matches!(self.ty.kind(), Bool | Signed | Unsigned | Character | Enum | Pointer(_) | Reference(_)) {
            return Err(Missing::Unavailable("not an integer"));
        }
        let bytes = self.digits()?;
        Ok(if self.ty.is_signed() { sign_extend(uint(&bytes), bytes.len() as u64 * 8) as u64 } else { uint(&bytes) })
    }

    /// The array or pointer that holds the elements of a container, or else the value itself.
    fn indexable(&self) -> Self {
        self.data_pointer()
            .or_else(|| self.smart_pointer())
            .or_else(|| self.field("_M_elems"))
            .unwrap_or_else(|| self.clone())
    }

    /// What a pointer or reference points to.
    pub fn dereference(&self) -> Option<Self> {
        let target = self.ty.pointee()?;
        let storage = match self.storage {
            Storage::ImplicitPointer(die, offset) => {
                location::of_entry(&self.activation, die, 0).map(|storage| storage.offset_by(offset))
            }
            _ => self.as_integer().map(Storage::Memory),
        };
        Some(self.derived(target, storage.unwrap_or_else(Storage::Missing)))
    }

    /// An element of an array, or of the array that a pointer points into. Bounds are not checked.
    pub fn element(&self, index: u64) -> Option<Self> {
        let first = match self.ty.kind() {
            TypeKind::Array(element, _) => self.derived(element, self.storage.clone()),
            _ => self.dereference()?,
        };
        let offset = if index == 0 { 0 } else { index.wrapping_mul(first.size()?) };
        Some(self.derived(first.ty, first.storage.offset_by(offset)))
    }

    /// The size of its type, which for an array of variable length depends on the frame.
    fn size(&self) -> Option<u64> {
        const MAX_DIMENSIONS: usize = 8;
        let (mut ty, mut count) = (self.ty, 1u64);
        for _ in 0..MAX_DIMENSIONS {
            match ty.kind() {
                TypeKind::Array(..) if let Some(size) = ty.stated_array_size() => return size.checked_mul(count),
                TypeKind::Array(element, length) => {
                    count = count.checked_mul(length.or_else(|| location::array_length(&self.activation, ty))?)?;
                    ty = element;
                }
                _ => return ty.completed().size()?.checked_mul(count),
            }
        }
        None
    }

    /// The same bytes as another type.
    pub(crate) fn reinterpreted(&self, ty: Type<'t>) -> Self {
        self.derived(ty, self.storage.clone())
    }

    /// The value itself, or what it refers to if it is a reference in C++ or Rust.
    pub(crate) fn through_references(&self) -> Self {
        let step = |value: &Self| value.ty.is_reference().then(|| value.dereference()).flatten();
        std::iter::successors(Some(self.clone()), step).take(4).last().unwrap_or_else(|| self.clone())
    }
}
