//! `coroner addr2line`

use std::ffi::OsString;
use std::io::{self, BufReader};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use clap::{ArgAction, Args};
use coroner_inspect::{Addr2Line, DebugInfo, Result};

use crate::arguments::FindArguments;
use crate::output;

/// How deep `@FILE` may name further files.
const MAX_OPTION_FILES: usize = 16;

#[derive(Args)]
#[command(version, disable_version_flag = true, infer_long_args = true, args_override_self = true)]
pub struct Addr2LineArguments {
    /// The program, library, object file, dSYM, symbol file or index
    #[arg(short, long, value_name = "FILE", default_value = "a.out")]
    exe: PathBuf,
    /// Show each address before its answer
    #[arg(short, long)]
    addresses: bool,
    /// Show function names
    #[arg(short, long)]
    functions: bool,
    /// Also show the functions that the code was inlined into
    #[arg(short, long)]
    inlines: bool,
    /// Demangle C++ and Rust names
    #[arg(short = 'C')]
    short_demangle: bool,
    /// The same as -C, unless STYLE is none
    #[arg(long, value_name = "STYLE", num_args = 0..=1, require_equals = true, default_missing_value = "auto")]
    #[arg(value_parser = ["none", "auto", "gnu-v3", "java", "gnat", "dlang", "rust"], hide_possible_values = true)]
    demangle: Option<String>,
    /// Put each frame on one line
    #[arg(short, long)]
    pretty_print: bool,
    /// Leave out directories
    #[arg(short = 's', long)]
    basenames: bool,
    /// Take addresses as offsets into this section
    #[arg(short = 'j', long, value_name = "NAME")]
    section: Option<String>,
    /// Accepted and ignored: the format is told from the file
    #[arg(short = 'b', long, value_name = "FORMAT")]
    target: Option<String>,
    /// Accepted and ignored: demangling is always bounded
    #[arg(
        short = 'R',
        long,
        alias = "recursion-limit",
        visible_short_alias = 'r',
        visible_alias = "no-recurse-limit",
        alias = "no-recursion-limit"
    )]
    recurse_limit: bool,
    /// Print the version
    #[arg(short, short_alias = 'V', long, action = ArgAction::Version)]
    version: (),
    #[command(flatten)]
    find: FindArguments,
    /// Hexadecimal addresses, or SYMBOL+OFFSET; without any, one is read from each line of standard input
    #[arg(value_name = "ADDRESS")]
    questions: Vec<OsString>,
}

/// Replaces each `@FILE` by the words in that file, as GNU's tools do.
pub fn expand_option_files(words: Vec<OsString>) -> Vec<OsString> {
    let read = |word: &OsString| {
        let path = std::ffi::OsStr::from_bytes(word.as_bytes().strip_prefix(b"@")?);
        shlex::bytes::split(&coroner_inspect::engine::read_saved(path.as_ref(), 1 << 30).ok()?)
    };
    let expand = |word: OsString| {
        read(&word)
            .map_or(vec![word], |words| words.iter().map(|word| std::ffi::OsStr::from_bytes(word).into()).collect())
    };
    (0..MAX_OPTION_FILES).fold(words, |words, _| {
        if words.len() < 1 << 20 { words.into_iter().flat_map(expand).collect() } else { words }
    })
}

pub fn execute(arguments: Addr2LineArguments) -> Result<()> {
    let info = DebugInfo::open_with(&arguments.exe, &arguments.find.into_search_paths(None)?)?;
    let mut options = Addr2Line::default();
    (options.addresses, options.functions, options.inlines) =
        (arguments.addresses, arguments.functions, arguments.inlines);
    (options.pretty, options.basenames, options.section) =
        (arguments.pretty_print, arguments.basenames, arguments.section);
    options.demangle = arguments.demangle.map_or(arguments.short_demangle, |style| style != "none");
    if arguments.questions.is_empty() {
        output::widen_pipe();
        // On a pipe, a program may be waiting for the answer to a blank line.
        options.skips_blank_lines = std::fs::metadata("/dev/stdin").is_ok_and(|found| found.is_file());
        options.serve(&info, BufReader::with_capacity(1 << 17, io::stdin()), io::stdout())?;
    } else {
        let lines: Vec<u8> =
            arguments.questions.iter().flat_map(|word| word.as_bytes().iter().chain(b"\n")).copied().collect();
        options.serve(&info, &lines[..], io::stdout())?;
    }
    output::warn(info.warnings());
    // The process is about to end, and freeing every table first would take a while.
    std::mem::forget(info);
    Ok(())
}
