//! The entries of types, and the checks that need all of them.

use gimli::constants as dw;

use super::entries::Entries;
use crate::error::require;
use crate::unit::types::{Body, Member, Placement, Shape, Types};
use crate::{Error, Number, Qualifier, Result, Unit};

pub(super) fn write(unit: &Unit, out: &mut Entries) -> Result<()> {
    check_layouts(unit)?;
    let types = &unit.types;
    for (index, shape) in types.all.iter().enumerate() {
        match *shape {
            Shape::Void => {}
            Shape::Number { name, kind, size } => {
                out.begin_type(index, dw::DW_TAG_base_type).name(name).number(dw::DW_AT_byte_size, size);
                out.number(dw::DW_AT_encoding, encoding(kind, size).0).end(false);
            }
            Shape::Pointer(target) => {
                out.begin_type(index, dw::DW_TAG_pointer_type)
                    .number(dw::DW_AT_byte_size, 8u8)
                    .of_type(target)
                    .end(false);
            }
            Shape::Array { element, length } => {
                out.begin_type(index, dw::DW_TAG_array_type).of_type(element).end(true);
                // Some languages count from 1 unless they are told.
                out.begin(dw::DW_TAG_subrange_type).number(dw::DW_AT_lower_bound, 0u8);
                if let Some(length) = length {
                    out.integer(dw::DW_AT_count, length as i64, false);
                }
                out.end(false);
                out.end_children();
            }
            Shape::Qualified(qualifier, inner) => {
                let tag = match qualifier {
                    Qualifier::Const => dw::DW_TAG_const_type,
                    Qualifier::Volatile => dw::DW_TAG_volatile_type,
                    Qualifier::Restrict => dw::DW_TAG_restrict_type,
                };
                out.begin_type(index, tag).of_type(inner).end(false);
            }
            Shape::Alias(name, inner) => out.begin_type(index, dw::DW_TAG_typedef).name(name).of_type(inner).end(false),
            Shape::Function { result, ref parameters, is_variadic } => {
                out.begin_type(index, dw::DW_TAG_subroutine_type).flag(dw::DW_AT_prototyped, true).of_type(result);
                with_children(out, is_variadic || !parameters.is_empty(), |out| {
                    parameters.iter().for_each(|&ty| out.begin(dw::DW_TAG_formal_parameter).of_type(ty).end(false));
                    if is_variadic {
                        out.begin(dw::DW_TAG_unspecified_parameters).end(false);
                    }
                });
            }
            Shape::Enum { name, underlying, ref values } => {
                let (size, is_signed) = types.integer(underlying).unwrap_or_default();
                out.begin_type(index, dw::DW_TAG_enumeration_type)
                    .name(name)
                    .of_type(underlying)
                    .number(dw::DW_AT_byte_size, size);
                with_children(out, !values.is_empty(), |out| {
                    for &(name, value) in values {
                        out.begin(dw::DW_TAG_enumerator)
                            .name(name)
                            .integer(dw::DW_AT_const_value, value, is_signed)
                            .end(false);
                    }
                });
            }
            Shape::Record { name, is_union, alignment, ref body } => {
                out.begin_type(index, if is_union { dw::DW_TAG_union_type } else { dw::DW_TAG_structure_type })
                    .name(name);
                if let Some(alignment) = alignment {
                    out.number(dw::DW_AT_alignment, alignment);
                }
                match body {
                    Some(body) => write_body(types, body, out),
                    None => out.flag(dw::DW_AT_declaration, true).end(false),
                }
            }
        }
    }
    Ok(())
}

fn encoding(kind: Number, size: u8) -> gimli::DwAte {
    match kind {
        Number::Signed => dw::DW_ATE_signed,
        Number::Unsigned => dw::DW_ATE_unsigned,
        Number::Float => dw::DW_ATE_float,
        Number::Bool => dw::DW_ATE_boolean,
        Number::Character if size > 1 => dw::DW_ATE_UTF,
        Number::Character => dw::DW_ATE_unsigned_char,
        Number::SignedCharacter => dw::DW_ATE_signed_char,
    }
}

fn with_children(out: &mut Entries, has_children: bool, write: impl FnOnce(&mut Entries)) {
    out.end(has_children);
    if has_children {
        write(out);
        out.end_children();
    }
}

fn write_body(types: &Types, body: &Body, out: &mut Entries) {
    out.number(dw::DW_AT_byte_size, body.size);
    with_children(out, !body.members.is_empty(), |out| {
        let (Some(tags), [tag, contents @ ..]) = (&body.tags, &body.members[..]) else {
            return body.members.iter().for_each(|member| write_member(member, out));
        };
        out.begin(dw::DW_TAG_variant_part).attribute(dw::DW_AT_discr, dw::DW_FORM_ref4).fixed(0, 4);
        with_children(out, true, |out| {
            out.info.patch(out.info.bytes.len() - 4, out.info.here());
            write_member(tag, out);
            let is_signed = types.integer(tag.ty).is_some_and(|(_, is_signed)| is_signed);
            for (value, content) in tags.iter().zip(contents) {
                out.begin(dw::DW_TAG_variant);
                if let Some(value) = *value {
                    out.integer(dw::DW_AT_discr_value, value, is_signed);
                }
                with_children(out, true, |out| write_member(content, out));
            }
        });
    });
}

fn write_member(member: &Member, out: &mut Entries) {
    let is_base = matches!(member.placement, Placement::Base(_));
    out.begin(if is_base { dw::DW_TAG_inheritance } else { dw::DW_TAG_member }).name(member.name).of_type(member.ty);
    match member.placement {
        Placement::Bytes(offset) | Placement::Base(offset) => {
            out.integer(dw::DW_AT_data_member_location, offset as i64, false)
        }
        Placement::Bits { offset, width } => {
            out.number(dw::DW_AT_data_bit_offset, offset).number(dw::DW_AT_bit_size, width)
        }
    }
    .end(false);
}

/// Each field must lie within its record, and no record within itself.
fn check_layouts(unit: &Unit) -> Result<()> {
    let all = &unit.types.all;
    // For each type, its size and the record that it is, or is an array of.
    let mut facts: Vec<(Option<u64>, Option<usize>)> = Vec::with_capacity(all.len());
    for (index, shape) in all.iter().enumerate() {
        facts.push(match *shape {
            Shape::Void | Shape::Function { .. } => (None, None),
            Shape::Number { size, .. } => (Some(size.into()), None),
            Shape::Pointer(_) => (Some(8), None),
            Shape::Qualified(_, inner) | Shape::Alias(_, inner) | Shape::Enum { underlying: inner, .. } => {
                facts[inner as usize]
            }
            Shape::Array { element, length } => {
                let (size, record) = facts[element as usize];
                (size.map(|size| size.saturating_mul(length.unwrap_or(0))), record)
            }
            Shape::Record { ref body, .. } => (body.as_ref().map(|body| body.size), Some(index)),
        });
    }
    let record = |index: usize| match &all[index] {
        Shape::Record { name, body: Some(body), .. } => Some((unit.names.get(*name), body)),
        _ => None,
    };
    let mut holders = vec![0usize; all.len()];
    for (owner, body) in (0..all.len()).filter_map(record) {
        for member in &body.members {
            let ((size, inner), name) = (facts[member.ty as usize], unit.names.get(member.name));
            let size = size.ok_or_else(|| {
                Error::new(format_args!("field `{name}` of `{owner}` has a type that is never defined"))
            })?;
            let end = match member.placement {
                Placement::Bytes(offset) | Placement::Base(offset) => offset.saturating_add(size),
                Placement::Bits { offset, width } => offset.saturating_add(width.into()).div_ceil(8),
            };
            require!(
                end <= body.size,
                "field `{name}` of `{owner}` ends at byte {end}, beyond the size of {}",
                body.size
            );
            inner.into_iter().for_each(|inner| holders[inner] += 1);
        }
    }
    // Take away what nothing holds, until only cycles and what they hold are left.
    let mut free: Vec<_> = (0..all.len()).filter(|&index| holders[index] == 0).collect();
    while let Some(index) = free.pop() {
        let members = record(index).into_iter().flat_map(|(_, body)| &body.members);
        for inner in members.filter_map(|member| facts[member.ty as usize].1) {
            holders[inner] -= 1;
            free.extend((holders[inner] == 0).then_some(inner));
        }
    }
    let held: Vec<_> =
        (0..all.len()).filter(|&index| holders[index] > 0).filter_map(record).take(5).map(|(name, _)| name).collect();
    require!(
        held.is_empty(),
        "a type holds itself by value, where it needs a pointer; look at `{}`",
        held.join("`, `")
    );
    Ok(())
}
