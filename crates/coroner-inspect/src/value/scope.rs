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

    /// How many scopes lie between this frame's function and what `name` would mean if it meant `die`. One that is
    /// not in scope comes last, since `using` may have brought it in. `None` if it cannot be meant.
    pub(crate) fn remoteness(&self, name: &str, die: Die) -> Option<usize> {
        let plain = |die| qualified_name(die).unwrap_or_default().replace("(anonymous namespace)::", "");
        let (full, is_enumerator) = (plain(die), die.tag() == gimli::DW_TAG_enumerator);
        if let Some(absolute) = name.strip_prefix("::") {
            return (full == absolute).then_some(0);
        }
        let Some(front) = full.strip_suffix(name).filter(|front| front.is_empty() || front.ends_with("::")) else {
            // The name of a plain enumeration may be left out or put in.
            return is_enumerator.then_some(usize::MAX);
        };
        let own = self.function().map(|function| plain(function.die) + "::").unwrap_or_default();
        Some(own.strip_prefix(front).map_or(usize::MAX - 1, |rest| rest.matches("::").count()))
    }

    /// The entries called `name`, which may be qualified, in the unit of this frame's function, from the nearest.
    fn declared_nearby(&self, kind: NameKind, name: &str) -> Vec<(usize, Die<'t>)> {
        let last = name.rsplit("::").next().unwrap_or(name);
        // With link-time optimisation the code and its declarations are in different units.
        let units = self.function().into_iter().flat_map(|function| function.die.origins()).map(|die| die.unit);
        let all = units.flat_map(|unit| unit.named(kind, last.as_bytes()));
        let mut found: Vec<_> = all.filter_map(|die| Some((self.remoteness(name, die)?, die))).collect();
        found.sort_by_key(|&(remoteness, _)| remoteness);
        found
    }

    /// The global or thread-local variable called `name`.
    pub(crate) fn global(&self, name: &str) -> Option<Variable<'t>> {
        let nearby = self.declared_nearby(NameKind::Variable, name).into_iter();
        let variables = nearby.filter_map(|(remoteness, die)| Some((remoteness, Variable::new(die)?)));
        let best = variables.min_by_key(|(remoteness, variable)| (*remoteness, !variable.is_defined()));
        best.map(|(_, variable)| variable).or_else(|| {
            // clang does not describe what a unit only declares. Searching every unit is slow, so
            // first make sure that there is such a variable.
            let (_, info, _) = self.activation.debug_info()?;
            info.symbol_named(name.as_bytes()).filter(|symbol| !symbol.is_code())?;
            info.global_variable(name)
        })
    }

    pub(crate) fn enumerator(&self, name: &str) -> Option<u64> {
        constant(self.declared_nearby(NameKind::Enumerator, name).first()?.1.raw_attribute(gimli::DW_AT_const_value)?)
    }

    pub(crate) fn type_named(&self, name: &str) -> Option<Type<'t>> {
        self.declared_nearby(NameKind::Type, name).first().map(|&(_, die)| Type::new(die))
    }
}
