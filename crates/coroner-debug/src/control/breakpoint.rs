//! Breakpoints and watchpoints as the user sees them. Each stands for any number of traps.

use std::collections::BTreeSet;
use std::fmt;
use std::path::PathBuf;

use coroner_inspect::engine::{Formula, Kept, Operator, Scalar, Site};
use coroner_inspect::{Module, Target};

use super::plan::Waypoint;
use crate::backend::Trap;

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Location {
    /// With the file that it must be in.
    Function(Option<PathBuf>, String),
    Line(PathBuf, u32),
    Address(u64),
}

impl fmt::Display for Location {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Function(Some(file), name) => write!(out, "{}:{name}", file.display()),
            Self::Function(None, name) => out.write_str(name),
            Self::Line(file, line) => write!(out, "{}:{line}", file.display()),
            Self::Address(address) => write!(out, "*{address:#x}"),
        }
    }
}

impl Location {
    /// Where it is in `module`.
    fn sites_in(&self, target: &Target, module: &Module, is_found_elsewhere: bool) -> Vec<Site> {
        match self {
            Self::Address(_) => Vec::new(),
            // The loader has its own `malloc` and `strlen`, which nobody means.
            Self::Function(_, name) if module.is_loader() && !name.starts_with("_dl") => Vec::new(),
            Self::Function(file, name) => {
                let is_in = |site: &Site, file| {
                    target.statement_at(site.address).is_some_and(|found| found.location.file.path().ends_with(file))
                };
                target
                    .sites_of_function(module, name)
                    .into_iter()
                    .filter(|site| file.as_ref().is_none_or(|file| is_in(site, file)))
                    .collect()
            }
            Self::Line(..) if module.is_loader() || (is_found_elsewhere && module.is_c_library()) => Vec::new(),
            Self::Line(file, line) => {
                target.sites_of_line(module, file, *line).map(|(_, sites)| sites).unwrap_or_default()
            }
        }
    }

    /// Where it is in all modules.
    pub fn sites(&self, target: &Target) -> Vec<Site> {
        let mut probe = Breakpoint::new(Trigger::Code { location: self.clone(), is_hardware: false });
        probe.resolve(target, true);
        probe.sites.into_iter().map(|(site, _)| site).collect()
    }
}

pub(crate) struct Watch {
    pub expression: String,
    pub trap: Trap,
    /// What is watched, and what it last held.
    pub place: Kept,
    pub last: (Option<Vec<u8>>, String),
    /// The thread and the frame in which the condition is evaluated, for as long as that lasts.
    pub frame: (u32, u64),
    /// For memory on a stack, where its frame returns to.
    pub end: Option<Waypoint>,
}

pub(crate) enum Trigger {
    Code { location: Location, is_hardware: bool },
    Data(Box<Watch>),
}

pub(super) type ModuleKey = (u64, u64, PathBuf);

pub(super) fn key_of(module: &Module) -> ModuleKey {
    (module.range().start, module.range().end, module.path().to_owned())
}

pub(crate) struct Breakpoint {
    pub id: u32,
    pub trigger: Trigger,
    pub condition: Option<String>,
    pub thread: Option<u32>,
    /// How many more hits do not stop.
    pub ignored: u64,
    pub hits: u64,
    pub is_temporary: bool,
    pub is_enabled: bool,
    /// With this it does not stop, but says so, with each `{expression}` replaced by its value.
    pub message: Option<String>,
    /// Each with what must not be 0 for a hit to matter.
    pub sites: Vec<(Site, Option<Formula>)>,
    searched: BTreeSet<ModuleKey>,
}

impl Breakpoint {
    pub fn new(trigger: Trigger) -> Self {
        let (condition, thread, message, sites, searched) = Default::default();
        Self {
            id: 0,
            trigger,
            condition,
            thread,
            ignored: 0,
            hits: 0,
            is_temporary: false,
            is_enabled: true,
            message,
            sites,
            searched,
        }
    }

    pub fn watch(&self) -> Option<&Watch> {
        if let Trigger::Data(watch) = &self.trigger { Some(watch) } else { None }
    }

    pub fn site_at(&self, address: u64) -> Option<Site> {
        self.sites.iter().map(|&(site, _)| site).find(|site| site.address == address && self.is_enabled)
    }

    fn filter_at(&self, target: &Target, site: Site) -> Option<Formula> {
        let thread = self
            .thread
            .map(|id| Formula::binary(Operator::Equal, Scalar::WORD, Formula::Thread, Formula::Constant(id.into())));
        thread
            .into_iter()
            .chain(self.condition.as_ref().and_then(|condition| target.compile(site, condition)))
            .reduce(Formula::and)
    }

    /// After a change of the condition.
    pub fn recompile(&mut self, target: &Target) {
        self.sites = self.sites.iter().map(|&(site, _)| (site, self.filter_at(target, site))).collect();
    }

    pub fn forget_sites(&mut self) {
        (self.sites, self.searched) = Default::default();
    }

    /// Looks into the modules that are new, and forgets those that have gone.
    pub fn resolve(&mut self, target: &Target, has_generated: bool) {
        let Trigger::Code { location, .. } = &self.trigger else { return };
        if let Location::Address(address) = *location {
            let site = Site { address, unentered: 0 };
            // It may be in a library that is yet to be loaded.
            let is_there = target.read_bytes(address, 1).is_some();
            self.sites = is_there.then(|| (site, self.filter_at(target, site))).into_iter().collect();
            return;
        }
        let mut modules: Vec<_> = target.all_modules(has_generated).collect();
        modules.sort_by_key(|module| module.is_c_library());
        let present: BTreeSet<_> = modules.iter().map(|module| key_of(module)).collect();
        for (start, end, _) in self.searched.difference(&present) {
            self.sites.retain(|(site, _)| !(start..end).contains(&&site.address));
        }
        for module in modules.into_iter().filter(|module| !self.searched.contains(&key_of(module))) {
            // Each piece of a JIT's code is a module, though several share their debug info.
            let sites = location
                .sites_in(target, module, !self.sites.is_empty())
                .into_iter()
                .filter(|site| module.range().contains(&site.address));
            let sites: Vec<_> = sites.map(|site| (site, self.filter_at(target, site))).collect();
            self.sites.extend(sites);
        }
        self.searched = present;
    }
}
