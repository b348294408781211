use std::fmt;

/// A mistake in what a [`Unit`](crate::Unit) was told, or a failure to write it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(String);

/// The result of an output.
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    #[cold]
    pub(crate) fn new(message: impl fmt::Display) -> Self {
        Self(message.to_string())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

/// Returns an error unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)*) => {
        if !$condition {
            return Err($crate::Error::new(format_args!($($message)*)));
        }
    };
}
pub(crate) use require;
