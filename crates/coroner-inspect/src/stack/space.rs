use std::cell::RefCell;
use std::rc::Rc;

use coroner_core::unwind::{AddressSpace, Rule};
use coroner_core::{Arch, Memory};
use rustc_hash::FxHashMap;

use crate::Target;

/// A target as the unwinder sees it. Rules are remembered, since deep stacks repeat few addresses.
pub(crate) struct Space<'t> {
    pub target: &'t Target,
    rules: RefCell<FxHashMap<u64, Option<Rule<'t>>>>,
}

impl<'t> Space<'t> {
    pub fn new(target: &'t Target) -> Rc<Self> {
        Rc::new(Self { target, rules: RefCell::default() })
    }
}

impl Memory for Space<'_> {
    fn read(&self, address: u64, buffer: &mut [u8]) -> Option<()> {
        self.target.read(address, buffer)
    }
}

impl AddressSpace for Space<'_> {
    fn arch(&self) -> Arch {
        self.target.arch()
    }

    fn is_code(&self, address: u64) -> bool {
        self.target.map().permissions_at(address).execute
    }

    fn rule(&self, address: u64) -> Option<Rule<'_>> {
        *self.rules.borrow_mut().entry(address).or_insert_with(|| {
            let (_, info, address) = self.target.debug_info_at(address)?;
            info.unwind_rule(address)
        })
    }
}
