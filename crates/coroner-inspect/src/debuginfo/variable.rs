use std::ops::Range;

use gimli::{Operation, constants as dw};

use super::Type;
use super::dwarf::{Die, Expression};
use crate::text::lossy;

/// A parameter, or a local or global variable.
#[derive(Clone, Copy)]
pub struct Variable<'a> {
    pub(crate) die: Die<'a>,
    name: &'a [u8],
}

impl<'a> Variable<'a> {
    /// `None` for a variable without a name, which the user cannot refer to.
    pub(crate) fn new(die: Die<'a>) -> Option<Self> {
        Some(Self { die, name: die.name()? })
    }

    /// Its name.
    pub fn name(&self) -> String {
        lossy(self.name)
    }

    pub(crate) fn is_named(&self, name: &str) -> bool {
        self.name == name.as_bytes()
    }

    /// Its type.
    pub fn ty(&self) -> Type<'a> {
        Type::of(self.die)
    }

    /// Whether it is a parameter of its function.
    pub fn is_parameter(&self) -> bool {
        self.die.tag() == dw::DW_TAG_formal_parameter
    }

    /// Whether it only serves the compiler, as `__func__` and the iterators of a range loop do.
    pub(crate) fn is_compiler_detail(&self) -> bool {
        self.name.starts_with(b"__")
            && (self.name.ends_with(b"__") || self.die.origins().any(|die| die.flag(dw::DW_AT_artificial)))
    }

    /// Whether it is in the same place throughout its scope, as in unoptimised code.
    pub(crate) fn has_fixed_location(&self) -> bool {
        self.die.expression(dw::DW_AT_location).is_some()
    }

    pub(crate) fn declared_on_line(&self) -> Option<u64> {
        self.die.holder(dw::DW_AT_decl_line)?.number(dw::DW_AT_decl_line)
    }

    /// The name of its symbol, if other modules can see it.
    pub(crate) fn exported_name(&self) -> Option<&'a [u8]> {
        let is_external = self.die.origins().any(|die| die.flag(dw::DW_AT_external));
        is_external.then(|| self.die.linkage_name().unwrap_or(self.name))
    }

    pub(crate) fn is_defined(&self) -> bool {
        self.die.has(dw::DW_AT_location) || self.die.has(dw::DW_AT_const_value)
    }

    pub(crate) fn is_thread_local(&self) -> bool {
        self.die.expression(dw::DW_AT_location).is_some_and(|expression| {
            expression
                .operations(self.die.unit.encoding())
                .map_while(Result::ok)
                .any(|operation| operation == Operation::TLS)
        })
    }

    pub(crate) fn locations(&self) -> Vec<(Range<u64>, Expression)> {
        self.die.locations(dw::DW_AT_location)
    }

    pub(crate) fn location_at(&self, address: u64) -> Option<Expression> {
        self.die.location_at(dw::DW_AT_location, address)
    }
}
