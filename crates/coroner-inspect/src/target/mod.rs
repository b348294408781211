//! A stopped program: its threads, registers, memory and modules, wherever they came from.

mod auxv;
mod basic_report;
pub(crate) mod core_file;
mod discover;
mod firmware;
pub(crate) mod heap;
mod input;
mod jit;
mod link_map;
#[cfg(target_os = "linux")]
pub(crate) mod linux;
mod listed;
pub(crate) mod live;
mod log;
mod memory_map;
mod minidump;
mod module;
mod open;
pub(crate) mod places;
mod recorder;
mod runtime;
pub(crate) mod saved;
mod thread;
mod thread_local;

use std::cell::{OnceCell, RefCell};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use coroner_core::{Arch, Memory, SignalInfo};
pub(crate) use firmware::Dump;
#[cfg(target_os = "linux")]
pub(crate) use linux::Parent;
#[cfg(target_os = "linux")]
pub use linux::{Ending, Event, watch};
pub(crate) use memory_map::{MemoryMap, Region};
pub(crate) use minidump::ForeignException;
pub(crate) use module::C_LIBRARIES;
pub use module::Module;
pub(crate) use thread::HandledFault;
pub use thread::Thread;

use crate::debuginfo::NamedSymbol;
use crate::{DebugInfo, FileAddress, Result, SearchPaths};

/// The smallest page of any supported system.
pub(crate) const PAGE_SIZE: u64 = 4096;

/// Where a target came from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Core(Option<PathBuf>),
    BasicReport(Option<PathBuf>),
    Minidump(Option<PathBuf>),
    Saved(Option<PathBuf>),
    /// A chip's dump.
    Serial,
    /// A process that is stopped for as long as the target lives.
    Process,
    /// A program that a debugger reaches through a server.
    Remote,
}

/// What a source of crashes supplies. The modules are worked out from it.
struct Capture {
    origin: Origin,
    arch: Arch,
    pid: u32,
    command: String,
    /// If there is a signal, the first thread received it.
    threads: Vec<Thread>,
    signal: Option<SignalInfo>,
    map: MemoryMap,
    auxv: auxv::Auxv,
    memory: Rc<dyn Memory>,
    warnings: Vec<String>,
    /// The modules, from a source that has not their memory.
    listed: Vec<listed::Listed>,
    runtime: runtime::Runtime,
    dump: Option<Dump>,
    /// When it happened, in seconds since 1970.
    time: Option<u64>,
    foreign: Option<ForeignException>,
    saved: Option<saved::Saved>,
}

impl Capture {
    fn new(origin: Origin, arch: Arch, memory: Rc<dyn Memory>) -> Self {
        Self {
            origin,
            arch,
            pid: 0,
            command: String::new(),
            threads: Vec::new(),
            signal: None,
            map: MemoryMap::default(),
            auxv: auxv::Auxv::default(),
            memory,
            warnings: Vec::new(),
            listed: Vec::new(),
            runtime: runtime::Runtime::default(),
            dump: None,
            time: None,
            foreign: None,
            saved: None,
        }
    }
}

/// Gives the text for a value, or leaves that to us.
pub type Visualizer = Rc<dyn Fn(&crate::Value) -> Option<String>>;

/// A stopped program.
pub struct Target {
    capture: Capture,
    /// In order of address.
    modules: Vec<Module>,
    /// Sought when an address first leads to code that is in no module.
    generated: OnceCell<jit::GeneratedCode>,
    search: Arc<SearchPaths>,
    /// Of finding the modules on this machine.
    search_warnings: Vec<String>,
    recorder: RefCell<Option<recorder::Recorder>>,
    visualizer: RefCell<Option<Visualizer>>,
    /// A freed block may have lost its pages, for which the kernel would give us zeros.
    has_heap_hooks: bool,
}

impl Target {
    fn new(mut capture: Capture, search: &SearchPaths) -> Self {
        let search = Arc::new(search.clone());
        let known = capture.warnings.len();
        let modules = if capture.dump.is_some() {
            firmware::load(&mut capture, &search).into_iter().collect()
        } else {
            discover::modules(&mut capture, &search)
        };
        if capture.origin == Origin::Process || capture.time.is_none() && capture.saved.is_none() {
            capture.time = open::seconds(std::time::SystemTime::now());
        }
        let search_warnings = capture.warnings.split_off(known);
        Self {
            has_heap_hooks: modules.iter().any(Module::is_heap_hooks),
            capture,
            modules,
            generated: OnceCell::new(),
            search,
            search_warnings,
            recorder: RefCell::default(),
            visualizer: RefCell::default(),
        }
    }

    fn last_of(mut captures: Vec<Capture>, search: &SearchPaths) -> Self {
        let count = captures.len();
        let mut last = captures.pop().expect("a source gives a capture or an error");
        last.warnings.extend((count > 1).then(|| format!("the log holds {count} dumps; this is the last")));
        Self::new(last, search)
    }

    /// Opens a saved dump, an ELF core, a minidump, or a log that holds a basic report or a firmware dump, plain
    /// or compressed with zstd. `path` may be a pipe. Of several dumps, this is the last.
    pub fn open(path: impl AsRef<Path>, search: &SearchPaths) -> Result<Self> {
        Ok(Self::last_of(open::file(path.as_ref())?, search))
    }

    /// Like [`Self::open`], for standard input.
    pub fn from_stdin(search: &SearchPaths) -> Result<Self> {
        Ok(Self::last_of(open::standard_input()?, search))
    }

    /// Like [`Self::open`], for text in memory. Errors and warnings call it `name`.
    pub fn from_log(log: &[u8], name: &Path, search: &SearchPaths) -> Result<Self> {
        Ok(Self::last_of(log::parse(log, name, None)?, search))
    }

    /// Like [`Self::open`], but gives each dump of a serial log. Without a path, it reads standard input.
    pub fn open_all(path: Option<&Path>, search: &SearchPaths) -> Result<impl Iterator<Item = Self>> {
        let captures = path.map_or_else(open::standard_input, open::file)?;
        Ok(captures.into_iter().map(|capture| Self::new(capture, search)))
    }

    /// Stops a running process. It carries on when the target is dropped.
    #[cfg(target_os = "linux")]
    pub fn attach(pid: u32, search: &SearchPaths) -> Result<Self> {
        Ok(Self::new(linux::attach(pid)?, search))
    }

    /// The architecture.
    pub fn arch(&self) -> Arch {
        self.capture.arch
    }

    /// The process id.
    pub fn pid(&self) -> u32 {
        self.capture.pid
    }

    /// The threads. If there is a [`Self::signal`], the first one received it.
    pub fn threads(&self) -> &[Thread] {
        &self.capture.threads
    }

    /// The signal of which the program died. A snapshot of a live process has none.
    pub fn signal(&self) -> Option<SignalInfo> {
        self.capture.signal
    }

    /// The executable and libraries, in order of address.
    pub fn modules(&self) -> &[Module] {
        &self.modules
    }

    /// The module that is loaded at `address`. Code that a JIT has registered is in one called `[jit]`, which
    /// is not among [`Self::modules`].
    pub fn module_at(&self, address: u64) -> Option<&Module> {
        Module::find(&self.modules, address).or_else(|| {
            self.map().permissions_at(address).execute.then_some(())?;
            Module::find(&self.generated.get_or_init(|| jit::GeneratedCode::find(self)).modules, address)
        })
    }

    /// What has been found damaged, missing or mismatched so far.
    pub fn warnings(&self) -> Vec<String> {
        let generated = self.generated.get();
        let modules = self.modules.iter().chain(generated.iter().flat_map(|code| &code.modules));
        let own = self
            .capture
            .warnings
            .iter()
            .chain(&self.search_warnings)
            .chain(generated.iter().flat_map(|code| &code.warnings));
        own.cloned().chain(modules.flat_map(Module::warnings)).collect()
    }

    /// Lets `visualizer` show the values that it knows, in reports too.
    #[doc(hidden)]
    pub fn set_visualizer(&self, visualizer: Visualizer) {
        self.visualizer.replace(Some(visualizer));
    }

    pub(crate) fn has_visualizer(&self) -> bool {
        self.visualizer.borrow().is_some()
    }

    pub(crate) fn visualized(&self, value: &crate::Value) -> Option<String> {
        let visualizer = self.visualizer.borrow().clone()?;
        visualizer(value)
    }

    pub(crate) fn all_modules_in_use(&self) -> impl Iterator<Item = &Module> {
        self.modules.iter().chain(self.generated_modules_in_use())
    }

    pub(crate) fn time(&self) -> Option<u64> {
        self.capture.time
    }

    pub(crate) fn foreign_exception(&self) -> Option<&ForeignException> {
        self.capture.foreign.as_ref()
    }

    #[doc(hidden)]
    pub fn page_size(&self) -> u64 {
        self.capture.auxv.page_size.filter(|size| size.is_power_of_two()).unwrap_or(PAGE_SIZE)
    }

    pub(crate) fn auxv_bytes(&self) -> &[u8] {
        &self.capture.auxv.bytes
    }

    pub(crate) fn executable_name_address(&self) -> Option<u64> {
        self.capture.auxv.executable_name
    }

    /// Whether a page can be read either whole or not at all.
    pub(crate) fn has_whole_pages(&self) -> bool {
        matches!(self.capture.origin, Origin::Core(_) | Origin::Process | Origin::Remote)
    }

    pub(crate) fn generated_modules_in_use(&self) -> impl Iterator<Item = &Module> {
        self.generated
            .get()
            .into_iter()
            .flat_map(|code| &code.modules)
            .filter(|module| module.debug_info_if_sought().is_some())
    }

    pub(crate) fn origin(&self) -> &Origin {
        &self.capture.origin
    }

    #[doc(hidden)]
    pub fn command(&self) -> &str {
        &self.capture.command
    }

    pub(crate) fn map(&self) -> &MemoryMap {
        &self.capture.map
    }

    pub(crate) fn search(&self) -> &SearchPaths {
        &self.search
    }

    #[doc(hidden)]
    pub fn executable(&self) -> Option<&Module> {
        self.modules.iter().find(|module| module.is_executable())
    }

    pub(crate) fn debug_info_at(&self, address: u64) -> Option<(&Module, &DebugInfo, FileAddress)> {
        let module = self.module_at(address)?;
        Some((module, module.debug_info()?, module.file_address(address)))
    }

    /// The symbol that covers `address`, and how far into it that is.
    pub(crate) fn symbol_at(&self, address: u64) -> Option<(NamedSymbol<'_>, u64)> {
        let (_, info, address) = self.debug_info_at(address)?;
        info.symbol_at(address).map(|found| (found, address.0 - found.symbol.address))
    }

    /// The address of a symbol of the C library, which may be linked into the executable.
    pub(crate) fn libc_symbol(&self, name: &str) -> Option<u64> {
        let libraries = self.modules.iter().filter(|module| module.is_c_library());
        libraries.chain(self.executable()).find_map(|module| module.symbol_address(name.as_bytes()))
    }

    /// The NUL-terminated bytes at `address`, at most `limit`, and whether the NUL was reached.
    #[doc(hidden)]
    pub fn read_string(&self, address: u64, limit: usize) -> Option<(Vec<u8>, bool)> {
        read_string(self, address, limit)
    }

    #[doc(hidden)]
    pub fn read_bytes(&self, address: u64, size: usize) -> Option<Vec<u8>> {
        let mut bytes = vec![0; size];
        self.read(address, &mut bytes).map(|()| bytes)
    }
}

impl Memory for Target {
    fn read(&self, address: u64, buffer: &mut [u8]) -> Option<()> {
        self.recorder.borrow_mut().as_mut().is_none_or(|recorder| recorder.note(address, buffer.len())).then_some(())?;
        (!self.has_heap_hooks || self.map().at(address).is_none_or(Region::is_accessible)).then_some(())?;
        let captured = &self.capture.memory;
        captured.read(address, buffer).or_else(|| {
            // A core leaves out what the files still hold.
            for_each_page(address, buffer, |address, part| {
                captured
                    .read(address, part)
                    .or_else(|| Module::find(&self.modules, address)?.read_constant(address, part))
            })
        })
    }
}

/// Splits a read at page boundaries.
fn for_each_page(
    mut address: u64,
    mut buffer: &mut [u8],
    mut read: impl FnMut(u64, &mut [u8]) -> Option<()>,
) -> Option<()> {
    while !buffer.is_empty() {
        let (part, rest) = buffer.split_at_mut(buffer.len().min((PAGE_SIZE - address % PAGE_SIZE) as usize));
        read(address, part)?;
        (address, buffer) = (address.checked_add(part.len() as u64)?, rest);
    }
    Some(())
}

fn read_string(memory: &dyn Memory, address: u64, limit: usize) -> Option<(Vec<u8>, bool)> {
    let mut text = Vec::new();
    while text.len() < limit {
        // Byte by byte, because a string may end just before unreadable memory.
        match memory.read_uint(address.checked_add(text.len() as u64)?, 1) {
            Some(0) => return Some((text, true)),
            Some(byte) => text.push(byte as u8),
            None if text.is_empty() => return None,
            None => break,
        }
    }
    Some((text, false))
}
