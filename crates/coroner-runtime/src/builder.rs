//! Installs the runtime with options.

use std::format;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::time::Duration;
use std::vec::Vec;

use crate::settings::Setting;
use crate::{Error, handler, panic_hook};

/// The form of a report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// For people.
    Text,
    /// For programs.
    Json,
    /// A page, for the report's file. Standard error and a basic report get text.
    Html,
}

/// Options for [`install`](crate::install). Where the environment sets one too, it wins.
#[derive(Clone, Debug, Default)]
#[must_use = "nothing happens until `install` is called"]
pub struct Builder {
    settings: Vec<(Setting, Vec<u8>)>,
    ignores_environment: bool,
    ignores_panics: bool,
}

impl Builder {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    fn with(mut self, setting: Setting, value: impl Into<Vec<u8>>) -> Self {
        self.settings.push((setting, value.into()));
        self
    }

    /// The `coroner` executable, like `CORONER_HELPER`. The default is the one in `PATH`.
    pub fn helper(self, path: impl Into<PathBuf>) -> Self {
        self.with(Setting::Helper, path.into().into_os_string().into_vec())
    }

    /// Gives basic reports only, and never starts another process.
    pub fn without_helper(self) -> Self {
        self.with(Setting::Helper, "")
    }

    /// How long the helper may take, like `CORONER_HELPER_TIMEOUT`. It is rounded up to whole seconds.
    pub fn helper_timeout(self, timeout: Duration) -> Self {
        self.with(Setting::HelperTimeout, format!("{}", timeout.as_millis().div_ceil(1000).clamp(1, u32::MAX.into())))
    }

    /// A file to write as well as standard error, like `CORONER_REPORT`. `%p` stands for the process id.
    pub fn report_file(self, path: impl Into<PathBuf>) -> Self {
        self.with(Setting::Report, path.into().into_os_string().into_vec())
    }

    /// A dump for the helper to save, like `CORONER_DUMP`. `%p` stands for the process id.
    pub fn dump_file(self, path: impl Into<PathBuf>) -> Self {
        self.with(Setting::Dump, path.into().into_os_string().into_vec())
    }

    /// The form of the report, like `CORONER_FORMAT`.
    pub fn format(self, format: Format) -> Self {
        self.with(
            Setting::Format,
            match format {
                Format::Text => "text",
                Format::Json => "json",
                Format::Html => "html",
            },
        )
    }

    /// Whether each panic gets a report, as by default. Turn it off in a program that catches many.
    pub fn panics(self, are_reported: bool) -> Self {
        Self { ignores_panics: !are_reported, ..self }
    }

    /// Whether the options above, and `PATH`, are read from the environment, as by default.
    pub fn environment(self, is_read: bool) -> Self {
        Self { ignores_environment: !is_read, ..self }
    }

    /// Applies the options and installs the handler.
    pub fn install(self) -> Result<(), Error> {
        for (setting, value) in &self.settings {
            setting.set(value).ok_or(Error::InvalidOption)?;
        }
        handler::install(!self.ignores_environment)?;
        if !self.ignores_panics {
            panic_hook::install();
        }
        Ok(())
    }
}
