//! What the front end says about functions, scopes and variables.

use super::code::Extent;
use super::source::Spot;
use super::strings::Name;
use super::{Id, Place, Type, Unit};
use crate::Result;
use crate::error::require;

/// A function. It is also the outermost [`Scope`] of its body.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Function(pub(crate) Id);

/// A function, a block or an inlined call. Its code is that of the rows given for it and the scopes in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Scope(pub(crate) Id);

impl From<Function> for Scope {
    fn from(function: Function) -> Self {
        Self(function.0)
    }
}

/// A parameter, a local or a global.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Variable(pub(crate) Id);

/// Whether other units can refer to something.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Linkage {
    /// They can.
    Public,
    /// They cannot, as with C's `static`.
    Private,
}

pub(crate) struct FunctionData {
    pub name: Name,
    pub result: u32,
    pub spot: Spot,
    pub linkage: Linkage,
    pub scope: u32,
    pub is_inlined: bool,
    pub extent: Option<Extent>,
    pub prologue_end: Option<super::code::Position>,
}

#[derive(Clone, Copy)]
pub(crate) enum ScopeKind {
    Function,
    Block,
    Inlined { callee: u32, call: Spot },
}

pub(crate) struct ScopeData {
    pub kind: ScopeKind,
    /// The function whose machine code it is part of.
    pub function: u32,
    pub parent: u32,
    pub depth: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Parameter(u32),
    Local(u32),
    Global(Linkage),
}

impl Role {
    pub fn scope(self) -> Option<u32> {
        match self {
            Self::Parameter(scope) | Self::Local(scope) => Some(scope),
            Self::Global(_) => None,
        }
    }
}

pub(crate) struct VariableData {
    pub name: Name,
    pub ty: u32,
    pub spot: Spot,
    pub role: Role,
    /// The variable whose locations it has: itself, unless it is an alias.
    pub storage: u32,
}

impl Unit {
    /// A function that is declared at `place`. It shows once it has [code](Self::code) or is inlined.
    pub fn function(&mut self, name: &str, result: Type, place: Place, linkage: Linkage) -> Function {
        self.attempt(Function(Id::FIRST), |unit| {
            let (name, result, spot) =
                (unit.needed_name(name, "a function")?, unit.type_index(result)?, unit.spot(place)?);
            let (function, scope) = (unit.functions.len() as u32, unit.scopes.len() as u32);
            unit.scopes.push(ScopeData { kind: ScopeKind::Function, function, parent: scope, depth: 0 });
            unit.functions.push(FunctionData {
                name,
                result,
                spot,
                linkage,
                scope,
                is_inlined: false,
                extent: None,
                prologue_end: None,
            });
            Ok(Function(unit.id(scope as usize)))
        })
    }

    /// A block in `parent`. To show a variable only after its declaration, start a block there.
    pub fn block(&mut self, parent: impl Into<Scope>) -> Scope {
        self.nest(parent.into(), |_| Ok(ScopeKind::Block))
    }

    /// A call at `place` that was inlined into `parent`. Declare the callee's variables in it, for this copy.
    pub fn inlined_call(&mut self, parent: impl Into<Scope>, callee: Function, place: Place) -> Scope {
        self.nest(parent.into(), |unit| {
            let callee = unit.function_index(callee)?;
            unit.functions[callee as usize].is_inlined = true;
            Ok(ScopeKind::Inlined { callee, call: unit.spot(place)? })
        })
    }

    /// The next parameter of a function or inlined call.
    pub fn parameter(&mut self, scope: impl Into<Scope>, name: &str, ty: Type, place: Place) -> Variable {
        self.declare_variable(name, ty, place, |unit| {
            let scope = unit.scope_index(scope.into())?;
            let is_block = matches!(unit.scopes[scope as usize].kind, ScopeKind::Block);
            require!(!is_block, "parameter `{name}` is declared in a block, not in a function or inlined call");
            Ok(Role::Parameter(scope))
        })
    }

    /// A local variable.
    pub fn local(&mut self, scope: impl Into<Scope>, name: &str, ty: Type, place: Place) -> Variable {
        self.declare_variable(name, ty, place, |unit| unit.scope_index(scope.into()).map(Role::Local))
    }

    /// A global variable. [Locate](Self::locate) it at its symbol, or give a constant its value.
    pub fn global(&mut self, name: &str, ty: Type, place: Place, linkage: Linkage) -> Variable {
        self.declare_variable(name, ty, place, |_| Ok(Role::Global(linkage)))
    }

    /// Shows `variable` under a second name as well, wherever it is, as the same type or another.
    pub fn alias(&mut self, variable: Variable, name: &str, ty: Type) {
        self.attempt((), |unit| {
            let storage = unit.variable_index(variable)?;
            let VariableData { spot, role, .. } = unit.variables[storage as usize];
            let (name, ty) = (unit.needed_name(name, "an alias")?, unit.value_type(ty, "alias", name)?);
            unit.variables.push(VariableData { name, ty, spot, role: role.scope().map_or(role, Role::Local), storage });
            Ok(())
        });
    }

    fn nest(&mut self, parent: Scope, kind: impl FnOnce(&mut Self) -> Result<ScopeKind>) -> Scope {
        self.attempt(Scope(Id::FIRST), |unit| {
            let (parent, kind) = (unit.scope_index(parent)?, kind(unit)?);
            let ScopeData { function, depth, .. } = unit.scopes[parent as usize];
            unit.scopes.push(ScopeData { kind, function, parent, depth: depth + 1 });
            Ok(Scope(unit.id(unit.scopes.len() - 1)))
        })
    }

    fn declare_variable(
        &mut self,
        name: &str,
        ty: Type,
        place: Place,
        role: impl FnOnce(&Self) -> Result<Role>,
    ) -> Variable {
        self.attempt(Variable(Id::FIRST), |unit| {
            let (role, ty, spot) = (role(unit)?, unit.value_type(ty, "variable", name)?, unit.spot(place)?);
            let (name, index) = (unit.needed_name(name, "a variable")?, unit.variables.len());
            unit.variables.push(VariableData { name, ty, spot, role, storage: index as u32 });
            Ok(Variable(unit.id(index)))
        })
    }

    #[inline]
    pub(super) fn scope_index(&self, scope: Scope) -> Result<u32> {
        self.index_of(scope.0, self.scopes.len(), "function or scope")
    }

    #[inline]
    pub(super) fn function_index(&self, function: Function) -> Result<u32> {
        let scope = &self.scopes[self.scope_index(function.into())? as usize];
        require!(scope.depth == 0, "a block or inlined call is used as a function");
        Ok(scope.function)
    }

    #[inline]
    pub(super) fn variable_index(&self, variable: Variable) -> Result<u32> {
        self.index_of(variable.0, self.variables.len(), "variable")
    }
}
