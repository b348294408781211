//! Sees through the containers of the Rust and C++ standard libraries.

use coroner_core::Memory;

use super::{Missing, Storage, Value};
use crate::debuginfo::dwarf::Language;
use crate::{Type, TypeKind};

/// How deep a library buries its pointer in wrappers and base classes.
const MAX_WRAPPING: usize = 8;

/// What a library type stands for.
pub(super) enum Contents<'t> {
    Text { address: u64, length: u64 },
    Sequence { pointer: Value<'t>, length: u64 },
    Pointer(Value<'t>),
    Optional(Option<Value<'t>>),
}

impl<'t> Value<'t> {
    /// `None` if the type is not one that we know.
    pub(super) fn contents(&self) -> Option<Result<Contents<'t>, Missing>> {
        if !matches!(self.ty.kind(), TypeKind::Struct) {
            return None;
        }
        match self.ty.language() {
            Language::Rust => self.rust_contents(),
            Language::Go => self.go_contents(),
            Language::C => None,
            _ => self.cpp_contents(),
        }
    }

    /// The raw pointer inside a smart pointer.
    pub(crate) fn smart_pointer(&self) -> Option<Self> {
        match self.contents()? {
            Ok(Contents::Pointer(pointer)) => Some(pointer),
            _ => None,
        }
    }

    /// A pointer to the first element of a vector or slice.
    pub(crate) fn data_pointer(&self) -> Option<Self> {
        match self.contents()? {
            Ok(Contents::Sequence { pointer, .. }) => Some(pointer),
            _ => None,
        }
    }

    /// The number of elements of a vector or slice.
    pub(super) fn length(&self) -> Option<u64> {
        match self.contents()? {
            Ok(Contents::Sequence { length, .. }) => Some(length),
            _ => None,
        }
    }

    /// The first pointer to data among the fields, however deeply nested, that `is_wanted` by name.
    fn inner_pointer(&self, depth: usize, is_wanted: &impl Fn(&str) -> bool) -> Option<Self> {
        self.ty.fields().into_iter().find_map(|field| match field.ty.kind() {
            TypeKind::Pointer(target) if !matches!(target.kind(), TypeKind::Function) => {
                is_wanted(field.name.as_deref()?).then(|| self.member(&field))
            }
            TypeKind::Struct if depth < MAX_WRAPPING => self.member(&field).inner_pointer(depth + 1, is_wanted),
            _ => None,
        })
    }

    fn rust_contents(&self) -> Option<Result<Contents<'t>, Missing>> {
        let name = self.ty.library_name();
        let vector = |vector: &Self| {
            let pointer = vector.field("buf")?.inner_pointer(0, &|_| true)?;
            Some((pointer.reinterpreted(vector.ty.type_argument(0)?.pointer_to()), vector.field("len")?))
        };
        let (pointer, length) = match name.split('<').next()? {
            "alloc::string::String" => vector(&self.field("vec")?)?,
            "alloc::vec::Vec" => vector(self)?,
            "core::ptr::non_null::NonNull" | "alloc::rc::Rc" | "alloc::sync::Arc" => {
                return Some(Ok(Contents::Pointer(self.inner_pointer(0, &|name| name == "pointer")?)));
            }
            _ => (self.field("data_ptr")?, self.field("length")?),
        };
        let is_text = name == "alloc::string::String"
            || ["&str", "&mut str", "*const str"].contains(&&*name)
            || name.contains("Box<str,");
        Some(length.as_integer().and_then(|length| match is_text {
            true => Ok(Contents::Text { address: pointer.as_integer()?, length }),
            false => Ok(Contents::Sequence { pointer, length }),
        }))
    }

    fn go_contents(&self) -> Option<Result<Contents<'t>, Missing>> {
        let length = self.field("len")?.as_integer();
        Some(match self.ty.entry()?.name()? {
            b"string" => {
                self.field("str")?.as_integer().and_then(|address| Ok(Contents::Text { address, length: length? }))
            }
            [b'[', b']', ..] => {
                self.field("array").map(|pointer| length.map(|length| Contents::Sequence { pointer, length }))?
            }
            _ => return None,
        })
    }

    fn cpp_contents(&self) -> Option<Result<Contents<'t>, Missing>> {
        let name = self.ty.library_name();
        let name = name.strip_prefix("std::")?;
        let (namespace, name) = name
            .strip_prefix("__")
            .and_then(|rest| rest.split_once("::").filter(|(inner, _)| !inner.contains('<')))
            .unwrap_or(("", name));
        let (template, arguments) = name.split_once('<')?;
        let is_narrow = arguments.starts_with("char,");
        match template {
            "basic_string" if is_narrow => Some(self.cpp_string(namespace)),
            "basic_string_view" if is_narrow => {
                let (pointer, length) =
                    (self.inner_pointer(0, &|_| true)?, self.field("_M_len").or_else(|| self.field("__size_"))?);
                Some(
                    length
                        .as_integer()
                        .and_then(|length| Ok(Contents::Text { address: pointer.as_integer()?, length })),
                )
            }
            "vector" if !arguments.starts_with("bool,") => {
                let pointer = self.inner_pointer(0, &|name| matches!(name, "_M_start" | "__begin_"))?;
                let end = self.inner_pointer(0, &|name| matches!(name, "_M_finish" | "__end_"))?;
                let stride = pointer.ty.pointee().map(Type::completed)?.size().filter(|&size| size > 0)?;
                let length = end.as_integer().and_then(|end| Ok(end.wrapping_sub(pointer.as_integer()?) / stride));
                Some(length.map(|length| Contents::Sequence { pointer, length }))
            }
            "optional" => {
                let payload = self.field("_M_payload")?;
                let held = payload.field("_M_payload")?.field("_M_value")?;
                Some(
                    payload
                        .field("_M_engaged")?
                        .as_integer()
                        .map(|engaged| Contents::Optional((engaged != 0).then_some(held))),
                )
            }
            "unique_ptr" | "shared_ptr" => Some(Ok(Contents::Pointer(self.inner_pointer(0, &|_| true)?))),
            _ => None,
        }
    }

    /// Strings are read by layout, since clang leaves their definition to the library's debug info.
    fn cpp_string(&self, namespace: &str) -> Result<Contents<'t>, Missing> {
        let word = |index: u64| self.derived(Type::VOID.pointer_to(), self.storage.offset_by(index * 8)).as_integer();
        let (address, length) = match (namespace, &self.storage) {
            ("cxx11", _) => (word(0)?, word(1)?),
            // libstdc++'s old ABI keeps the length in a header before the text.
            ("", _) => {
                let header = word(0)?.wrapping_sub(24);
                (word(0)?, self.activation.target().read_u64(header).ok_or(Missing::Unreadable(header))?)
            }
            // libc++ marks a long string in the lowest bit, and keeps a short one in place.
            _ if word(0)? & 1 == 1 => (word(2)?, word(1)?),
            (_, Storage::Memory(address)) => (address.wrapping_add(1), (word(0)? & 0xff) >> 1),
            _ => return Err(Missing::OptimizedOut),
        };
        Ok(Contents::Text { address, length })
    }
}
