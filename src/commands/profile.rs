//! `coroner profile` and `coroner heap`

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::PossibleValuesParser;
use clap::{Args, ValueHint, value_parser};
use coroner_inspect::{Error, Event, Report, Result};
use coroner_profile::{EVENT_NAMES, HeapFormat, HeapOptions, ProfileFormat, ProfileOptions};

use super::run::give_up;
use crate::arguments::{FindArguments, Format, OutputArguments};
use crate::output;

#[derive(Args)]
pub struct ProfileArguments {
    /// The form of the profile
    #[arg(long, value_parser = ["text", "folded", "firefox", "html"], default_value = "text", ignore_case = true)]
    format: String,
    /// Write it to this file
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Samples a second, in each thread that runs
    #[arg(short = 'F', long, value_name = "HZ", default_value_t = 1000, value_parser = value_parser!(u32).range(1..=20_000))]
    rate: u32,
    /// What to sample by
    #[arg(short, long, value_parser = PossibleValuesParser::new(EVENT_NAMES.iter().copied()), default_value = EVENT_NAMES[0], ignore_case = true)]
    event: String,
    /// Keep no sample until the program calls coroner_profile_start
    #[arg(long, conflicts_with = "pid")]
    paused: bool,
    /// Sample this process and its children, until it ends or Ctrl-C
    #[arg(short, long, conflicts_with = "command")]
    pid: Option<u32>,
    /// With --pid, stop after this long
    #[arg(long, value_name = "SECONDS", conflicts_with = "command", value_parser = seconds)]
    duration: Option<Duration>,
    #[command(flatten)]
    find: FindArguments,
    /// The program and its arguments
    #[arg(required_unless_present = "pid", trailing_var_arg = true, value_name = "PROGRAM", value_hint = ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

#[derive(Args)]
pub struct HeapArguments {
    #[command(flatten)]
    output: OutputArguments,
    /// Catch use after free, overflow, double and invalid free, and uninitialised pointers, with a crash report
    #[arg(long)]
    check: bool,
    /// With --check, give a guard page to one in N blocks, at random
    #[arg(long, value_name = "N", requires = "check", value_parser = value_parser!(u32).range(1..))]
    sample: Option<u32>,
    /// With --check, align blocks only so far, so that an overflow by less than 16 bytes faults too
    #[arg(long, value_name = "BYTES", requires = "check", value_parser = ["1", "2", "4", "8", "16"])]
    align: Option<String>,
    /// Count no block until the program calls coroner_heap_set_tracking
    #[arg(long)]
    paused: bool,
    #[command(flatten)]
    find: FindArguments,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM", value_hint = ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("expected a number of seconds")
}

/// Where the result of a run goes.
struct Destination<'a>(Option<&'a Path>);

impl<'a> Destination<'a> {
    /// A long run must not be lost to a wrong path, nor an earlier result to a program that cannot start.
    fn check(path: Option<&'a Path>, command: &[OsString]) -> Result<Self> {
        if let Some(path) =
            path.filter(|path| path.metadata().ok().is_none_or(|found| found.is_file() || found.is_dir()))
        {
            output::refuse_to_overwrite(path, &Vec::from_iter(command.iter().take(1).map(PathBuf::from)))?;
            let is_new = path.symlink_metadata().is_err();
            File::options().create(true).append(true).open(path).map_err(|error| Error::io(path, &error))?;
            _ = is_new.then(|| std::fs::remove_file(path));
        }
        Ok(Self(path))
    }

    fn write(&self, text: &[u8]) {
        if let Some(path) = self.0 {
            let Err(error) = output::without_size_signal(|| std::fs::write(path, text)) else { return };
            output::complain(format_args!("{}; the result follows here instead", Error::io(path, &error)));
        }
        _ = io::stderr().write_all(text);
    }
}

fn tell(event: Event) {
    match event {
        Event::Crash(target) => _ = output::to_stream(&Report::new(target), Format::Text, io::stderr()),
        Event::Problem(problem) => output::complain(problem),
        _ => {}
    }
}

pub fn profile(arguments: ProfileArguments) -> Result<()> {
    let destination = Destination::check(arguments.output.as_deref(), &arguments.command)?;
    let mut options = ProfileOptions::default();
    (options.event, options.rate) = (Some(arguments.event.to_ascii_lowercase()), Some(arguments.rate));
    (options.is_paused, options.duration) = (arguments.paused, arguments.duration);
    options.search = arguments.find.into_search_paths(None)?;
    let (ending, profile) = match arguments.pid {
        Some(pid) => {
            let profile = coroner_profile::profile_process(pid, &options);
            (None, profile.map_err(|error| Error::io(format!("process {pid}").as_ref(), &error))?)
        }
        None => {
            let result = coroner_profile::profile_command(&arguments.command, &options, tell);
            result.map_or_else(|error| give_up(&arguments.command, &error), |(ending, profile)| (Some(ending), profile))
        }
    };
    let format = ProfileFormat::named(&arguments.format.to_ascii_lowercase()).unwrap_or(ProfileFormat::Text);
    let text = profile.render(format);
    if format != ProfileFormat::Text || destination.0.is_some() {
        output::warn(profile.warnings());
    }
    destination.write(text.as_bytes());
    ending.map_or(Ok(()), |ending| ending.pass_on())
}

pub fn heap(arguments: HeapArguments) -> Result<()> {
    let OutputArguments { format, output: path } = &arguments.output;
    let (destination, mut options) = (Destination::check(path.as_deref(), &arguments.command)?, HeapOptions::default());
    (options.hooks, options.is_paused) =
        (include_bytes!(concat!(env!("OUT_DIR"), "/libcoroner_heap.so")), arguments.paused);
    options.guard_one_in = arguments.check.then(|| arguments.sample.unwrap_or(1));
    options.alignment = arguments.align.and_then(|bytes| bytes.parse().ok());
    options.search = arguments.find.into_search_paths(None)?;
    // Standard error must stay one document, if that is where one goes.
    let (is_silent, mut crash) = (path.is_none() && *format != Format::Text, None);
    let result = coroner_profile::track_heap(&arguments.command, &options, |event| match event {
        Event::Crash(target) if crash.is_none() => {
            let report = crash.insert(Report::new(target));
            _ = (!is_silent).then(|| output::to_stream(report, Format::Text, io::stderr()));
        }
        event => tell(event),
    });
    let (ending, profile) = result.unwrap_or_else(|error| give_up(&arguments.command, &error));
    let mut text = Vec::new();
    match (format, crash.as_ref().filter(|_| arguments.check)) {
        (Format::Json, _) => text = profile.render(HeapFormat::Json, crash.as_ref()).into(),
        (Format::Html, Some(crash)) => _ = crash.write_html(&mut text),
        (Format::Html, None) => text = profile.render(HeapFormat::Html, None).into(),
        (Format::Text, Some(crash)) => _ = path.is_some().then(|| crash.write_text(&mut text, false)),
        (Format::Text, None) => text = profile.render(HeapFormat::Text, None).into(),
    }
    if path.is_some() {
        output::warn(profile.warnings());
    }
    destination.write(&text);
    ending.pass_on()
}
