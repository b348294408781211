//! Reads the source file of a frame, and tells whether it is still what was compiled.

use std::io::Read;
use std::path::PathBuf;

use crate::bytes::open_regular;
use crate::debuginfo::find::debuginfod::{self, Artifact};
use crate::debuginfo::find::under;
use crate::target::C_LIBRARIES;
use crate::{SourceFile, StackFrame};

const MAX_SOURCE_SIZE: u64 = 64 << 20;

/// Directories whose code belongs to the compiler or the system rather than to the program.
const SYSTEM_DIRECTORIES: [&str; 9] = [
    "/usr/src/rustc-",
    "/usr/include/",
    "/include/c++/",
    "/usr/lib/gcc",
    "/lib/clang/",
    "-linux-gnu/include/",
    "/rustc/",
    "/rustlib/src/",
    "/rust/deps/",
];
const SYSTEM_LIBRARIES: [&str; 14] = [
    "ntdll.",
    "KERNEL",
    "kernel32.",
    "ucrtbase.",
    "msvcrt.",
    "libsystem_",
    "libdyld.",
    "dyld",
    "libstdc++",
    "libc++",
    "libgcc_s",
    "libunwind",
    "libstd-",
    "[vdso]",
];

const RUNTIME_FUNCTIONS: [&str; 7] = [
    "coroner_runtime::",
    "coroner_firmware",
    "coroner_raise",
    "coroner_panic",
    "coroner_assert",
    "coroner_check_",
    "coroner_trace",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Freshness {
    /// Nothing says that it has changed.
    Current,
    /// It was modified after the binary was, and the debug info has no checksum.
    Newer,
    /// Its checksum is not the one in the debug info.
    Different,
}

#[doc(hidden)]
pub struct Source {
    pub path: PathBuf,
    bytes: Vec<u8>,
    pub(crate) freshness: Freshness,
}

impl Source {
    /// A file that only the program has named, so that there is nothing to compare it with.
    pub fn open(path: PathBuf) -> Option<Self> {
        let mut bytes = Vec::new();
        open_regular(&path).ok()?.take(MAX_SOURCE_SIZE).read_to_end(&mut bytes).ok()?;
        Some(Self { path, bytes, freshness: Freshness::Current })
    }

    /// A line as text that is safe to show.
    pub fn text_of_line(&self, number: u32) -> Option<String> {
        Some(crate::text::printable(&decode(self.line(number)?).replace('\t', "    ")).into_owned())
    }

    /// Whether it may not be what was compiled.
    pub fn is_doubtful(&self) -> bool {
        self.freshness != Freshness::Current
    }

    /// A line without its ending. Lines count from 1.
    pub fn line(&self, number: u32) -> Option<&[u8]> {
        let text = self.bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&self.bytes);
        let line = text.split_inclusive(|&byte| byte == b'\n').nth(number.checked_sub(1)? as usize)?;
        Some(line.trim_ascii_end())
    }
}

/// Source text as a string. What is not UTF-8 is taken to be Latin-1.
pub(crate) fn decode(line: &[u8]) -> String {
    let decode_chunk = |chunk: std::str::Utf8Chunk| {
        chunk.valid().chars().chain(chunk.invalid().iter().map(|&byte| char::from(byte))).collect::<String>()
    };
    line.utf8_chunks().map(decode_chunk).collect()
}

impl StackFrame<'_> {
    /// Where the file should be on this machine.
    pub(crate) fn source_path(&self, file: &SourceFile) -> PathBuf {
        self.activation.target().search().map_source(file.path()).unwrap_or_else(|| file.path().to_owned())
    }

    pub(crate) fn source(&self) -> Option<Source> {
        self.find_source(true)
    }

    pub(crate) fn local_source(&self) -> Option<Source> {
        self.find_source(false)
    }

    fn find_source(&self, may_download: bool) -> Option<Source> {
        let (file, module) = (self.location()?.file, self.module()?);
        let info = module.debug_info()?;
        let mut candidates = vec![self.source_path(file)];
        candidates.extend(self.activation.target().search().sysroot.iter().map(|root| under(root, file.path())));
        // A build that records relative paths was probably made beside the binary.
        candidates.extend(
            info.binary()
                .path
                .parent()
                .filter(|_| file.path().is_relative())
                .map(|directory| directory.join(file.path())),
        );
        let download = || {
            debuginfod::fetch(self.activation.target().search(), info.build_id()?, Artifact::Source(file.path()))
                .ok()?
        };
        let local_count = candidates.len();
        let candidates =
            candidates.into_iter().chain(std::iter::once_with(download).take(may_download.into()).flatten());
        let (is_local, (path, opened)) = candidates
            .enumerate()
            .find_map(|(index, path)| open_regular(&path).ok().map(|opened| (index < local_count, (path, opened))))?;
        let mut bytes = Vec::new();
        (&opened).take(MAX_SOURCE_SIZE).read_to_end(&mut bytes).ok()?;
        let is_newer =
            || Some(opened.metadata().ok()?.modified().ok()? > info.binary().path.metadata().ok()?.modified().ok()?);
        let freshness = match file.md5 {
            Some(expected) if md5::compute(&bytes).0 != expected => Freshness::Different,
            None if is_local && is_newer() == Some(true) => Freshness::Newer,
            _ => Freshness::Current,
        };
        Some(Source { path, bytes, freshness })
    }

    /// Whether this is code of the C, C++ or Rust standard library, where bugs rarely are.
    pub(crate) fn is_system_code(&self) -> bool {
        let module = self.module().map(crate::Module::name);
        is_of_system(module.as_deref(), self.location().map(|location| location.file.path())) || self.is_runtime_code()
    }

    fn is_runtime_code(&self) -> bool {
        let is_ours =
            |name: String| RUNTIME_FUNCTIONS.iter().any(|prefix| name.trim_start_matches('<').starts_with(prefix));
        // Its inlined functions may have no more than their bare names.
        let is_firmware = self
            .location()
            .is_some_and(|location| location.file.path().to_string_lossy().contains("coroner-firmware/src/"));
        is_firmware
            || self.module().is_some_and(crate::Module::is_runtime)
            || ((self.activation.arch() == coroner_core::Arch::Arm || self.activation.target().journal().is_some())
                && self.function_name().is_some_and(is_ours))
    }
}

impl crate::Stack<'_> {
    /// The index of the innermost frame that runs the program's own code, or else 0.
    pub(crate) fn first_user_frame(&self) -> usize {
        let is_own = |frame: &StackFrame| {
            !frame.is_system_code() && frame.module().is_some() && frame.function_name().as_deref() != Some("_start")
        };
        let frames = self.frames();
        // Whoever called a failed check is to blame, with or without debug info.
        let is_check =
            |frame: &StackFrame| frame.function_name().is_some_and(|name| name.starts_with("coroner_runtime::check::"));
        if let Some(check) = frames.iter().take(16).position(is_check)
            && let Some(caller) = frames[check..].iter().position(|frame| !frame.is_system_code())
        {
            return check + caller;
        }
        let first = frames.iter().position(is_own);
        let with_source = frames.iter().position(|frame| is_own(frame) && frame.location().is_some());
        // Generated code has no module, but it is the program's own all the same.
        let is_generated = frames[0].module().is_none()
            && frames[0].activation.target().map().permissions_at(frames[0].activation.lookup).execute;
        if is_generated { 0 } else { with_source.or(first).unwrap_or(0) }
    }
}

/// Whether code in the module of this name, from this source, is of the C, C++ or Rust standard library.
pub fn is_of_system(module: Option<&str>, source: Option<&std::path::Path>) -> bool {
    let is_library = |name: &str| C_LIBRARIES.iter().chain(&SYSTEM_LIBRARIES).any(|prefix| name.starts_with(prefix));
    let is_header = |path: &str| {
        SYSTEM_DIRECTORIES.iter().any(|directory| path.contains(directory)) || path.starts_with("library/")
    };
    module.is_some_and(is_library) || source.is_some_and(|path| is_header(&path.to_string_lossy()))
}
