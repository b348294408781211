use std::fmt::Display;
use std::io;
use std::path::Path;

use crate::text::printable;

/// A failure, as one line that names the input and the cause.
#[derive(Debug, thiserror::Error)]
#[error("{}: {}", printable(subject), printable(cause))]
pub struct Error {
    subject: String,
    cause: String,
}

/// The result of an operation that can fail with an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub(crate) fn new(subject: impl Display, cause: impl Display) -> Self {
        Self { subject: subject.to_string(), cause: cause.to_string() }
    }

    pub(crate) fn file(path: &Path, cause: impl Display) -> Self {
        Self::new(path.display(), cause)
    }

    pub(crate) fn cause(&self) -> &str {
        &self.cause
    }

    /// An I/O failure on the file at `path`.
    #[doc(hidden)]
    pub fn io(path: &Path, error: &io::Error) -> Self {
        Self::file(path, describe_io(error))
    }
}

/// The system's message without Rust's "(os error 2)".
pub fn describe_io(error: &io::Error) -> String {
    let text = error.to_string();
    text.split(" (os error").next().unwrap_or(&text).to_owned()
}
