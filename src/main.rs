//! The `coroner` command: arguments and wiring.

// Rust's own start-up ignores SIGPIPE and fills closed standard streams, and a program started by
// `run` would inherit both. Without it, a closed pipe also ends the other commands quietly.
#![no_main]

mod arguments;
mod commands;
mod output;

use std::ffi::{OsString, c_char, c_int};
use std::io::Write;

use arguments::{Arguments, Command};
use clap::Parser;

#[unsafe(no_mangle)]
extern "C" fn main(_count: c_int, _arguments: *const *const c_char) -> c_int {
    // Without this, a panic would not unwind, and a debugger's breakpoints would stay behind.
    std::panic::catch_unwind(execute).unwrap_or(101)
}

fn execute() -> c_int {
    let mut has_passed = true;
    let result = match Arguments::parse_from(command_line()).command {
        Command::Run(arguments) => commands::run::execute(arguments),
        Command::Report(arguments) => commands::report::execute(arguments),
        Command::Dump(command) => commands::dump::execute(command),
        Command::Triage(arguments) => commands::triage::execute(arguments),
        Command::Debug(arguments) => return commands::debug::debug(arguments),
        Command::Dap => return commands::debug::dap(),
        Command::Serve(arguments) => return commands::debug::serve(arguments),
        Command::Profile(arguments) => commands::profile::profile(arguments),
        Command::Heap(arguments) => commands::profile::heap(arguments),
        Command::Symbolize(arguments) => commands::symbolize::execute(arguments),
        Command::Addr2line(arguments) => commands::addr2line::execute(arguments),
        Command::Index(arguments) => commands::index::execute(arguments),
        Command::Check(arguments) => commands::check::execute(arguments).map(|is_clean| has_passed = is_clean),
        Command::Monitor(arguments) => commands::monitor::execute(arguments),
        Command::Sdk(arguments) => commands::sdk::execute(arguments),
        Command::Helper => coroner_inspect::help_parent(),
        Command::Completions { shell } => commands::manual::completions(shell),
        Command::Man { directory } => commands::manual::man(directory.as_deref()),
    };
    let flushed = std::io::stdout().flush().map_err(output::stdout_error);
    match result.and(flushed) {
        Ok(()) => c_int::from(!has_passed),
        Err(error) => {
            output::complain(error);
            1
        }
    }
}

/// The arguments, as `coroner addr2line …` if the program was started as `addr2line` or `TRIPLE-addr2line`.
fn command_line() -> Vec<OsString> {
    let mut words: Vec<_> = std::env::args_os().collect();
    if words.first().is_some_and(|program| program.as_encoded_bytes().ends_with(b"addr2line")) {
        words.splice(..1, ["coroner".into(), "addr2line".into()]);
    }
    if words.get(1).is_some_and(|command| command == "debug") {
        commands::debug::with_long_options(words)
    } else if words.get(1).is_some_and(|command| command == "addr2line") {
        commands::addr2line::expand_option_files(words)
    } else {
        words
    }
}
