//! Types and their layout, which is C's.

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct TypeId(pub usize);

#[derive(Clone, PartialEq)]
pub struct Field {
    pub name: String,
    pub ty: TypeId,
    pub offset: u64,
}

#[derive(Clone, PartialEq)]
pub enum Kind {
    Void,
    Bool,
    Integer {
        is_signed: bool,
    },
    Pointer(TypeId),
    Array(TypeId, u64),
    /// `None` until it has been laid out.
    Struct(Option<Vec<Field>>),
    Enum(Vec<String>),
}

pub struct Type {
    pub name: String,
    pub kind: Kind,
    pub size: u64,
    pub alignment: u64,
}

/// A type refers only to those before it, unless it is a struct.
pub struct Types(pub Vec<Type>);

impl Types {
    pub const VOID: TypeId = TypeId(0);
    pub const BOOL: TypeId = TypeId(1);
    pub const U8: TypeId = TypeId(3);
    pub const I32: TypeId = TypeId(6);
    pub const I64: TypeId = TypeId(8);

    pub fn new() -> Self {
        let mut types = Self(Vec::new());
        types.add("nothing".into(), Kind::Void, 0, 1);
        types.add("bool".into(), Kind::Bool, 1, 1);
        for size in [1, 2, 4, 8] {
            for (letter, is_signed) in [('i', true), ('u', false)] {
                types.add(format!("{letter}{}", 8 * size), Kind::Integer { is_signed }, size, size);
            }
        }
        types
    }

    pub fn named(&self, name: &str) -> Option<TypeId> {
        self.0.iter().position(|ty| ty.name == name).map(TypeId).filter(|&ty| ty != Self::VOID)
    }

    /// The type of that name, if there is one already.
    pub fn add(&mut self, name: String, kind: Kind, size: u64, alignment: u64) -> TypeId {
        self.named(&name).unwrap_or_else(|| {
            self.0.push(Type { name, kind, size, alignment });
            TypeId(self.0.len() - 1)
        })
    }

    pub fn pointer(&mut self, target: TypeId) -> TypeId {
        self.add(format!("*{}", self[target].name), Kind::Pointer(target), 8, 8)
    }
}

impl std::ops::Index<TypeId> for Types {
    type Output = Type;

    fn index(&self, id: TypeId) -> &Type {
        &self.0[id.0]
    }
}

impl Type {
    /// Whether a value fits a register.
    pub fn is_scalar(&self) -> bool {
        !matches!(self.kind, Kind::Void | Kind::Array(..) | Kind::Struct(_))
    }

    pub fn is_integer(&self) -> bool {
        matches!(self.kind, Kind::Integer { .. })
    }

    pub fn is_signed(&self) -> bool {
        matches!(self.kind, Kind::Integer { is_signed: true } | Kind::Enum(_))
    }
}
