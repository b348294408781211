//! Looks up a name as code in a frame would see it.

use crate::debuginfo::dwarf::{Die, NameKind, qualified_name};
use crate::debuginfo::types::constant;
use crate::{StackFrame, Type, Value, Variable};

impl<'t> StackFrame<'t> {
    /// The innermost parameter or local variable called `name`.
    pub(crate) fn local(&self, name: &str) -> Option<Variable<'t>> {
        let matching = self.variables().into_iter().rev().filter(|variable| variable.is_named(name));
        let line = self.location().and_then(|location| location.line).map_or(u64::MAX, u64::from);
        // A block's scope begins before its declarations do.
        matching.min_by_key(|variable| {
            !variable.is_parameter() && variable.declared_on_line().is_some_and(|declared| declared > line)
        })
    }

    /// The member called `name` of the object that `this` points to.
    pub(crate) fn member_of_this(&self, name: &str) -> Option<Value<'t>> {
        self.read(&self.local("this")?).dereference()?.field(name)
    }

    /// The entries called `name`, which may be qualified, in the unit of this frame's function.
    fn declared_nearby(&self, kind: NameKind, name: &str) -> Vec<Die<'t>> {
        let last = name.rsplit("::").next().unwrap_or(name);
        // With link-time optimisation the code and its declarations are in different units.
        let units = self.function().into_iter().flat_map(|function| function.die.origins()).map(|die| die.unit);
        let mut found: Vec<_> = units.flat_map(|unit| unit.named(kind, last.as_bytes())).collect();
        found.retain(|&die| {
            last == name || kind == NameKind::Enumerator || qualified_name(die).is_some_and(|full| full.ends_with(name))
        });
        found
    }

    /// The global or thread-local variable called `name`.
    pub(crate) fn global(&self, name: &str) -> Option<Variable<'t>> {
        let nearby = self.declared_nearby(NameKind::Variable, name).into_iter().filter_map(Variable::new);
        nearby.min_by_key(|variable| !variable.is_defined()).or_else(|| {
            // clang does not describe what a unit only declares. Searching every unit is slow, so
            // first make sure that there is such a variable.
            let (_, info, _) = self.activation.debug_info()?;
            info.symbol_named(name.as_bytes()).filter(|symbol| !symbol.is_code())?;
            info.global_variable(name)
        })
    }

    pub(crate) fn enumerator(&self, name: &str) -> Option<u64> {
        constant(self.declared_nearby(NameKind::Enumerator, name).first()?.raw_attribute(gimli::DW_AT_const_value)?)
    }

    pub(crate) fn type_named(&self, name: &str) -> Option<Type<'t>> {
        self.declared_nearby(NameKind::Type, name).first().copied().map(Type::new)
    }
}
