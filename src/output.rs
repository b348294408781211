//! Where reports and complaints go.

use std::fmt::Display;
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anstream::stream::RawStream;
use anstream::{AutoStream, ColorChoice};
use coroner_inspect::engine::printable;
use coroner_inspect::{Error, Report, Result};

use crate::arguments::Format;

const MAX_WARNINGS: usize = 10;

pub fn complain(message: impl Display) {
    _ = writeln!(io::stderr(), "coroner: {message}");
}

pub fn warn(warnings: Vec<String>) {
    for warning in warnings.iter().take(MAX_WARNINGS) {
        // A warning may quote a path from a file.
        complain(format_args!("warning: {}", printable(warning)));
    }
    if warnings.len() > MAX_WARNINGS {
        complain(format_args!("warning: and {} more", warnings.len() - MAX_WARNINGS));
    }
}

pub fn stdout_error(error: io::Error) -> Error {
    Error::io(Path::new("standard output"), &error)
}

fn write(report: &Report, format: Format, out: impl Write, colored: bool) -> io::Result<()> {
    match format {
        Format::Text => report.write_text(out, colored),
        Format::Json => report.write_json(out),
        Format::Html => report.write_html(out),
    }
}

/// Uses colour if the stream is a terminal, unless `NO_COLOR` or the like says otherwise.
pub fn to_stream(report: &Report, format: Format, stream: impl RawStream) -> io::Result<()> {
    let colored = AutoStream::choice(&stream) != ColorChoice::Never;
    write(report, format, stream, colored)
}

pub fn to_file(report: &Report, format: Format, path: &Path, append: bool) -> Result<()> {
    let write_all = || {
        let mut file = std::fs::File::options().create(true).write(true).append(append).truncate(!append).open(path)?;
        file.write_all(if append { b"\n" } else { b"" })?;
        write(report, format, file, false)
    };
    write_all().map_err(|error| Error::io(path, &error))
}

pub fn refuse_to_overwrite<'a>(destination: &Path, inputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    let identity =
        |path: &Path| path.metadata().ok().filter(|found| found.is_file()).map(|found| (found.dev(), found.ino()));
    match identity(destination) {
        Some(own) if inputs.into_iter().any(|input| identity(input) == Some(own)) => {
            Err(Error::io(destination, &io::Error::other("is an input, and would be overwritten")))
        }
        _ => Ok(()),
    }
}

/// Makes a limit on the size of files an error, where it would end this process. Children must not inherit that.
pub fn without_size_signal<T>(write: impl FnOnce() -> T) -> T {
    use nix::sys::signal::{SigHandler, Signal, signal};
    // SAFETY: no handler of ours is installed, and what was there is put back.
    unsafe {
        let before = signal(Signal::SIGXFSZ, SigHandler::SigIgn);
        let result = write();
        _ = before.and_then(|before| signal(Signal::SIGXFSZ, before));
        result
    }
}

/// If standard output is a pipe, lets it hold a whole batch of answers, which spares a context
/// switch for every few pages.
pub fn widen_pipe() {
    #[cfg(target_os = "linux")]
    let _ = nix::fcntl::fcntl(io::stdout(), nix::fcntl::FcntlArg::F_SETPIPE_SZ(1 << 20));
}
