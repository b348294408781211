//! The places at which the debugger stops a program for its own needs.

use std::collections::BTreeMap;

use coroner_inspect::Target;

use super::breakpoint::{ModuleKey, key_of};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Hook {
    /// The list of libraries changes.
    Loader,
    /// A JIT registers code, or takes it back.
    Jit,
    /// A chip takes a fault.
    Fault,
    /// An exception is about to land at the address in the second argument.
    Landing,
    LongJump,
}

const FUNCTIONS: [(&str, Hook); 7] = [
    ("_dl_debug_state", Hook::Loader),
    ("__jit_debug_register_code", Hook::Jit),
    ("_Unwind_SetIP", Hook::Landing),
    ("longjmp", Hook::LongJump),
    ("_longjmp", Hook::LongJump),
    ("siglongjmp", Hook::LongJump),
    ("__longjmp_chk", Hook::LongJump),
];

#[derive(Default)]
pub(super) struct Hooks(BTreeMap<ModuleKey, Vec<(u64, Hook)>>);

impl Hooks {
    pub fn refresh(&mut self, target: &Target) {
        let mut known = std::mem::take(&mut self.0);
        for module in target.modules() {
            let find = || {
                let named =
                    FUNCTIONS.into_iter().filter_map(|(name, hook)| Some((module.function_address(name)?, hook)));
                named.chain(target.fault_handlers().into_iter().map(|address| (address, Hook::Fault))).collect()
            };
            self.0.insert(key_of(module), known.remove(&key_of(module)).unwrap_or_else(find));
        }
    }

    pub fn all(&self) -> impl Iterator<Item = (u64, Hook)> {
        self.0.values().flatten().copied()
    }

    pub fn at(&self, address: u64) -> Option<Hook> {
        self.all().find(|&(own, _)| own == address).map(|(_, hook)| hook)
    }

    pub fn has_jit(&self) -> bool {
        self.all().any(|(_, hook)| hook == Hook::Jit)
    }
}
