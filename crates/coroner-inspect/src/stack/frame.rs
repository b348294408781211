use std::rc::Rc;

use coroner_core::unwind::Frame;

use super::{Activation, Fold};
use crate::{Function, Module, SourceFrame, SourceLocation, Variable};

/// One call as the source sees it: a function, or a call that was inlined into one.
#[derive(Clone)]
pub struct StackFrame<'t> {
    pub(crate) activation: Rc<Activation<'t>>,
    source: SourceFrame<'t>,
    /// The frames that are left out after this one.
    pub(crate) fold: Option<Fold>,
}

impl<'t> StackFrame<'t> {
    /// The calls in one machine frame, innermost first. There is always one.
    pub(crate) fn expand(activation: Rc<Activation<'t>>) -> Vec<Self> {
        let mut calls = activation.debug_info().map(|(_, info, address)| info.frames_at(address)).unwrap_or_default();
        if let Some(location) =
            calls.first_mut().and_then(|call| call.location.as_mut()).filter(|_| activation.is_line_unknown)
        {
            (location.line, location.column) = (None, None);
        }
        let bare = Self { activation, source: SourceFrame::default(), fold: None };
        if calls.is_empty() {
            return vec![bare];
        }
        calls.into_iter().map(|source| Self { source, ..bare.clone() }).collect()
    }

    pub(super) fn set_location(&mut self, location: SourceLocation<'t>) {
        self.source.location = Some(location);
    }

    /// The machine frame, which an inlined call shares with the function around it.
    pub fn machine_frame(&self) -> &Frame {
        &self.activation.frame
    }

    /// The module whose code it runs.
    pub fn module(&self) -> Option<&'t Module> {
        self.activation.target().module_at(self.activation.lookup)
    }

    /// The function, if there is debug info for it.
    pub fn function(&self) -> Option<Function<'t>> {
        self.source.function()
    }

    /// The function's name, from debug info or else from a symbol table.
    pub fn function_name(&self) -> Option<String> {
        // A null call on a chip lands in the vector table, whose symbol is no function.
        if self.activation.target().dump().is_some()
            && !self.activation.target().map().permissions_at(self.activation.lookup).execute
        {
            return None;
        }
        let from_symbol = || Some(self.activation.target().symbol_at(self.activation.lookup)?.0.source_name());
        if self.source.symbol.is_some() {
            from_symbol().or_else(|| self.source.name())
        } else {
            self.source
                .name()
                .or_else(from_symbol)
                .or_else(|| Some(self.activation.target().registered_symbol_at(self.activation.lookup)?.0))
        }
    }

    /// The place in the source that it is executing.
    pub fn location(&self) -> Option<SourceLocation<'t>> {
        self.source.location
    }

    /// Whether the compiler inlined this call into the next frame.
    pub fn is_inlined(&self) -> bool {
        self.source.is_inlined
    }

    /// How many machine frames were folded away between this frame and the next.
    pub fn frames_folded_after(&self) -> usize {
        self.fold.map_or(0, |fold| fold.count)
    }

    /// The parameters, then the local variables in scope, outermost first.
    pub fn variables(&self) -> Vec<Variable<'t>> {
        let address = self.module().map(|module| module.file_address(self.activation.lookup));
        self.function().zip(address).map(|(function, address)| function.variables_at(address)).unwrap_or_default()
    }
}
