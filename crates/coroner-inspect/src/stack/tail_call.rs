//! Works out, from the compiler's record of calls, which functions left the stack by a tail call.

use coroner_core::unwind::ProgramCounter;

use super::Activation;
use crate::debuginfo::CallSite;
use crate::debuginfo::demangle::without_clone_suffix;
use crate::{FileAddress, Function, Module};

/// How many functions one search may look into.
const MAX_VISITS: usize = 32;

impl<'t> Activation<'t> {
    /// The record of the call that this frame is waiting in.
    pub fn call_site(&self) -> Option<CallSite<'t>> {
        let ProgramCounter::Return(address) = self.frame.pc else { return None };
        let address = self.target().module_at(self.lookup)?.file_address(address);
        self.function()?.call_sites().into_iter().find(|site| site.address_after() == Some(address))
    }

    /// Whether `callee`, as a call site names it, is the function of this frame.
    pub fn runs(&self, callee: Function) -> bool {
        let Some((_, info, address)) = self.debug_info() else { return false };
        let function = info.function_at(address);
        if let Some(function) = function
            && callee.die.has_code()
        {
            return function.die == callee.die;
        }
        let Some(name) = callee.symbol_name() else { return false };
        let entry = function
            .and_then(|function| function.entry())
            .or_else(|| Some(FileAddress(info.symbol_at(address)?.symbol.address)));
        let own_name = entry.and_then(|entry| info.symbol_at(entry)).map(|symbol| symbol.name);
        // A specialised copy takes other arguments than the function that it was made from.
        let is_copy = own_name.is_some_and(|own| without_clone_suffix(own) != own);
        entry.is_some_and(|entry| info.has_alias(entry, name))
            || (!is_copy && function.and_then(|function| function.symbol_name()) == Some(name))
    }
}

struct Search<'a, 't> {
    goal: &'a Activation<'t>,
    visited: Vec<u64>,
    /// Chains of tail calls that are known to reach the goal.
    proven: Vec<Vec<u64>>,
    /// Chains that end in a function of which nothing is known.
    possible: Vec<Vec<u64>>,
    /// Some tail call could lead anywhere, or the search was cut short.
    is_open: bool,
}

impl<'a, 't> Search<'a, 't> {
    fn from(goal: &'a Activation<'t>, module: &'t Module, function: Function<'t>) -> Self {
        let mut search = Self { goal, visited: Vec::new(), proven: Vec::new(), possible: Vec::new(), is_open: false };
        search.visit(module, function, &[]);
        search
    }

    fn visit(&mut self, module: &'t Module, function: Function<'t>, path: &[u64]) {
        let entry = function.entry().map_or(0, |entry| module.process_address(entry));
        if self.visited.contains(&entry) || self.visited.len() == MAX_VISITS {
            self.is_open = true;
            return;
        }
        self.visited.push(entry);
        for site in function.call_sites().into_iter().filter(CallSite::is_tail_call) {
            let Some(address) = site.address_after() else { continue };
            let path = [path, &[module.process_address(address)]].concat();
            let Some(callee) = site.callee() else {
                self.is_open = true;
                self.possible.push(path);
                continue;
            };
            if self.goal.runs(callee) {
                self.proven.push(path);
                continue;
            }
            let known = self.proven.len() + self.possible.len();
            let body = definition(self.goal, module, callee);
            if let Some((module, body)) = body {
                self.visit(module, body, &path);
            }
            // The name of an indirect function, such as `strlen`, leads to its resolver.
            let is_elsewhere = body.is_none_or(|(home, _)| !std::ptr::eq(home, module));
            if is_elsewhere && known == self.proven.len() + self.possible.len() {
                self.possible.push(path);
            }
        }
    }
}

/// The code of a function that a call site in `module` names.
fn definition<'t>(
    goal: &Activation<'t>,
    module: &'t Module,
    callee: Function<'t>,
) -> Option<(&'t Module, Function<'t>)> {
    if callee.die.has_code() {
        return Some((module, callee));
    }
    let name = callee.symbol_name()?;
    [Some(module), goal.target().module_at(goal.lookup)].into_iter().flatten().find_map(|module| {
        let info = module.debug_info()?;
        Some((module, info.function_at(FileAddress(info.symbol_named(name)?.address))?))
    })
}

/// The addresses after the tail calls that led from `caller` to `callee`, outermost first. Empty
/// unless there is only one way.
pub(super) fn between<'t>(caller: &Activation<'t>, callee: &Activation<'t>) -> Vec<u64> {
    let chain = || {
        let called = caller.call_site()?.callee().filter(|&called| !callee.runs(called))?;
        let (module, body) = definition(callee, caller.target().module_at(caller.lookup)?, called)?;
        let mut search = Search::from(callee, module, body);
        match (search.proven.len(), search.possible.len()) {
            (1, _) if !search.is_open => search.proven.pop(),
            (0, 1) => search.possible.pop(),
            _ => None,
        }
    };
    chain().unwrap_or_default()
}

/// Whether the function may have reached itself again by tail calls, with other arguments.
pub(crate) fn may_have_reentered(activation: &Activation) -> bool {
    let Some((module, function)) = activation.target().module_at(activation.lookup).zip(activation.function()) else {
        return true;
    };
    let search = Search::from(activation, module, function);
    search.is_open || !search.proven.is_empty()
}
