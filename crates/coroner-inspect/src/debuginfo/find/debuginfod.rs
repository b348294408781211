//! A debuginfod client that shares its cache and settings with elfutils' and gdb's.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use ureq::tls::{RootCerts, TlsConfig};

use super::{SearchPaths, path_from_environment, user_cache};
use crate::debuginfo::image::Image;
use crate::error::describe_io;
use crate::text::{hex, lossy, path_from_bytes, read_saved};

const MAX_HEADERS_SIZE: u64 = 1 << 20;

const DEFAULT_TIMEOUT_SECONDS: u64 = 90;
const DEFAULT_MISS_SECONDS: u64 = 600;
const DEFAULT_MAX_SIZE: u64 = 64 << 30;

/// Servers that could not be reached, with the reason. Each may cost one timeout, not one a file.
static UNREACHABLE: Mutex<Vec<(String, String)>> = Mutex::new(Vec::new());

#[derive(Clone, Copy)]
pub(crate) enum Artifact<'a> {
    DebugInfo,
    Executable,
    Source(&'a Path),
}

impl Artifact<'_> {
    fn name(self) -> &'static str {
        match self {
            Self::DebugInfo => "debuginfo",
            Self::Executable => "executable",
            Self::Source(_) => "source",
        }
    }

    /// The end of its URL, and its name in the cache.
    fn locations(self) -> (String, PathBuf) {
        let Self::Source(path) = self else { return (self.name().into(), self.name().into()) };
        let path = super::under(Path::new("/"), path);
        let escape = |&byte: &u8| match byte {
            b'/' | b'-' | b'.' | b'_' | b'~' | b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z' => char::from(byte).to_string(),
            _ => format!("%{byte:02X}"),
        };
        let bytes = path.as_os_str().as_bytes();
        let flat: Vec<u8> = bytes
            .iter()
            .flat_map(|byte| if *byte == b'/' { b"##" } else { std::slice::from_ref(byte) })
            .copied()
            .collect();
        // A file's name has at most 255 bytes.
        let flat = match flat.len().checked_sub(200) {
            Some(excess) => [format!("-{:x}", md5::compute(bytes)).as_bytes(), &flat[excess..]].concat(),
            None => flat,
        };
        (
            format!("source{}", bytes.iter().map(escape).collect::<String>()),
            path_from_bytes(&[b"source", &flat[..]].concat()),
        )
    }
}

/// A limit from the environment, where zero or less means none.
fn setting(name: &str, default: Option<u64>) -> Option<u64> {
    let value = std::env::var(name).ok().and_then(|value| value.trim().parse::<i64>().ok());
    value.map_or(default, |value| u64::try_from(value).ok().filter(|&value| value > 0))
}

fn cache_directory() -> Option<PathBuf> {
    let old = || Some(path_from_environment("HOME")?.join(".debuginfod_client_cache")).filter(|path| path.is_dir());
    path_from_environment("DEBUGINFOD_CACHE_PATH")
        .or_else(old)
        .or_else(|| Some(user_cache()?.join("debuginfod_client")))
}

/// The file, from the cache or else a server. `None` if no server has it.
pub(crate) fn fetch(search: &SearchPaths, build_id: &[u8], artifact: Artifact) -> Result<Option<PathBuf>, String> {
    if search.debuginfod_urls.is_empty() {
        return Ok(None);
    }
    let cache = cache_directory().ok_or("debuginfod needs a cache; set DEBUGINFOD_CACHE_PATH")?;
    let (request, name) = artifact.locations();
    let (directory, id) = (cache.join(hex(build_id)), hex(build_id));
    let path = directory.join(name);
    let is_right = |path: &Path| {
        matches!(artifact, Artifact::Source(_))
            || Image::open(path).is_ok_and(|image| image.build_id.as_deref() == Some(build_id))
    };
    if let Ok(cached) = path.metadata() {
        // An empty file records that the servers did not have it.
        let miss_seconds =
            fs::read_to_string(cache.join("cache_miss_s")).ok().and_then(|text| text.trim().parse().ok());
        let age = cached.modified().ok().and_then(|time| time.elapsed().ok()).unwrap_or_default();
        match cached.len() {
            0 if age.as_secs() < miss_seconds.unwrap_or(DEFAULT_MISS_SECONDS) => return Ok(None),
            1.. if is_right(&path) => return Ok(Some(path)),
            _ => {}
        }
    }

    let cannot_store =
        |error: io::Error| format!("debuginfod cannot write to {}: {}", directory.display(), describe_io(&error));
    fs::create_dir_all(&directory).map_err(cannot_store)?;
    let mut problem = None;
    for server in &search.debuginfod_urls {
        let name = without_password(server);
        let mut file = tempfile::NamedTempFile::new_in(&directory).map_err(cannot_store)?;
        match download(server, &format!("buildid/{id}/{request}"), artifact.name(), file.as_file_mut()) {
            Ok(true) if is_right(file.path()) => {
                return file.persist(&path).map(|_| Some(path)).map_err(|error| cannot_store(error.error));
            }
            Ok(true) => problem = Some(format!("the debuginfod server {name} sent a file of another build")),
            Ok(false) => {}
            Err(cause) => problem = Some(format!("the debuginfod server {name} failed: {cause}")),
        }
    }
    problem.map_or_else(|| File::create(&path).map(|_| None).or(Ok(None)), Err)
}

fn without_password(url: &str) -> &str {
    url.rsplit('@').next().unwrap_or(url)
}

/// Whether the server has it.
fn download(server: &str, request: &str, what: &str, into: &mut File) -> Result<bool, String> {
    if let Some(root) = server.strip_prefix("file://") {
        let found = crate::bytes::open_regular(&Path::new(root).join(request));
        return found.map_or(Ok(false), |mut file| {
            io::copy(&mut file, into).map(|_| true).map_err(|error| describe_io(&error))
        });
    }
    let mut unreachable = UNREACHABLE.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
    if let Some((_, cause)) = unreachable.iter().find(|(known, _)| known == server) {
        return Err(cause.clone());
    }
    let scheme = if server.contains("://") { "" } else { "http://" };
    let mut call = agent().get(format!("{scheme}{}/{request}", server.trim_end_matches('/')));
    let headers = path_from_environment("DEBUGINFOD_HEADERS_FILE")
        .and_then(|path| read_saved(&path, MAX_HEADERS_SIZE).ok())
        .map(|text| lossy(&text))
        .unwrap_or_default();
    for (name, value) in headers.lines().filter_map(|line| line.split_once(':')) {
        call = call.header(name.trim(), value.trim());
    }
    let body = match call.call() {
        Ok(response) => response.into_body(),
        Err(ureq::Error::StatusCode(404)) => return Ok(false),
        Err(error @ ureq::Error::StatusCode(_)) => return Err(error.to_string()),
        Err(error) => {
            unreachable.push((server.to_owned(), error.to_string()));
            return Err(error.to_string());
        }
    };
    let limit = setting("DEBUGINFOD_MAXSIZE", None).unwrap_or(DEFAULT_MAX_SIZE);
    let too_large = || format!("the file is larger than {limit} bytes (DEBUGINFOD_MAXSIZE)");
    if body.content_length().is_some_and(|length| length > limit) {
        return Err(too_large());
    }
    let bar = progress_bar(body.content_length(), what);
    let copied = io::copy(&mut bar.wrap_read(body.into_reader()).take(limit + 1), into);
    bar.finish_and_clear();
    let size = copied.map_err(|error| describe_io(&error))?;
    if std::env::var_os("DEBUGINFOD_PROGRESS").is_some() {
        _ = io::Write::write_all(
            &mut io::stderr(),
            format!("downloaded {what} ({}) from {}\n", crate::text::byte_size(size), without_password(server))
                .as_bytes(),
        );
    }
    if size > limit { Err(too_large()) } else { Ok(true) }
}

fn agent() -> ureq::Agent {
    let timeout = setting("DEBUGINFOD_TIMEOUT", Some(DEFAULT_TIMEOUT_SECONDS)).map(Duration::from_secs);
    #[allow(deprecated, reason = "ring builds in seconds with a C compiler alone")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(provider).root_certs(RootCerts::PlatformVerifier);
    ureq::Agent::config_builder()
        .user_agent(concat!("coroner/", env!("CARGO_PKG_VERSION")))
        .tls_config(tls.build())
        .timeout_resolve(timeout)
        .timeout_connect(timeout)
        .timeout_per_read(timeout)
        .timeout_global(setting("DEBUGINFOD_MAXTIME", None).map(Duration::from_secs))
        .build()
        .into()
}

fn progress_bar(length: Option<u64>, what: &str) -> ProgressBar {
    let target = if io::stderr().is_terminal() { ProgressDrawTarget::stderr() } else { ProgressDrawTarget::hidden() };
    let style = ProgressStyle::with_template("downloading {msg} {wide_bar} {bytes}/{total_bytes}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::with_draw_target(length, target).with_style(style).with_message(what.to_owned())
}
