//! The `coroner` command: arguments and wiring.

// Rust's own start-up ignores SIGPIPE and fills closed standard streams, and a program started by
// `run` would inherit both. Without it, a closed pipe also ends the other commands quietly.
#![no_main]

mod arguments;
mod commands;
mod output;

use std::ffi::{c_char, c_int};
use std::io::Write;

use arguments::{Arguments, Command};
use clap::Parser;

#[unsafe(no_mangle)]
extern "C" fn main(_count: c_int, _arguments: *const *const c_char) -> c_int {
    let result = match Arguments::parse().command {
        Command::Run(arguments) => commands::run::execute(arguments),
        Command::Report(arguments) => commands::report::execute(arguments),
        Command::Completions { shell } => commands::manual::completions(shell),
        Command::Man { directory } => commands::manual::man(directory.as_deref()),
    };
    let flushed = std::io::stdout().flush().map_err(output::stdout_error);
    match result.and(flushed) {
        Ok(()) => 0,
        Err(error) => {
            output::complain(error);
            1
        }
    }
}
