//! Shows a value on one line, within a budget.

use std::fmt;

use super::collection::{Collection, Item};
use super::library::Contents;
use super::{Missing, Storage, Value, location, scalar};
use crate::debuginfo::dwarf::Language;
use crate::text::{lossy, quoted, until_nul};
use crate::{Member, Type, TypeKind};

#[derive(Clone, Copy)]
struct Budget {
    /// Once the text is this long, what is left of each open list becomes `…`.
    length: usize,
    elements: u64,
    string: usize,
}

const IN_REPORT: Budget = Budget { length: 800, elements: 24, string: 200 };
const WHEN_ASKED_FOR: Budget = Budget { length: 8000, elements: 200, string: 2000 };
/// The length of what lies behind one pointer.
const MAX_POINTEE_LENGTH: usize = 240;
const MAX_DEPTH: usize = 8;

impl fmt::Display for Value<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.within(IN_REPORT))
    }
}

impl Value<'_> {
    fn within(&self, budget: Budget) -> String {
        let mut writer =
            Writer { out: String::new(), budget, limit: budget.length, depth: 0, is_behind_pointer: false };
        writer.value(self);
        writer.out
    }

    pub(super) fn at_length(&self) -> String {
        self.within(WHEN_ASKED_FOR)
    }
}

struct Writer {
    out: String,
    budget: Budget,
    limit: usize,
    depth: usize,
    is_behind_pointer: bool,
}

fn is_narrow_character(ty: Type) -> bool {
    matches!(ty.kind(), TypeKind::Character) && ty.size() == Some(1)
}

impl Writer {
    fn push(&mut self, text: impl fmt::Display) {
        _ = fmt::Write::write_fmt(&mut self.out, format_args!("{text}"));
    }

    fn value(&mut self, value: &Value) {
        if self.depth == MAX_DEPTH {
            return self.push('…');
        }
        self.depth += 1;
        if let Err(missing) = self.present_value(value) {
            self.push(missing);
        }
        self.depth -= 1;
    }

    fn present_value(&mut self, value: &Value) -> Result<(), Missing> {
        if let Storage::Missing(missing) = value.storage {
            // A value of no size needs no place.
            if value.ty.size() != Some(0) {
                return Err(missing);
            }
        }
        if let Some(text) = value.activation.target().visualized(value) {
            self.push(crate::text::printable(&text));
            return Ok(());
        }
        match value.ty.kind() {
            TypeKind::Pointer(target) | TypeKind::Reference(target) => {
                return self.pointer(value, target);
            }
            TypeKind::Array(element, length) => return self.array(value, element, length),
            TypeKind::Struct | TypeKind::Union => return self.aggregate(value),
            _ => self.push(scalar::format(value.ty, &value.digits()?)),
        }
        Ok(())
    }

    /// Writes `items` with commas between them, for as long as there is room.
    fn list<T>(&mut self, items: impl IntoIterator<Item = T>, mut write: impl FnMut(&mut Self, T)) {
        for (index, item) in items.into_iter().enumerate() {
            self.push(if index > 0 { ", " } else { "" });
            if self.out.len() >= self.limit {
                return self.push('…');
            }
            write(self, item);
        }
    }

    fn pointer(&mut self, pointer: &Value, target: Type) -> Result<(), Missing> {
        if let Storage::ImplicitPointer(..) = pointer.storage {
            self.push(Missing::OptimizedOut);
            self.pointee(pointer);
            return Ok(());
        }
        let address = pointer.as_integer()?;
        if address == 0 {
            self.push("NULL");
            return Ok(());
        }
        self.push(format_args!("{address:#x}"));
        let program = pointer.activation.target();
        if is_narrow_character(target) && !pointer.ty.is_reference() {
            if let Some((text, is_complete)) = program.read_string(address, self.budget.string) {
                self.push(format_args!(" {}{}", quoted(&text, '"'), if is_complete { "" } else { "…" }));
            }
        } else if let TypeKind::Function | TypeKind::Void = target.kind() {
            if let Some((symbol, 0)) = program.symbol_at(address) {
                self.push(format_args!(" <{}>", symbol.source_name()));
            }
        } else if program.read_bytes(address, 1).is_some() {
            self.pointee(pointer);
        }
        Ok(())
    }

    fn pointee(&mut self, pointer: &Value) {
        // Finding the definition of an opaque type could mean reading all of the debug info.
        let is_showable = |target: &Value| !target.ty.is_incomplete() || target.contents().is_some();
        if let Some(target) = pointer.dereference().filter(|target| !self.is_behind_pointer && is_showable(target)) {
            self.push(" -> ");
            let limit = self.limit;
            (self.is_behind_pointer, self.limit) = (true, limit.min(self.out.len() + MAX_POINTEE_LENGTH));
            self.value(&target);
            (self.is_behind_pointer, self.limit) = (false, limit);
        }
    }

    fn array(&mut self, array: &Value, element: Type, length: Option<u64>) -> Result<(), Missing> {
        let Some(length) = length.or_else(|| location::array_length(&array.activation, array.ty)) else {
            self.push("[…]");
            return Ok(());
        };
        // `uint8_t` and `unsigned char` arrays hold numbers more often than text.
        if is_narrow_character(element) && element.resolved().name() == "char" {
            let bytes = array.first_bytes(length.min(self.budget.string as u64))?;
            let text = until_nul(&bytes);
            self.push(quoted(text, '"'));
            self.push(if text.len() == self.budget.string && length > self.budget.string as u64 { "…" } else { "" });
            return Ok(());
        }
        self.sequence(array, length)
    }

    fn sequence(&mut self, start: &Value, length: u64) -> Result<(), Missing> {
        if let Some(address) = start.element(0).and_then(|first| first.address()).filter(|_| length > 0) {
            start.activation.target().read_bytes(address, 1).ok_or(Missing::Unreadable(address))?;
        }
        self.items(['[', ']'], length, (0..length).map_while(|index| Some((None, start.element(index)?))));
        Ok(())
    }

    fn items<'t>(&mut self, [open, close]: [char; 2], length: u64, items: impl Iterator<Item = Item<'t>>) {
        self.push(open);
        let mut shown = 0;
        self.list(items.take(self.budget.elements as usize), |writer, (key, element)| {
            shown += 1;
            if let Some(key) = key {
                writer.value(&key);
                writer.push(": ");
            }
            match element.bytes() {
                Ok(bytes) if is_narrow_character(element.ty) && !element.ty.is_signed() => writer.push(bytes[0]),
                _ => writer.value(&element),
            }
        });
        if shown < length {
            let ellipsis = if self.out.ends_with('…') {
                ""
            } else if shown > 0 {
                ", …"
            } else {
                "…"
            };
            self.push(format_args!("{ellipsis} {length} in all"));
        }
        self.push(close);
    }

    fn aggregate(&mut self, value: &Value) -> Result<(), Missing> {
        match value.contents().transpose()? {
            Some(Contents::Text { address, length }) => {
                let shown = length.min(self.budget.string as u64);
                let bytes = value
                    .activation
                    .target()
                    .read_bytes(address, shown as usize)
                    .ok_or(Missing::Unreadable(address))?;
                self.push(quoted(&bytes, '"'));
                if shown < length {
                    self.push(format_args!("… {length} bytes in all"));
                }
                return Ok(());
            }
            Some(Contents::Sequence { pointer, length }) => return self.sequence(&pointer, length),
            Some(Contents::Pointer(pointer)) => return self.present_value(&pointer),
            Some(Contents::Optional(held)) => {
                match held {
                    Some(held) => self.value(&held),
                    None => self.push("nullopt"),
                }
                return Ok(());
            }
            None if let Some(Collection { length, is_map, items }) = value.collection() => {
                self.items(if is_map { ['{', '}'] } else { ['[', ']'] }, length, items);
                return Ok(());
            }
            None => {}
        }
        let value = value.reinterpreted(value.ty.completed());
        if value.ty.is_incomplete() {
            return Err(Missing::Unavailable("incomplete type"));
        }
        if value.ty.size() != Some(0) && value.address().is_some() {
            value.first_bytes(1)?;
        }
        self.fields(&value.active_variant().transpose()?.unwrap_or(value));
        Ok(())
    }

    fn fields(&mut self, value: &Value) {
        let mut fields: Vec<Member> = value.all_fields();
        fields.retain(|field| {
            !(field.is_artificial && field.name.as_ref().is_some_and(|name| name.starts_with("_vptr")))
        });
        let is_rust = value.ty.language() == Language::Rust;
        let full_name = value.ty.entry().and_then(|die| die.name()).filter(|_| is_rust).map(lossy).unwrap_or_default();
        let name = full_name.split(['<', '(']).next().unwrap_or_default();
        self.push(name);
        if is_rust && fields.first().is_some_and(|first| first.name.as_deref() == Some("__0")) {
            self.push('(');
            self.list(&fields, |writer, field| writer.value(&value.member(field)));
            self.push(')');
        } else if fields.is_empty() {
            self.push(if name.is_empty() { "{}" } else { "" });
        } else {
            self.push(if name.is_empty() { "{ " } else { " { " });
            self.list(&fields, |writer, field| {
                writer.push(format_args!("{}: ", field.name.as_deref().unwrap_or_default()));
                writer.value(&value.member(field));
            });
            self.push(" }");
        }
    }
}
