//! Spells a type as its language does.

use gimli::constants as dw;

use super::dwarf::{Die, Language, qualified_name};
use super::{Type, TypeKind};

/// How many parts one name may have, which ends cycles.
const MAX_PARTS: usize = 200;

impl Type<'_> {
    /// The name as the source would spell it, such as `struct tree *` or `int (*)(void)`.
    pub fn name(&self) -> String {
        spell(*self, String::new(), &mut MAX_PARTS.clone())
    }

    /// The qualified name of the resolved type, by which library types are recognised.
    pub(crate) fn library_name(self) -> String {
        self.entry().and_then(qualified_name).unwrap_or_default()
    }
}

/// C builds a type around its declarator: `declarator` is what has been wrapped so far.
fn spell(ty: Type, declarator: String, budget: &mut usize) -> String {
    let Some(rest) = budget.checked_sub(1) else { return "…".into() };
    *budget = rest;
    if let Some(added_pointers) = ty.added_pointers.checked_sub(1) {
        return spell(Type { added_pointers, ..ty }, format!("*{declarator}"), budget);
    }
    let Some(die) = ty.die else { return with_declarator("void", &declarator) };
    let inner = Type::of(die);
    let is_rust = die.unit.language() == Language::Rust;
    let grouped = || {
        if declarator.starts_with(['*', '&']) { format!("({declarator})") } else { declarator.clone() }
    };
    match (die.tag(), ty.kind()) {
        (dw::DW_TAG_pointer_type, _) if !(is_rust && die.has(dw::DW_AT_name)) => {
            if is_rust {
                format!("*const {}", spell(inner, declarator, budget))
            } else {
                spell(inner, format!("*{declarator}"), budget)
            }
        }
        (dw::DW_TAG_reference_type, _) => spell(inner, format!("&{declarator}"), budget),
        (dw::DW_TAG_rvalue_reference_type, _) => spell(inner, format!("&&{declarator}"), budget),
        (dw::DW_TAG_ptr_to_member_type, _) => {
            let class = die.reference(dw::DW_AT_containing_type).and_then(qualified_name).unwrap_or_default();
            spell(inner, format!("{class}::*{declarator}"), budget)
        }
        (dw::DW_TAG_const_type, _) => qualify("const", inner, declarator, budget),
        (dw::DW_TAG_volatile_type, _) => qualify("volatile", inner, declarator, budget),
        (dw::DW_TAG_atomic_type, _) => qualify("_Atomic", inner, declarator, budget),
        (dw::DW_TAG_restrict_type, _) => spell(inner, declarator, budget),
        (dw::DW_TAG_array_type, TypeKind::Array(element, length)) => {
            let length = length.map(|length| length.to_string()).unwrap_or_default();
            if is_rust {
                return format!("[{}; {length}]", spell(element, declarator, budget));
            }
            spell(element, format!("{}[{length}]", grouped()), budget)
        }
        (dw::DW_TAG_subroutine_type, _) => spell(inner, format!("{}({})", grouped(), parameters(die, budget)), budget),
        _ => with_declarator(&plain_name(die), &declarator),
    }
}

fn qualify(qualifier: &str, inner: Type, declarator: String, budget: &mut usize) -> String {
    let is_qualifier = |die: &Die| {
        matches!(
            die.tag(),
            dw::DW_TAG_const_type | dw::DW_TAG_volatile_type | dw::DW_TAG_restrict_type | dw::DW_TAG_atomic_type
        )
    };
    let qualified = std::iter::successors(inner.die, |die| die.type_entry()).take(5).find(|die| !is_qualifier(die));
    match qualified.map(Die::tag) {
        Some(dw::DW_TAG_pointer_type | dw::DW_TAG_ptr_to_member_type) => {
            spell(inner, with_declarator(qualifier, &declarator), budget)
        }
        _ => {
            let name = spell(inner, declarator, budget);
            // An array and its elements may both carry the qualifier.
            if name.starts_with(&format!("{qualifier} ")) { name } else { format!("{qualifier} {name}") }
        }
    }
}

fn parameters(function: Die, budget: &mut usize) -> String {
    let spell_one = |die: Die| match die.tag() {
        dw::DW_TAG_formal_parameter => Some(spell(Type::of(die), String::new(), budget)),
        dw::DW_TAG_unspecified_parameters => Some("...".into()),
        _ => None,
    };
    let all: Vec<_> = function.children().filter_map(spell_one).collect();
    if all.is_empty() && function.unit.language() == Language::C { "void".into() } else { all.join(", ") }
}

fn plain_name(die: Die) -> String {
    let keyword = match die.tag() {
        dw::DW_TAG_structure_type => "struct",
        dw::DW_TAG_class_type => "class",
        dw::DW_TAG_union_type => "union",
        dw::DW_TAG_enumeration_type => "enum",
        _ => "",
    };
    match qualified_name(die) {
        Some(name) if keyword.is_empty() || die.unit.language() != Language::C => name,
        Some(name) => format!("{keyword} {name}"),
        None => format!("{keyword} {{…}}").trim_start().into(),
    }
}

fn with_declarator(name: &str, declarator: &str) -> String {
    if declarator.is_empty() || declarator.starts_with('[') {
        format!("{name}{declarator}")
    } else {
        format!("{name} {declarator}")
    }
}
