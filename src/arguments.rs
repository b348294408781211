//! The commands, and the options that several share.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum, ValueHint};
use coroner_inspect::{DumpOptions, Error, Result, SearchPaths, Target};

use crate::commands::addr2line::Addr2LineArguments;
use crate::commands::check::CheckArguments;
use crate::commands::debug::{DebugArguments, ServeArguments};
use crate::commands::dump::DumpCommand;
use crate::commands::index::IndexArguments;
use crate::commands::monitor::MonitorArguments;
use crate::commands::profile::{HeapArguments, ProfileArguments};
use crate::commands::report::ReportArguments;
use crate::commands::run::RunArguments;
use crate::commands::sdk::SdkArguments;
use crate::commands::symbolize::SymbolizeArguments;
use crate::commands::triage::TriageArguments;

/// Tells you why a native program died.
#[derive(Parser)]
#[command(name = "coroner", version, after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

const EXAMPLES: &str = "Examples:
  coroner run -- ./program arguments
  coroner run -- make test
  coroner report core
  coroner report --pid 4711
  coroner debug -- ./program
  coroner profile -- ./program
  coroner heap --check -- ./program
  dmesg | coroner symbolize";

#[derive(Subcommand)]
pub enum Command {
    /// Run a program, and report if it or one of its children dies of a crash
    ///
    /// The program needs nothing linked in; build it with -g for lines and variables. The report goes
    /// to standard error unless -o is given. The exit status is the program's, and 128 plus the
    /// signal after a crash.
    Run(RunArguments),
    /// Report on a dump, a core file or a log, or take a snapshot of a running process
    ///
    /// Reads coroner's dumps, minidumps, ELF cores of x86-64, AArch64 and RISC-V 64 programs, plain or compressed
    /// with zstd, and logs that hold a basic report of the runtime or a chip's dumps.
    Report(ReportArguments),
    /// Look into a dump, convert it, compare two, or add symbols to one
    #[command(subcommand)]
    Dump(DumpCommand),
    /// Group many crashes by bug, the commonest first
    ///
    /// Reads all that `coroner report` does, in folders too. Files that cannot be read are listed.
    Triage(TriageArguments),
    /// Debug a program, a process, a dump or a remote target, with gdb's commands
    ///
    /// `help` at the prompt lists them. When the program faults, the stop shows the cause.
    Debug(DebugArguments),
    /// Be the debugger of an editor, by the Debug Adapter Protocol on standard input and output
    Dap,
    /// Hold a program for `coroner debug --connect`, behind TLS and a secret
    ///
    /// It ends when the program has ended or has been let go. Until then, clients may come and go.
    Serve(ServeArguments),
    /// Find where a program spends its time
    ///
    /// It needs no recompiling and no frame pointers, and follows threads and children. The profile goes to standard
    /// error unless -o is given, and the exit status is the program's.
    Profile(ProfileArguments),
    /// Find where a program allocates and leaks memory, or with --check, where it misuses the heap
    ///
    /// The report goes to standard error unless -o is given, and the exit status is the program's.
    Heap(HeapArguments),
    /// Pass text through, and add the function and line of each address in it
    ///
    /// Knows the frames of coroner, glibc's backtrace_symbols and the sanitizers, and the kernel's
    /// "segfault at" lines. With --exe, it looks up bare addresses too.
    Symbolize(SymbolizeArguments),
    /// Translate addresses into file names and lines, as GNU addr2line does
    ///
    /// This is also what coroner does when it is started through a link named addr2line.
    Addr2line(Addr2LineArguments),
    /// Build the symbol index of each file, and print where it is
    ///
    /// The index makes later lookups faster, and gives functions and lines where the debug info is gone.
    Index(IndexArguments),
    /// Say what in a file's debug info will make a debugger misbehave, and how much it covers
    ///
    /// The exit status is 1 if there is a problem.
    Check(CheckArguments),
    /// Show a board's serial output, and report on each dump in it
    ///
    /// Keys go to the board, and Ctrl-C ends. It waits for a port that is not there, or has been unplugged.
    Monitor(MonitorArguments),
    /// Write the header and libraries with which a C or C++ program reports its own crashes
    ///
    /// Link with -lcoroner and call coroner_install(), or preload lib/libcoroner.so. Files for pkg-config
    /// and CMake are written too, and the library with which a compiler emits debug info.
    Sdk(SdkArguments),
    /// Report on the parent process, for the runtime
    #[command(hide = true)]
    Helper,
    /// Print a completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the manual page
    Man {
        /// Write a page for each command into this directory instead
        #[arg(value_hint = ValueHint::DirPath)]
        directory: Option<PathBuf>,
    },
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Text,
    Json,
    Html,
}

#[derive(Args)]
pub struct DataFormat {
    /// The form of the output
    #[arg(long, value_parser = ["text", "json"], default_value = "text", ignore_case = true)]
    format: String,
}

impl DataFormat {
    pub fn is_json(&self) -> bool {
        self.format.eq_ignore_ascii_case("json")
    }
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Extra {
    /// All of the process's own memory
    Memory,
    /// The environment, which often holds secrets
    Environment,
}

#[derive(Args)]
pub struct DumpArguments {
    /// Also save a dump, from which the same report comes on any machine; %p is the process id
    #[arg(long, value_name = "FILE")]
    pub dump: Option<PathBuf>,
    /// What the dump holds beyond the usual (repeatable)
    #[arg(long, value_name = "EXTRA", value_delimiter = ',', requires = "dump", ignore_case = true)]
    dump_with: Vec<Extra>,
}

impl DumpArguments {
    /// Saves crash `number`, counting from 1, if a dump is wanted. Returns where.
    pub fn save(&self, target: &Target, number: usize) -> Result<Option<PathBuf>> {
        let Some(pattern) = &self.dump else { return Ok(None) };
        let bytes = pattern.as_os_str().as_bytes();
        let path = match coroner_inspect::engine::replaced(bytes, b"%p", target.pid().to_string().as_bytes()) {
            own if own != bytes && target.pid() != 0 => PathBuf::from(std::ffi::OsStr::from_bytes(&own)),
            _ => numbered(pattern, number),
        };
        let mut options = DumpOptions::default();
        (options.is_full, options.has_environment) =
            (self.dump_with.contains(&Extra::Memory), self.dump_with.contains(&Extra::Environment));
        crate::output::without_size_signal(|| target.save(&path, &options)).map(|()| Some(path))
    }
}

/// For the second, `crash.json` becomes `crash.2.json`.
pub fn numbered(path: &Path, number: usize) -> PathBuf {
    let mut extension = OsString::from(number.to_string());
    if let Some(old) = path.extension() {
        extension.push(".");
        extension.push(old);
    }
    if number == 1 { path.to_owned() } else { path.with_extension(extension) }
}

#[derive(Args)]
pub struct OutputArguments {
    /// The form of the report
    #[arg(long, value_enum, default_value_t = Format::Text, ignore_case = true)]
    pub format: Format,
    /// Write the report to this file
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
}

#[derive(Args)]
pub struct ScriptArguments {
    /// Load a Rhai script, whose visualizers say how types are shown (repeatable)
    #[arg(long = "script", value_name = "FILE")]
    pub scripts: Vec<PathBuf>,
}

impl ScriptArguments {
    pub fn visualizers(&self) -> coroner_debug::Visualizers {
        coroner_debug::Visualizers::load(&self.scripts).unwrap_or_else(|error| {
            crate::output::complain(error);
            std::process::exit(1)
        })
    }
}

pub const FINDING: &str = "Finding files";

#[derive(Args)]
#[command(next_help_heading = FINDING)]
pub struct FindArguments {
    /// A directory of binaries, debug files, indexes or Breakpad files, by name or by build id (repeatable)
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    symbols: Vec<PathBuf>,
    /// A directory that stands for / of the machine where the program ran
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    sysroot: Option<PathBuf>,
    /// Look for the sources that were compiled under OLD in NEW (repeatable; the first match wins)
    #[arg(long, value_name = "OLD=NEW", value_parser = OsStringValueParser::new().try_map(split_mapping))]
    source_map: Vec<(PathBuf, PathBuf)>,
}

#[derive(Args)]
pub struct SearchArguments {
    /// The program's executable, if it has moved or the dump does not name it
    #[arg(long, visible_alias = "elf", value_name = "FILE", help_heading = FINDING)]
    pub exe: Option<PathBuf>,
    #[command(flatten)]
    find: FindArguments,
}

impl SearchArguments {
    pub fn into_search_paths(self) -> Result<SearchPaths> {
        self.find.into_search_paths(self.exe)
    }
}

fn split_mapping(text: OsString) -> Result<(PathBuf, PathBuf), &'static str> {
    let mut parts =
        text.as_bytes().splitn(2, |&byte| byte == b'=').map(|part| PathBuf::from(std::ffi::OsStr::from_bytes(part)));
    parts.next().zip(parts.next()).ok_or("expected two directories joined by =")
}

impl FindArguments {
    /// Fails on a path that does not exist, which would otherwise look like missing debug info.
    pub fn into_search_paths(self, executable: Option<PathBuf>) -> Result<SearchPaths> {
        for path in self.symbols.iter().chain(&self.sysroot).chain(&executable) {
            path.metadata().map_err(|error| Error::io(path, &error))?;
        }
        let mut search = SearchPaths::from_environment();
        (search.executable, search.symbol_directories) = (executable, self.symbols);
        (search.sysroot, search.source_map) = (self.sysroot, self.source_map);
        Ok(search)
    }
}
