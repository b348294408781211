//! The result of an expression that a user has typed.

use std::fmt;
use std::rc::Rc;

use crate::bytes::uint;
use crate::stack::Activation;
use crate::text::{quoted, until_nul};
use crate::value::formula::{Formula, Scalar};
use crate::value::library::Contents;
use crate::value::{Missing, Storage};
use crate::{Type, TypeKind, Value};

/// How far the links of a collection are followed.
const MAX_WALK: u64 = 1 << 20;
const MAX_ENTRIES: usize = 1000;
const MAX_TEXT: usize = 64 << 10;

pub(crate) type Outcome<T> = Result<T, String>;

#[derive(Clone, Copy)]
pub(crate) enum Ty<'t> {
    Program(Type<'t>),
    /// One that needs no debug info, under so many pointers.
    Plain(Scalar, u8),
}

impl Ty<'_> {
    pub fn pointee(self) -> Option<Self> {
        match self {
            Self::Program(ty) => ty.pointee().map(Self::Program),
            Self::Plain(scalar, pointers) => Some(Self::Plain(scalar, pointers.checked_sub(1)?)),
        }
    }

    pub fn pointer_to(self) -> Self {
        match self {
            Self::Program(ty) => Self::Program(ty.pointer_to()),
            Self::Plain(scalar, pointers) => Self::Plain(scalar, pointers.saturating_add(1)),
        }
    }

    /// `word` is the size of a pointer.
    pub fn scalar(self, word: u64) -> Option<Scalar> {
        match self {
            _ if self.pointee().is_some() => Some(Scalar::Unsigned(word as u8)),
            Self::Program(ty) => Scalar::of(ty),
            Self::Plain(scalar, _) => Some(scalar),
        }
    }

    pub fn size(self, word: u64) -> Option<u64> {
        let of_program = || if let Self::Program(ty) = self { ty.completed().size() } else { None };
        self.scalar(word).map(|scalar| scalar.size().into()).or_else(of_program)
    }

    pub fn name(self) -> String {
        let (scalar, pointers) = match self {
            Self::Program(ty) => return ty.name(),
            Self::Plain(scalar, pointers) => (scalar, pointers),
        };
        let name = match (scalar, scalar.size()) {
            (Scalar::Float(_), 4) => "float",
            (Scalar::Float(_), _) => "double",
            (_, size) => ["char", "short", "int", "long"][size.ilog2() as usize],
        };
        let sign = if matches!(scalar, Scalar::Unsigned(_)) { "unsigned " } else { "" };
        format!("{sign}{name} {}", "*".repeat(pointers.into())).trim_end().to_owned()
    }
}

#[derive(Clone)]
pub(crate) enum Inner<'t> {
    Object(Value<'t>),
    /// At the address that the formula gives.
    Place(Ty<'t>, Formula),
    Number(Ty<'t>, Formula),
    Text(Rc<[u8]>),
    /// Elements, whose names start with `[`, or views of a vector register.
    Parts(Vec<(String, Term<'t>)>),
}

/// A value of the program, or one that was computed.
#[derive(Clone)]
#[doc(hidden)]
pub struct Term<'t> {
    pub(crate) inner: Inner<'t>,
    pub(crate) activation: Rc<Activation<'t>>,
}

impl<'t> From<Value<'t>> for Term<'t> {
    fn from(value: Value<'t>) -> Self {
        Self { activation: value.activation.clone(), inner: Inner::Object(value) }
    }
}

pub(super) fn explain(missing: Missing) -> String {
    match missing {
        Missing::OptimizedOut => "a value that it needs is optimized out".into(),
        Missing::Unreadable(address) => format!("the memory at {address:#x} cannot be read"),
        other => format!("a value that it needs is {other}"),
    }
}

/// A `long double` as a `double`, or an integer of 128 bits if it fits into 64.
fn narrowed(value: &Value) -> Option<(Scalar, u64)> {
    let text = (value.ty.size() == Some(16))
        .then(|| value.digits().ok())
        .flatten()
        .map(|bytes| crate::value::scalar::format(value.ty, &bytes))?;
    match value.ty.kind() {
        TypeKind::Float => Some((Scalar::Float(8), text.parse::<f64>().ok()?.to_bits())),
        TypeKind::Signed | TypeKind::Unsigned => Some((Scalar::LONG, text.parse::<i64>().ok()? as u64)),
        _ => None,
    }
}

impl<'t> Term<'t> {
    pub(crate) fn plain(activation: &Rc<Activation<'t>>, scalar: Scalar, value: u64) -> Self {
        Self { activation: activation.clone(), inner: Inner::Number(Ty::Plain(scalar, 0), Formula::Constant(value)) }
    }

    /// What is known already becomes a value of the program, if it has such a type.
    pub(crate) fn with(&self, inner: Inner<'t>) -> Self {
        let inner = match inner {
            Inner::Number(kind @ Ty::Program(ty), Formula::Constant(value)) => {
                let bytes = crate::value::in_order_of(ty, kind.scalar(8).unwrap_or(Scalar::WORD).encode(value));
                Inner::Object(Value::new(&self.activation, ty, Storage::from_bytes(&bytes)))
            }
            other => other,
        };
        Self { inner, activation: self.activation.clone() }
    }

    pub(super) fn word(&self) -> u64 {
        self.activation.arch().word_size()
    }

    pub(super) fn ty(&self) -> Option<Ty<'t>> {
        match &self.inner {
            Inner::Object(value) => Some(Ty::Program(value.ty)),
            Inner::Place(ty, _) | Inner::Number(ty, _) => Some(*ty),
            Inner::Text(_) | Inner::Parts(_) => None,
        }
    }

    pub fn type_name(&self) -> String {
        self.ty().map_or_else(|| if let Inner::Text(_) = self.inner { "char []" } else { "[]" }.into(), Ty::name)
    }

    /// The names by which a visualizer may know its type: as declared, and without typedefs.
    pub fn type_names(&self) -> [String; 2] {
        let resolved = if let Some(Ty::Program(ty)) = self.ty() { ty.library_name() } else { String::new() };
        [self.type_name(), resolved]
    }

    /// The fields of its type, or of what that points to, each with its offset and type.
    pub fn layout(&self) -> Vec<(u64, String, String)> {
        let Some(Ty::Program(ty)) = self.ty() else { return Vec::new() };
        if let TypeKind::Enum = ty.kind() {
            return ty.enumerators().into_iter().map(|(name, value)| (value, ty.name(), name)).collect();
        }
        let fields = ty.pointee().unwrap_or(ty).completed().fields();
        fields.into_iter().map(|field| (field.offset(), field.ty.name(), field.name.unwrap_or_default())).collect()
    }

    pub fn size(&self) -> Option<u64> {
        match &self.inner {
            Inner::Object(value) => value.size(),
            Inner::Parts(parts) => parts.iter().map(|(_, part)| part.size()).sum(),
            _ => self.ty()?.size(self.word()),
        }
    }

    pub fn address(&self) -> Option<u64> {
        match &self.inner {
            Inner::Object(value) => value.address(),
            Inner::Place(_, address) => address.constant(),
            Inner::Parts(parts) => parts.first()?.1.address(),
            _ => None,
        }
    }

    /// It as a number, with its type. An array counts as its address.
    pub(super) fn rvalue(&self) -> Outcome<(Ty<'t>, Scalar, Formula)> {
        let scalar = |ty: Ty| {
            ty.scalar(self.word()).ok_or_else(|| format!("a value of type `{}` is not a number", self.type_name()))
        };
        match &self.inner {
            Inner::Object(value) => {
                let is_atomic = value.ty.library_name().starts_with("std::atomic<");
                let value = is_atomic.then(|| value.behind()).flatten().unwrap_or(value.clone()).decayed();
                if let Some((scalar, number)) = narrowed(&value) {
                    return Ok((Ty::Plain(scalar, 0), scalar, Formula::Constant(number)));
                }
                let (ty, scalar) = (Ty::Program(value.ty), scalar(Ty::Program(value.ty))?);
                Ok((ty, scalar, Formula::Constant(scalar.decode(uint(&value.digits().map_err(explain)?)))))
            }
            Inner::Place(Ty::Program(ty), address) if let TypeKind::Array(element, _) = ty.kind() => {
                Ok((Ty::Program(element.pointer_to()), Scalar::WORD, address.clone()))
            }
            Inner::Place(Ty::Program(ty), _) if ty.is_big_endian() => {
                Err("a formula reads no big-endian number".into())
            }
            Inner::Place(ty, address) => Ok((*ty, scalar(*ty)?, Formula::Load(scalar(*ty)?, address.clone().into()))),
            Inner::Number(ty, value) => Ok((*ty, scalar(*ty)?, value.clone())),
            _ => Err(format!("{self} is not a number")),
        }
    }

    pub(super) fn now(&self, formula: &Formula) -> Outcome<u64> {
        formula.evaluate(self.activation.thread, self.activation.target()).ok_or_else(|| match formula {
            Formula::Load(_, address) => {
                self.now(address).map_or_else(|error| error, |at| explain(Missing::Unreadable(at)))
            }
            _ => "a division by zero, or an operator that floats do not have".into(),
        })
    }

    /// Its type of number, and its value.
    pub fn number(&self) -> Result<(Scalar, u64), String> {
        self.rvalue().and_then(|(_, scalar, formula)| Ok((scalar, self.now(&formula)?)))
    }

    pub(crate) fn integer_bits(&self) -> Outcome<u64> {
        self.number().map(|(_, value)| value)
    }

    pub fn integer(&self) -> Result<u64, String> {
        self.number().map(|(scalar, value)| scalar.convert(value, Scalar::LONG))
    }

    pub fn is_true(&self) -> Result<bool, String> {
        self.number().map(
            |(scalar, value)| if let Scalar::Float(_) = scalar { f64::from_bits(value) != 0.0 } else { value != 0 },
        )
    }

    pub fn is_pointer(&self) -> bool {
        self.ty().and_then(Ty::pointee).is_some()
    }

    /// The characters of a string of any kind.
    pub fn text(&self) -> Option<Vec<u8>> {
        let target = self.activation.target();
        match &self.inner {
            Inner::Text(text) => return Some(text.to_vec()),
            Inner::Object(value) => match (value.through_references().contents(), value.ty.kind()) {
                (Some(Ok(Contents::Text { address, length })), _) => {
                    return target.read_bytes(address, (length as usize).min(MAX_TEXT));
                }
                (_, TypeKind::Array(element, Some(_))) if element.size() == Some(1) => {
                    return Some(until_nul(&value.bytes().ok()?).into());
                }
                _ => {}
            },
            _ => {}
        }
        let (ty, _, address) = self.rvalue().ok()?;
        (ty.pointee()?.size(self.word()) == Some(1))
            .then(|| Some(target.read_string(self.now(&address).ok()?, MAX_TEXT)?.0))?
    }

    /// How many elements it has, if it is an array or a sequence of a library.
    pub fn length(&self) -> Option<u64> {
        match &self.inner {
            Inner::Object(value) => match value.ty.kind() {
                TypeKind::Array(element, length) => length.or_else(|| value.size()?.checked_div(element.size()?)),
                _ => {
                    value.length().or_else(|| Some(value.collection().filter(|collection| !collection.is_map)?.length))
                }
            },
            Inner::Parts(parts) if parts.first().is_some_and(|(name, _)| name.starts_with('[')) => {
                Some(parts.len() as u64)
            }
            _ => None,
        }
    }

    /// An element of an array or sequence, or of what a pointer points into.
    pub fn element(&self, index: u64) -> Option<Self> {
        match &self.inner {
            Inner::Object(value) => {
                let whole = value.through_references();
                if let Some(Ok(Contents::Text { address, length })) = whole.contents() {
                    let place =
                        Inner::Place(Ty::Plain(Scalar::Signed(1), 0), Formula::Constant(address.wrapping_add(index)));
                    return (index < length).then(|| self.with(place));
                }
                let nth = || {
                    Some(whole.collection()?.items.nth(index.min(MAX_WALK) as usize).filter(|_| index < MAX_WALK)?.1)
                };
                whole
                    .indexable()
                    .element(index)
                    .or_else(nth)
                    .or_else(|| whole.behind().filter(|_| index == 0))
                    .map(Self::from)
            }
            Inner::Parts(parts) => parts.get(index as usize).map(|(_, part)| part.clone()),
            _ => {
                let pointee = self.ty()?.pointee()?;
                let address = self.integer_bits().ok()?.wrapping_add(index.wrapping_mul(pointee.size(self.word())?));
                Some(self.with(Inner::Place(pointee, Formula::Constant(address))))
            }
        }
    }

    /// A field, also through a pointer.
    pub fn field(&self, name: &str) -> Option<Self> {
        match &self.inner {
            Inner::Object(value) => {
                let direct = value.through_references();
                let found = direct.field(name).or_else(|| direct.active_variant()?.ok()?.field(name));
                found
                    .or_else(|| direct.decayed().dereference().or_else(|| direct.behind())?.field(name))
                    .map(Self::from)
            }
            Inner::Parts(parts) => parts.iter().find(|(own, _)| own == name).map(|(_, part)| part.clone()),
            _ => None,
        }
    }

    /// What it opens to in an editor, unless it has a [`Self::length`].
    pub fn children(&self) -> Vec<(String, Self)> {
        let value = match &self.inner {
            Inner::Object(value) if !matches!(value.contents(), Some(Ok(Contents::Text { .. }))) => {
                value.smart_pointer().unwrap_or(value.clone())
            }
            Inner::Parts(parts) => return parts.clone(),
            _ => return Vec::new(),
        };
        if let Some(map) = value.collection().filter(|collection| collection.is_map) {
            let entry = |(key, value): (Option<Value>, Value<'t>)| Some((format!("[{}]", key?), value.into()));
            return map.items.take(MAX_ENTRIES).filter_map(entry).collect();
        }
        let fields = |whole: Value<'t>| {
            let whole = whole.reinterpreted(whole.ty.completed());
            let whole = whole.active_variant().and_then(Result::ok).unwrap_or(whole);
            let named = whole.all_fields().into_iter().filter(|field| !field.is_artificial);
            named.map(|field| (field.name.clone().unwrap_or_default(), whole.member(&field).into())).collect()
        };
        match value.dereference().filter(|_| value.as_integer() != Ok(0)) {
            None => fields(value),
            Some(target) => match target.ty.kind() {
                TypeKind::Struct | TypeKind::Union if target.contents().is_none() && target.collection().is_none() => {
                    fields(target)
                }
                TypeKind::Void | TypeKind::Function | TypeKind::Character => Vec::new(),
                _ => vec![("*".into(), target.into())],
            },
        }
    }

    /// With its numbers in the way of one of gdb's letters: `x`, `z`, `o`, `t`, `d`, `u`, `c`, `a`, `f` or `s`.
    pub fn formatted(&self, letter: char) -> String {
        self.formatted_within(letter, &mut 1000)
    }

    /// A damaged type may contain itself, so each part takes from `budget`.
    fn formatted_within(&self, letter: char, budget: &mut u32) -> String {
        const MAX_PARTS: u64 = 200;
        let Some(left) = budget.checked_sub(1) else { return "…".into() };
        *budget = left;
        if let Some(text) = self.text().filter(|_| letter == 's') {
            return quoted(&text, '"');
        }
        if let Some(length) = self.length() {
            let shown = (0..length.min(MAX_PARTS))
                .filter_map(|index| self.element(index))
                .map(|element| element.formatted_within(letter, budget));
            return format!(
                "[{}]",
                shown.chain((length > MAX_PARTS).then(|| "…".into())).collect::<Vec<_>>().join(", ")
            );
        }
        match self.number() {
            Ok((scalar, value)) => self.activation.target().formatted(scalar, value, letter),
            Err(_) if self.is_pointer() || self.children().is_empty() => self.to_string(),
            Err(_) => {
                let fields = self
                    .children()
                    .into_iter()
                    .take(MAX_PARTS as usize)
                    .map(|(name, field)| format!("{name}: {}", field.formatted_within(letter, budget)));
                format!("{{ {} }}", fields.collect::<Vec<_>>().join(", "))
            }
        }
    }
}

#[doc(hidden)]
impl crate::Target {
    /// A number as in [`Term::formatted`].
    pub fn formatted(&self, scalar: Scalar, value: u64, letter: char) -> String {
        let size = scalar.size();
        let (bits, width) = (scalar.convert(value, Scalar::Unsigned(size)), usize::from(size) * 2);
        match letter {
            'x' => format!("{bits:#x}"),
            'z' => format!("0x{bits:0width$x}"),
            'o' => format!("0{bits:o}"),
            't' => format!("{bits:b}"),
            'd' => (Scalar::Signed(size).decode(bits) as i64).to_string(),
            'u' => bits.to_string(),
            'c' => format!("{} {}", bits as i8, quoted(&[bits as u8], '\'')),
            'a' => match self.symbol_name_at(bits) {
                Some((name, 0)) => format!("{bits:#x} <{name}>"),
                Some((name, offset)) => format!("{bits:#x} <{name}+{offset}>"),
                None => format!("{bits:#x}"),
            },
            _ => scalar.show(value),
        }
    }
}

impl fmt::Display for Term<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match &self.inner {
            Inner::Object(value) => out.write_str(&value.at_length()),
            Inner::Text(text) => out.write_str(&quoted(text, '"')),
            Inner::Parts(parts) if self.length().is_some() => {
                write!(out, "[{}]", parts.iter().map(|(_, part)| part.to_string()).collect::<Vec<_>>().join(", "))
            }
            Inner::Parts(parts) => {
                write!(
                    out,
                    "{{ {} }}",
                    parts.iter().map(|(name, part)| format!("{name}: {part}")).collect::<Vec<_>>().join(", ")
                )
            }
            Inner::Place(ty, _) | Inner::Number(ty, _) => match self.number() {
                Ok((scalar, value)) if ty.pointee().is_some() => {
                    out.write_str(&self.activation.target().formatted(scalar, value, 'a'))?;
                    let text = self.text().filter(|_| matches!(ty, Ty::Plain(Scalar::Signed(1), 1)));
                    text.map_or(Ok(()), |text| write!(out, " {}", quoted(&text[..text.len().min(200)], '"')))
                }
                Ok((scalar, value)) => out.write_str(&scalar.show(value)),
                Err(reason) => write!(out, "<{reason}>"),
            },
        }
    }
}
