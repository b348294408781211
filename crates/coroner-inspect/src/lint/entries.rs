//! Checks each entry by itself: that it can be read, where it leads, and the layout of types.

use gimli::{Attribute, DwTag, constants as dw};

use super::{Findings, Rule, describe};
use crate::Type;
use crate::debuginfo::dwarf::{AttributeValue, Die, Dwarf, Slice};

pub(super) fn check(dwarf: &Dwarf, findings: &mut Findings) {
    let mut all = Vec::new();
    for unit in dwarf.units() {
        let mut last = None;
        let read = unit.for_each_entry(|die, _, _| all.push(last.insert(die).identity()));
        let near = || last.map_or("the start of a unit".into(), describe);
        if let Err(error) = read {
            findings.add(Rule::Unreadable, || format!("after {}: {error}", near()));
        }
        if let Some(problem) = unit.line_table_problem() {
            findings.add(Rule::Unreadable, || {
                format!("the line table of {} {problem}", unit.root().map_or_else(near, describe))
            });
        }
    }
    all.sort_unstable();
    for unit in dwarf.units() {
        _ = unit.for_each_entry(|die, _, attributes| {
            for attribute in attributes.iter().filter(|attribute| unit.can_reach(attribute.value())) {
                if let Some(problem) = reference_problem(die, attribute, &all) {
                    let name = attribute
                        .name()
                        .static_string()
                        .map_or("an attribute", |name| name.trim_start_matches("DW_AT_"));
                    findings.add(Rule::DanglingReference, || {
                        format!("the {} of {} {problem}", name.replace('_', " "), describe(die))
                    });
                }
            }
            check_type(die, findings);
        });
    }
}

fn is_type(tag: DwTag) -> bool {
    tag.static_string()
        .is_none_or(|name| name.ends_with("_type") || tag == dw::DW_TAG_typedef || tag == dw::DW_TAG_template_alias)
}

fn reference_problem(die: Die, attribute: &Attribute<Slice>, all: &[usize]) -> Option<String> {
    use AttributeValue as Value;
    match attribute.value() {
        // The last child's sibling is the end of the list.
        _ if attribute.name() == dw::DW_AT_sibling => None,
        Value::UnitRef(_) | Value::DebugInfoRef(_) | Value::DebugInfoRefSup(_) | Value::DebugTypesRef(_) => {
            match die.reference(attribute.name()).filter(|target| all.binary_search(&target.identity()).is_ok()) {
                None => Some("is not the start of any entry".into()),
                Some(target) if attribute.name() == dw::DW_AT_type && !is_type(target.tag()) => {
                    Some(format!("is {}, which is not a type", describe(target)))
                }
                Some(_) => None,
            }
        }
        value @ (Value::DebugStrRef(_) | Value::DebugStrOffsetsIndex(_) | Value::DebugLineStrRef(_)) => {
            die.unit.check_string(value).err().map(|_| "is beyond the table of strings".into())
        }
        Value::FileIndex(index @ 1..) if !die.unit.is_split() && die.unit.source_file(index).is_none() => {
            Some(format!("is file {index}, which the line table does not list"))
        }
        _ => None,
    }
}

fn check_type(die: Die, findings: &mut Findings) {
    match die.tag() {
        dw::DW_TAG_typedef | dw::DW_TAG_const_type | dw::DW_TAG_volatile_type | dw::DW_TAG_array_type => {
            let inner = |outer: &Die<'_>| {
                matches!(
                    outer.tag(),
                    dw::DW_TAG_typedef | dw::DW_TAG_const_type | dw::DW_TAG_volatile_type | dw::DW_TAG_array_type
                )
            };
            let chain = std::iter::successors(die.reference(dw::DW_AT_type), |next| next.reference(dw::DW_AT_type));
            if chain.take_while(inner).take(64).any(|next| next == die) {
                findings.add(Rule::CyclicType, || describe(die));
            }
        }
        dw::DW_TAG_structure_type | dw::DW_TAG_class_type | dw::DW_TAG_union_type => {
            let Some(size) = die.number(dw::DW_AT_byte_size) else { return };
            for member in Type::new(die).members() {
                let name = member.name.as_deref().unwrap_or_default();
                if member.ty.entry() == Some(die) {
                    findings.add(Rule::CyclicType, || format!("{} holds itself in `{name}`", describe(die)));
                }
                // C++ lets a class reuse the padding of a base or member, and an empty one have no room at all.
                let is_plain = !matches!(member.ty.kind(), crate::TypeKind::Struct | crate::TypeKind::Array(..));
                let end = member.offset().saturating_add(member.size().filter(|_| is_plain).unwrap_or(0));
                // Rust gives no room to the fields of a type that can have no value.
                if end > size && (size > 0 || die.unit.language() != crate::debuginfo::dwarf::Language::Rust) {
                    findings.add(Rule::FieldOutsideType, || {
                        format!("`{name}` reaches to byte {end} of {}, which has {size}", describe(die))
                    });
                }
            }
        }
        _ => {}
    }
}
