//! Where in a process a function or a line is, and what a debugger needs to know of an address.

use std::ops::Range;
use std::path::Path;

use super::{Module, PAGE_SIZE, Target};
use crate::FileAddress;
use crate::code::{Flow, decode_at};
use crate::debuginfo::dwarf::{Language, Statement};

/// A prologue is never longer.
const MAX_PROLOGUE: usize = 200;

/// A place to stop at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[doc(hidden)]
pub struct Site {
    pub address: u64,
    /// How many inlined calls that begin there count as not yet entered.
    pub unentered: usize,
}

#[doc(hidden)]
impl Target {
    pub fn statement_at(&self, address: u64) -> Option<Statement<'_>> {
        let (module, info, address) = self.debug_info_at(address)?;
        let mut found = info.dwarf()?.units_at(address.0).find_map(|unit| unit.statement_at(address.0))?;
        let place = |address| module.process_address(FileAddress(address));
        found.range = place(found.range.start)..place(found.range.end);
        Some(found)
    }

    /// Numbers that stand for the function at `address` and the calls inlined there, outermost first.
    pub fn scopes_at(&self, address: u64) -> Vec<usize> {
        let frames = self.debug_info_at(address).map(|(_, info, address)| info.frames_at(address)).unwrap_or_default();
        let known: Vec<_> = frames.iter().rev().filter_map(|frame| Some(frame.function()?.die.identity())).collect();
        let by_symbol = || vec![self.symbol_at(address).map_or(0, |(_, offset)| (address - offset) as usize)];
        if known.is_empty() { by_symbol() } else { known }
    }

    /// How many inlined calls begin, or go on after a gap, at `address`.
    pub fn inlined_starts_at(&self, address: u64) -> usize {
        let (here, before) = (self.scopes_at(address), self.scopes_at(address.wrapping_sub(1)));
        here[1..].iter().rev().take_while(|scope| !before.contains(scope)).count()
    }

    /// The name of the symbol that covers `address`, and how far into it that is.
    pub fn symbol_name_at(&self, address: u64) -> Option<(String, u64)> {
        self.symbol_at(address).map(|(symbol, offset)| (symbol.source_name(), offset))
    }

    /// The code of the function around `address`. The entry comes first.
    pub fn code_around(&self, address: u64) -> Vec<Range<u64>> {
        let Some((module, info, address)) = self.debug_info_at(address) else { return Vec::new() };
        let place = |address| module.process_address(FileAddress(address));
        info.code_around(address).into_iter().map(|range| place(range.start)..place(range.end)).collect()
    }

    /// Whether `address` is on the way from a call to a function of a library.
    pub fn is_linkage_code(&self, address: u64) -> bool {
        self.debug_info_at(address).is_some_and(|(module, info, address)| {
            let is_in = |name| info.binary().section(name).is_some_and(|section| section.range().contains(&address.0));
            module.is_loader() || [".plt", ".plt.sec", ".plt.got", ".iplt"].into_iter().any(is_in)
        })
    }

    /// Where the function that starts at `entry` has its parameters in their places.
    pub fn after_prologue(&self, entry: u64) -> u64 {
        let find = || {
            let (module, info, start) = self.debug_info_at(entry)?;
            let function = info.function_at(start).filter(|function| function.entry() == Some(start))?;
            let range = function.die.ranges().first()?.clone();
            let (end, is_stated) = info.dwarf()?.units_at(start.0).find_map(|unit| unit.prologue_end(&range))?;
            // Optimised code describes its variables from the first instruction.
            let is_tracked = function
                .all_variables()
                .iter()
                .any(|(variable, _)| variable.is_defined() && !variable.has_fixed_location());
            let end = module.process_address(FileAddress(end));
            let code = std::iter::successors(decode_at(self, entry), |last| decode_at(self, last.end()));
            // A branch could go around the end. A loop only probes the stack.
            let escapes =
                code.take_while(|found| found.address < end).take(MAX_PROLOGUE).any(|found| match found.flow {
                    Flow::Branch(to) => !(entry..=end).contains(&to),
                    flow => matches!(flow, Flow::Jump(_) | Flow::Return),
                });
            (!escapes && (is_stated || !is_tracked)).then_some(end)
        };
        find().unwrap_or(entry)
    }

    /// The start of each function called `name` in `module`, and of each inlined copy.
    pub fn sites_of_function(&self, module: &Module, name: &str) -> Vec<Site> {
        let Some(info) = module.debug_info() else { return Vec::new() };
        // Nobody means the C library's own inlined calls, and reading all of it takes long.
        let (entries, inlined) = info.functions_called(name, !module.is_c_library());
        let whole = entries.into_iter().map(|entry| (self.after_prologue(module.process_address(entry)), None));
        let copies = inlined.into_iter().map(|(start, scope)| (module.process_address(start), Some(scope)));
        let site = |(address, scope): (u64, Option<usize>)| {
            let scopes = self.scopes_at(address);
            let depth = scopes.iter().position(|&found| Some(found) == scope).unwrap_or(0);
            Site { address, unentered: scopes.len() - 1 - depth }
        };
        let mut sites: Vec<_> = whole.chain(copies).map(site).collect();
        sites.sort_unstable();
        sites.dedup_by_key(|site| site.address);
        sites
    }

    /// The first line from `line` on that has code, and where that begins in each function and inlined copy.
    pub fn sites_of_line(&self, module: &Module, file: &Path, line: u32) -> Option<(u32, Vec<Site>)> {
        let info = module.debug_info()?;
        // An editor names the file where it is now.
        let recorded =
            self.search.source_map.iter().find_map(|(old, new)| Some(old.join(file.strip_prefix(new).ok()?)));
        let file = recorded.as_deref().unwrap_or(file);
        let found: Vec<_> = info.dwarf()?.units().filter_map(|unit| unit.statements_from(file, line)).collect();
        let line = found.iter().map(|(line, _)| *line).min()?;
        let mut addresses: Vec<_> =
            found.into_iter().filter(|(own, _)| *own == line).flat_map(|(_, all)| all).collect();
        addresses.sort_unstable();
        let (mut seen, mut sites) = (rustc_hash::FxHashSet::default(), Vec::new());
        for address in addresses.into_iter().map(|address| module.process_address(FileAddress(address))) {
            let frames = info.frames_at(module.file_address(address));
            let is_here = |depth: &usize| {
                let place = frames.get(*depth).and_then(|frame| frame.location);
                place.is_some_and(|place| place.line == Some(line) && place.file.is_called(file))
            };
            // A row may share its address with the first instruction of a call that a later line makes.
            let holds = |depth: &usize| {
                let declared = frames.get(*depth).and_then(|frame| frame.function()?.declared_on_line());
                let place = frames.get(*depth).and_then(|frame| frame.location);
                declared.is_some_and(|first| first <= line.into())
                    && place.is_some_and(|place| place.line >= Some(line) && place.file.is_called(file))
            };
            let depths = || 0..=self.inlined_starts_at(address);
            let unentered = depths().rev().find(is_here).or_else(|| depths().find(holds)).unwrap_or(0);
            // rustc puts the code that cleans up after a panic among the rest, but that is in an outer block.
            let in_rust = frames
                .first()
                .and_then(|frame| frame.function())
                .filter(|function| function.die.unit.language() == Language::Rust);
            let block = in_rust.map(|function| function.variables_at(module.file_address(address)).len());
            if seen.insert((self.scopes_at(address).into_iter().nth_back(unentered), block)) {
                let body = self.after_prologue(address);
                sites.push(Site { address: body, unentered: if body == address { unentered } else { 0 } });
            }
        }
        Some((line, sites))
    }

    /// The unused bytes after the code of the module at `address`, or else of the executable.
    pub fn spare_code_near(&self, address: u64) -> Range<u64> {
        let spare = |module: &Module| {
            let (code, _) = module.loaded_segments().find(|(_, segment)| segment.permissions.execute)?;
            let spare = code.end.checked_next_multiple_of(16)?..code.end.checked_next_multiple_of(PAGE_SIZE)?;
            let is_shared =
                module.loaded_segments().any(|(other, _)| other.start < spare.end && other.end > spare.start);
            Some(spare).filter(|spare| !is_shared && spare.end - spare.start >= 64)
        };
        Module::find(&self.modules, address).and_then(spare).or_else(|| spare(self.executable()?)).unwrap_or_default()
    }
}

#[doc(hidden)]
impl Module {
    /// The address of a function by the name of its symbol.
    pub fn function_address(&self, name: &str) -> Option<u64> {
        let symbol = self.debug_info()?.symbol_named(name.as_bytes()).filter(|symbol| symbol.is_code())?;
        Some(self.process_address(FileAddress(symbol.address)))
    }

    pub fn is_loader(&self) -> bool {
        self.name().starts_with("ld-")
    }

    /// The names of its symbols that start with `prefix`.
    pub fn names_from(&self, prefix: &str) -> Vec<String> {
        self.debug_info().map(|info| info.symbol_names_from(prefix)).unwrap_or_default()
    }
}
