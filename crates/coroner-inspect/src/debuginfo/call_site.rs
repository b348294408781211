//! What the compiler recorded about the calls that a function makes.

use coroner_core::Register;
use gimli::{Operation, constants as dw};

use super::dwarf::{Die, Expression};
use super::function::MAX_BLOCK_DEPTH;
use super::{FileAddress, Function};

/// DWARF 5 and the GNU extension before it say the same things with different names.
#[derive(Clone, Copy)]
pub(crate) struct CallSite<'a> {
    pub die: Die<'a>,
}

impl<'a> CallSite<'a> {
    pub fn return_address(&self) -> Option<FileAddress> {
        self.die.address(dw::DW_AT_call_return_pc).or_else(|| self.die.address(dw::DW_AT_low_pc)).map(FileAddress)
    }

    /// An address just past some byte of the call or jump instruction.
    pub fn address_after(&self) -> Option<FileAddress> {
        self.return_address().or_else(|| Some(FileAddress(self.die.address(dw::DW_AT_call_pc)?.checked_add(1)?)))
    }

    pub fn is_tail_call(&self) -> bool {
        self.die.flag(dw::DW_AT_call_tail_call) || self.die.flag(dw::DW_AT_GNU_tail_call)
    }

    /// The function called, or its declaration, if the call is direct.
    pub fn callee(&self) -> Option<Function<'a>> {
        let die =
            self.die.reference(dw::DW_AT_call_origin).or_else(|| self.die.reference(dw::DW_AT_abstract_origin))?;
        Some(Function { die })
    }

    /// An expression for the address called, if the call is indirect.
    pub fn target(&self) -> Option<Expression> {
        self.die.expression(dw::DW_AT_call_target).or_else(|| self.die.expression(dw::DW_AT_GNU_call_site_target))
    }

    /// An expression for the value passed in `register`.
    pub fn value_in(&self, register: Register) -> Option<Expression> {
        self.value_where(|parameter| {
            let location = parameter.expression(dw::DW_AT_location);
            let first = location.and_then(|location| location.operations(self.die.unit.encoding()).next().ok()?);
            first == Some(Operation::Register { register: gimli::Register(register.0) })
        })
    }

    /// An expression for a parameter that the optimiser removed from the callee.
    pub fn value_of(&self, removed: Die<'a>) -> Option<Expression> {
        let names = [dw::DW_AT_call_parameter, dw::DW_AT_abstract_origin];
        self.value_where(|parameter| names.iter().any(|&name| parameter.reference(name) == Some(removed)))
    }

    fn value_where(&self, is_wanted: impl Fn(&Die<'a>) -> bool) -> Option<Expression> {
        let parameter = self.die.children().find(is_wanted)?;
        parameter.expression(dw::DW_AT_call_value).or_else(|| parameter.expression(dw::DW_AT_GNU_call_site_value))
    }
}

impl<'a> Function<'a> {
    /// The recorded calls of this function, including those in code inlined into it.
    pub(crate) fn call_sites(&self) -> Vec<CallSite<'a>> {
        let mut sites = Vec::new();
        let mut pending = vec![(self.die, 0)];
        while let Some((scope, depth)) = pending.pop() {
            for die in scope.children() {
                match die.tag() {
                    dw::DW_TAG_call_site | dw::DW_TAG_GNU_call_site => sites.push(CallSite { die }),
                    dw::DW_TAG_lexical_block | dw::DW_TAG_inlined_subroutine if depth < MAX_BLOCK_DEPTH => {
                        pending.push((die, depth + 1));
                    }
                    _ => {}
                }
            }
        }
        sites
    }

    /// The name by which the linker knows the function.
    pub(crate) fn symbol_name(&self) -> Option<&'a [u8]> {
        self.die.linkage_name().or_else(|| self.die.name())
    }
}
