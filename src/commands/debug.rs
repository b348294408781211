//! `coroner debug`, `coroner dap` and `coroner serve`

use std::ffi::OsString;
use std::path::PathBuf;

use anstream::{AutoStream, ColorChoice};
use clap::{ArgGroup, Args, ValueHint};
use coroner_debug::{DebugOptions, Error, ServeOptions};

use crate::arguments::{ScriptArguments, SearchArguments};
use crate::output;

#[derive(Args)]
#[command(group = ArgGroup::new("target").args(["command", "pid", "core", "gdb", "connect", "connect_command"]))]
pub struct DebugArguments {
    /// End after the commands of -ex, with the status 1 if any has failed
    #[arg(long)]
    batch: bool,
    /// Run this command at the start; also -ex (repeatable)
    #[arg(long = "ex", value_name = "COMMAND", allow_hyphen_values = true)]
    commands: Vec<String>,
    /// Run the commands in this file, before those of -ex (repeatable)
    #[arg(short = 'x', long = "command-file", value_name = "FILE")]
    files: Vec<String>,
    #[command(flatten)]
    scripts: ScriptArguments,
    /// Load a plug-in (repeatable)
    #[arg(long = "plugin", value_name = "FILE")]
    plugins: Vec<PathBuf>,
    /// Attach to this process
    #[arg(short, long)]
    pid: Option<u32>,
    /// Look at anything that `coroner report` reads
    #[arg(long, value_name = "FILE")]
    core: Option<PathBuf>,
    /// Connect to a GDB server: HOST:PORT, a socket, or a serial port with an optional @BAUD
    #[arg(long, value_name = "ADDRESS")]
    gdb: Option<String>,
    /// Connect to `coroner serve`
    #[arg(long, value_name = "TICKET")]
    connect: Option<PathBuf>,
    /// Reach it at this address instead of the ticket's
    #[arg(long, value_name = "ADDRESS", requires = "connect")]
    via: Option<String>,
    /// Connect through a shell command, such as 'ssh HOST coroner serve --listen stdio -- PROGRAM'
    #[arg(long, value_name = "COMMAND")]
    connect_command: Option<String>,
    #[command(flatten)]
    search: SearchArguments,
    /// The program and its arguments
    #[arg(trailing_var_arg = true, value_name = "PROGRAM", value_hint = ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

#[derive(Args)]
pub struct ServeArguments {
    /// Write the address, the certificate's fingerprint and the secret to this file, with mode 0600
    #[arg(long, value_name = "FILE", required_unless_present = "listen")]
    ticket: Option<PathBuf>,
    /// Also write a ticket that can look, but not write or resume
    #[arg(long, value_name = "FILE")]
    read_only_ticket: Option<PathBuf>,
    /// HOST:PORT, unix:PATH, serial:PATH[@BAUD], shm:PATH or stdio; without this, a free port of the loopback
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<String>,
    /// Add every operation and refusal to this file, instead of standard error
    #[arg(long, value_name = "FILE")]
    audit: Option<PathBuf>,
    /// Refuse any program that has another build id
    #[arg(long, value_name = "HEX")]
    build_id: Option<String>,
    /// Attach to this process
    #[arg(short, long, conflicts_with = "command")]
    pid: Option<u32>,
    /// The program and its arguments
    #[arg(required_unless_present = "pid", trailing_var_arg = true, value_name = "PROGRAM", value_hint = ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

/// gdb's long options have one dash.
pub fn with_long_options(mut words: Vec<OsString>) -> Vec<OsString> {
    for word in words.iter_mut().take_while(|word| *word != "--" && *word != "--args") {
        if *word == "-ex" || *word == "-batch" {
            *word = format!("-{}", word.display()).into();
        }
    }
    if let Some(first) = words.iter_mut().find(|word| *word == "--" || *word == "--args") {
        *first = "--".into();
    }
    words
}

fn status(result: Result<bool, Error>) -> i32 {
    result.inspect_err(|error| output::complain(error)).map_or(1, |has_succeeded| (!has_succeeded).into())
}

pub fn debug(arguments: DebugArguments) -> i32 {
    let mut options = DebugOptions::default();
    let files = arguments.files.iter().map(|file| format!("source {}", shlex::try_quote(file).unwrap_or_default()));
    (options.commands, options.is_batch) = (files.chain(arguments.commands).collect(), arguments.batch);
    (options.command, options.pid, options.core) = (arguments.command, arguments.pid, arguments.core);
    (options.gdb, options.ticket, options.via) = (arguments.gdb, arguments.connect, arguments.via);
    (options.server_command, options.scripts, options.plugins) =
        (arguments.connect_command, arguments.scripts.scripts, arguments.plugins);
    options.is_colored = AutoStream::choice(&std::io::stdout()) != ColorChoice::Never;
    status(arguments.search.into_search_paths().map_err(Error::from).and_then(|search| {
        options.search = search;
        coroner_debug::debug(&options)
    }))
}

pub fn dap() -> i32 {
    status(coroner_debug::serve_editor().map(|()| true))
}

pub fn serve(arguments: ServeArguments) -> i32 {
    let mut options = ServeOptions::default();
    (options.command, options.pid, options.build_id) = (arguments.command, arguments.pid, arguments.build_id);
    (options.ticket, options.read_only_ticket) = (arguments.ticket, arguments.read_only_ticket);
    (options.listen, options.audit) = (arguments.listen.unwrap_or("127.0.0.1:0".into()), arguments.audit);
    status(coroner_debug::serve(&options).map(|()| true))
}
