use std::fmt::{self, Display};
use std::io;

use coroner_inspect::engine::{describe_io, printable};

/// A failure, as one line.
#[derive(Debug)]
pub struct Error(String);

pub(crate) type Result<T = (), E = Error> = std::result::Result<T, E>;

impl Error {
    /// A failure of the system, with what it concerns.
    pub(crate) fn of(subject: impl Display, error: impl Into<io::Error>) -> Self {
        Self(format!("{subject}: {}", describe_io(&error.into())))
    }
}

impl Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&printable(&self.0))
    }
}

impl std::error::Error for Error {}

impl From<String> for Error {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl From<&str> for Error {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl From<coroner_inspect::Error> for Error {
    fn from(error: coroner_inspect::Error) -> Self {
        Self(error.to_string())
    }
}
