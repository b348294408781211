//! The options. Each is kept as `NAME=value` outside the heap, ready to be the helper's environment.

use core::ffi::{CStr, c_char};
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Acquire, Release};

use crate::os::file::{self, MAX_PATH};
use crate::os::libc::variable;
use crate::os::{leading_number, pages};
use crate::out::Raw;

const DEFAULT_TIMEOUT_SECONDS: u64 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Setting {
    Helper,
    Report,
    Format,
    HelperTimeout,
    Dump,
    DumpWith,
}

const SETTINGS: [Setting; 6] =
    [Setting::Helper, Setting::Report, Setting::Format, Setting::HelperTimeout, Setting::Dump, Setting::DumpWith];
/// The settings, then what else the helper needs of the environment.
const NAMES: [&CStr; 12] = [
    c"CORONER_HELPER",
    c"CORONER_REPORT",
    c"CORONER_FORMAT",
    c"CORONER_HELPER_TIMEOUT",
    c"CORONER_DUMP",
    c"CORONER_DUMP_WITH",
    c"HOME",
    c"XDG_CACHE_HOME",
    c"TERM",
    c"NO_COLOR",
    c"CLICOLOR",
    c"CLICOLOR_FORCE",
];

static ENTRIES: [AtomicU64; NAMES.len()] = [const { AtomicU64::new(0) }; NAMES.len()];

fn store(index: usize, [directory, separator, value]: [&[u8]; 3]) -> Option<()> {
    let entry = pages::keep(&[NAMES.get(index)?.to_bytes(), b"=", directory, separator, value])?;
    ENTRIES.get(index)?.store(entry, Release);
    Some(())
}

/// The directory of `PATH` that holds `name`. Relative ones could hold anyone's files.
fn search_path(name: &[u8]) -> Option<&'static [u8]> {
    let mut buffer = [0; MAX_PATH];
    variable(c"PATH")?.split(|&byte| byte == b':').filter(|directory| directory.starts_with(b"/")).find(|directory| {
        file::path_from(&mut buffer, &[&Raw(directory), &"/", &Raw(name)]).is_some_and(file::is_executable)
    })
}

impl Setting {
    #[cfg(feature = "c-api")]
    pub fn named(name: &[u8]) -> Option<Self> {
        SETTINGS.into_iter().find(|&setting| NAMES.get(setting as usize).is_some_and(|own| own.to_bytes() == name))
    }

    /// Paths are made absolute now, since the program may change its directory. `None` if `value` is not valid.
    pub fn set(self, value: &[u8]) -> Option<()> {
        let mut buffer = [0; MAX_PATH];
        let directory = match self {
            _ if value.contains(&0) || value.len() >= MAX_PATH => return None,
            _ if value.is_empty() => None,
            Self::Format if ![b"text", b"json", b"html"].iter().any(|known| value.eq_ignore_ascii_case(*known)) => {
                return None;
            }
            Self::HelperTimeout if leading_number(value, 10).is_none_or(|seconds| seconds == 0) => return None,
            Self::Format | Self::HelperTimeout | Self::DumpWith => None,
            _ if value.starts_with(b"/") => None,
            Self::Helper if !value.contains(&b'/') => search_path(value).or(file::working_directory(&mut buffer)),
            Self::Helper | Self::Report | Self::Dump => file::working_directory(&mut buffer),
        };
        store(self as usize, [directory.unwrap_or_default(), directory.map_or(b"", |_| b"/"), value])
    }

    fn entry(self) -> Option<u64> {
        Some(ENTRIES.get(self as usize)?.load(Acquire)).filter(|&entry| entry != 0)
    }

    /// `None` if it is unset or empty.
    pub fn get(self) -> Option<&'static CStr> {
        let value = self.entry()? + NAMES.get(self as usize)?.count_bytes() as u64 + 1;
        // SAFETY: entries end in a NUL, and are never freed.
        Some(unsafe { CStr::from_ptr(value as *const c_char) }).filter(|value| !value.is_empty())
    }
}

/// The environment wins over what the program has set, so that whoever runs it can decide.
pub(crate) fn read_environment() {
    for (index, name) in NAMES.into_iter().enumerate() {
        let Some(value) = variable(name) else { continue };
        let stored = SETTINGS.get(index).map_or_else(|| store(index, [b"", b"", value]), |setting| setting.set(value));
        if stored.is_none() && index < SETTINGS.len() {
            let (name, value) = (Raw(name.to_bytes()), crate::out::Foreign(value));
            let mut complain = |text: &[u8]| _ = file::Descriptor::STANDARD_ERROR.write(text);
            put!(
                &mut crate::out::Out::new(&mut complain),
                "coroner: ",
                name,
                "=",
                value,
                " is not valid, and is ignored\n"
            );
        }
    }
    if Setting::Helper.entry().is_none()
        && !cfg!(feature = "builtin-helper")
        && let Some(directory) = search_path(b"coroner")
    {
        store(Setting::Helper as usize, [directory, b"/", b"coroner"]);
    }
}

/// Whether the helper has been set to nothing.
pub(crate) fn is_helper_refused() -> bool {
    Setting::Helper.entry().is_some() && Setting::Helper.get().is_none()
}

pub(crate) fn wants_json() -> bool {
    Setting::Format.get().is_some_and(|format| format.to_bytes().eq_ignore_ascii_case(b"json"))
}

pub(crate) fn helper_timeout_seconds() -> u64 {
    let given = Setting::HelperTimeout.get().and_then(|text| leading_number(text.to_bytes(), 10));
    given.unwrap_or(DEFAULT_TIMEOUT_SECONDS).min(1 << 20)
}

/// The report's file, with the process id in place of `%p`, after `prefix`.
pub(crate) fn report_path<'a>(prefix: &str, buffer: &'a mut [u8]) -> Option<&'a CStr> {
    let pattern = Setting::Report.get()?.to_bytes();
    let place = pattern.windows(2).rposition(|pair| pair == b"%p");
    let (before, after) = pattern.split_at_checked(place.unwrap_or(pattern.len()))?;
    let id = place.map(|_| u64::from(crate::os::process_id()));
    file::path_from(buffer, &[&prefix, &Raw(before), &id, &Raw(after.get(2..).unwrap_or_default())])
}

/// The entries for the helper, but for the report's file.
pub(crate) fn helper_environment() -> impl Iterator<Item = u64> {
    ENTRIES.iter().skip(Setting::Format as usize).map(|entry| entry.load(Acquire)).filter(|&entry| entry != 0)
}
