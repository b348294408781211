//! `coroner run`

use std::ffi::OsString;
use std::io;
use std::path::Path;

use clap::{Args, ValueHint};
use coroner_inspect::{Ending, Error, Event, Report, Result};

use crate::arguments::{DumpArguments, FindArguments, Format, OutputArguments, ScriptArguments, numbered};
use crate::output;

#[derive(Args)]
pub struct RunArguments {
    #[command(flatten)]
    output: OutputArguments,
    #[command(flatten)]
    dump: DumpArguments,
    #[command(flatten)]
    scripts: ScriptArguments,
    #[command(flatten)]
    find: FindArguments,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM", value_hint = ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

pub fn execute(arguments: RunArguments) -> Result<()> {
    let search = arguments.find.into_search_paths(None)?;
    let (mut crashes, visualizers) = (0, arguments.scripts.visualizers());
    let ending = coroner_inspect::watch(&arguments.command, &search, |event| match event {
        Event::Crash(target) => {
            crashes += 1;
            visualizers.apply_to(target);
            deliver(&Report::new(target), &arguments.output, crashes);
            match arguments.dump.save(target, crashes) {
                Ok(Some(path)) if Some(&path) != arguments.dump.dump.as_ref() => {
                    output::complain(format_args!("crash {crashes} is saved in {}", path.display()))
                }
                Ok(_) => {}
                Err(error) => output::complain(format_args!("no dump was saved: {error}")),
            }
        }
        Event::Problem(problem) => output::complain(problem),
        _ => {}
    });
    ending.unwrap_or_else(|error| give_up(&arguments.command, &error)).pass_on()
}

/// Ends as a shell does for a command that is missing, or cannot be executed.
pub fn give_up(command: &[OsString], error: &io::Error) -> ! {
    output::complain(Error::io(Path::new(&command[0]), error));
    // Without a number, the reason is ours and not the program's.
    Ending::Exited(error.raw_os_error().map_or(1, |_| if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 }))
        .pass_on()
}

/// Writes the report of crash `number`, counting from 1.
fn deliver(report: &Report, arguments: &OutputArguments, number: usize) {
    if let Some(path) = &arguments.output {
        // Text reports follow each other, but a file of JSON must stay one document.
        let needs_own_file = number > 1
            && arguments.format != Format::Text
            && path.symlink_metadata().is_ok_and(|found| found.is_file());
        let path = if needs_own_file { numbered(path, number) } else { path.clone() };
        match output::to_file(report, arguments.format, &path, number > 1 && !needs_own_file) {
            Ok(()) if needs_own_file => {
                return output::complain(format_args!("crash {number} is reported in {}", path.display()));
            }
            Ok(()) => return,
            Err(error) => output::complain(format_args!("{error}; the report follows here instead")),
        }
    }
    // There is nowhere left to complain to.
    _ = output::to_stream(report, arguments.format, io::stderr());
}
