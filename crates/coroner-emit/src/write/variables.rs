//! The entries of variables, and their locations.

use gimli::constants as dw;

use super::body::{Body, Groups};
use super::entries::Entries;
use super::lists::Lists;
use super::{Address, AddressTable, Section};
use crate::error::require;
use crate::unit::code::{Home, Move};
use crate::unit::functions::{Role, VariableData};
use crate::{Linkage, Result, Unit};

pub(super) struct Variables<'a> {
    unit: &'a Unit,
    /// Parameters first. The globals are the last group.
    by_scope: Groups<'a, u32>,
    moves: Groups<'a, Move>,
    /// For each name, the last scope that had a parameter of that name.
    parameter_of: Vec<Option<u32>>,
    is_split: bool,
    pub lists: Lists<'a>,
    pub addresses: AddressTable<'a>,
}

impl<'a> Variables<'a> {
    pub fn new(unit: &'a Unit, addresses: AddressTable<'a>, is_split: bool) -> Self {
        let key = |&index: &u32| {
            let role = unit.variables[index as usize].role;
            (role.scope().unwrap_or(unit.scopes.len() as u32), !matches!(role, Role::Parameter(_)))
        };
        Self {
            unit,
            by_scope: Groups::new(Vec::from_iter(0..unit.variables.len() as u32), unit.scopes.len() + 1, key),
            moves: Groups::new(&unit.code.moves[..], unit.variables.len(), |found| (found.variable, found.position)),
            parameter_of: vec![None; unit.names.count()],
            is_split,
            lists: Lists::of_locations(),
            addresses,
        }
    }

    pub fn are_in(&self, scope: u32) -> bool {
        !self.by_scope.get(scope).is_empty()
    }

    pub fn write_globals(&mut self, out: &mut Entries<'a>) -> Result<()> {
        self.write(self.unit.scopes.len() as u32, None, out)
    }

    /// `code` is the function, and the index of its address.
    pub fn write(&mut self, scope: u32, code: Option<(&Body<'a>, u32)>, out: &mut Entries<'a>) -> Result<()> {
        let unit = self.unit;
        for &index in self.by_scope.get(scope) {
            let VariableData { name, ty, spot, role, storage } = unit.variables[index as usize];
            let (parameter_of, is_parameter) =
                (&mut self.parameter_of[name.0 as usize], matches!(role, Role::Parameter(_)));
            require!(
                *parameter_of != Some(scope),
                "function `{}` has a parameter `{}`, and another variable of that name outside any block",
                code.map_or("", |(body, _)| body.name()),
                unit.names.get(name)
            );
            let is_too_wide = unit.types.integer(ty).is_some_and(|(size, _)| size > 8);
            require!(
                !is_too_wide || !self.moves.get(storage).iter().any(|found| matches!(found.home, Home::Constant(..0))),
                "`{}` has more than 8 bytes, which a negative constant does not fill",
                unit.names.get(name)
            );
            if is_parameter {
                *parameter_of = Some(scope);
            }
            out.begin(if is_parameter { dw::DW_TAG_formal_parameter } else { dw::DW_TAG_variable });
            out.name(name)
                .of_type(ty)
                .declared_at(spot)
                .flag(dw::DW_AT_external, role == Role::Global(Linkage::Public));
            match (self.moves.get(storage), code) {
                (moves @ [.., Move { position: Some(_), .. }], Some((body, address))) => {
                    let mut is_begun = false;
                    let mut rest = moves;
                    while let [first, others @ ..] = rest {
                        let start = first.position.unwrap_or(body.extent.start);
                        rest = &others[others.iter().take_while(|next| next.home == first.home).count()..];
                        let end = rest.first().map_or(body.extent.end, |next| next.position.unwrap_or(start));
                        for position in [start, end] {
                            body.check(position, format_args!("a location of `{}`", unit.names.get(name)))?;
                        }
                        if start < end && first.home != Home::Nowhere {
                            if !std::mem::replace(&mut is_begun, true) {
                                out.attribute(dw::DW_AT_location, dw::DW_FORM_loclistx)
                                    .unsigned(self.lists.begin_in(body, address));
                            }
                            if self.is_split {
                                // In a separate file, gdb 13 does not add the base to offsets.
                                self.lists.indexed_range(self.addresses.add(body.address(start)), end.0 - start.0);
                            } else {
                                self.lists.range(body, start..end);
                            }
                            write_expression(unit, first.home, &mut self.addresses, &mut self.lists.entries);
                        }
                    }
                    if is_begun {
                        self.lists.end();
                    }
                }
                ([] | [.., Move { home: Home::Nowhere, .. }], _) => {}
                (&[.., Move { home: Home::Constant(value), .. }], _) => {
                    out.integer(
                        dw::DW_AT_const_value,
                        value,
                        unit.types.integer(ty).is_some_and(|(_, is_signed)| is_signed),
                    );
                }
                ([.., last], _) => {
                    write_expression(
                        unit,
                        last.home,
                        &mut self.addresses,
                        out.attribute(dw::DW_AT_location, dw::DW_FORM_exprloc),
                    );
                }
            }
            out.end(false);
        }
        Ok(())
    }
}

/// With its length in front, which always fits a byte.
fn write_expression<'a>(unit: &'a Unit, home: Home, addresses: &mut AddressTable<'a>, out: &mut Section) {
    let start = out.bytes.len();
    out.byte(0);
    let mut with_register = |number: u16, first: gimli::DwOp, extended: gimli::DwOp| {
        if number < 32 {
            out.byte(first.0 + number as u8);
        } else {
            out.byte(extended.0);
            out.unsigned(number);
        }
    };
    match home {
        Home::Nowhere => {}
        Home::Register(register) => with_register(register.0, dw::DW_OP_reg0, dw::DW_OP_regx),
        Home::Memory(register, offset) => {
            with_register(register.0, dw::DW_OP_breg0, dw::DW_OP_bregx);
            out.signed(offset);
        }
        Home::Frame(offset) => {
            out.byte(dw::DW_OP_fbreg.0);
            out.signed(offset);
        }
        Home::Symbol(name) => {
            out.byte(dw::DW_OP_addrx.0);
            out.unsigned(addresses.add(Address { symbol: unit.symbols.get(name), offset: 0 }));
        }
        Home::Constant(value) => {
            out.byte(dw::DW_OP_consts.0);
            out.signed(value);
            out.byte(dw::DW_OP_stack_value.0);
        }
    }
    out.bytes[start] = (out.bytes.len() - start - 1) as u8;
}
