//! The two files from which Linux perf learns of generated code.

use std::fs::File;
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::{Placed, place, resolve};
use crate::error::require;
use crate::{Arch, Error, Result, Section, Unit};

/// A file in what may be a shared directory.
struct Log {
    file: File,
    path: PathBuf,
}

impl Log {
    fn create(path: PathBuf) -> Result<Self> {
        let fail = |error| Error::new(format_args!("{}: {error}", path.display()));
        let mut options = File::options();
        let file = options
            .read(true)
            .append(true)
            .create(true)
            .mode(0o600)
            .custom_flags(libc::O_NOFOLLOW)
            .open(&path)
            .map_err(fail)?;
        let found = file.metadata().map_err(fail)?;
        // SAFETY: `geteuid` has no preconditions.
        let is_own = found.is_file() && found.nlink() == 1 && found.uid() == unsafe { libc::geteuid() };
        require!(is_own, "{} is not a plain file of this user", path.display());
        // An earlier process may have had the same id.
        file.set_len(0).map_err(fail)?;
        Ok(Self { file, path })
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).map_err(|error| Error::new(format_args!("{}: {error}", self.path.display())))
    }
}

/// `/tmp/perf-PID.map`, which gives `perf report` the names of functions. A process needs one.
pub struct PerfMap(Log);

impl PerfMap {
    /// Creates or empties the file.
    pub fn create() -> Result<Self> {
        Log::create(format!("/tmp/perf-{}.map", std::process::id()).into()).map(Self)
    }

    /// Adds the functions of a unit. `address_of` tells where each of its symbols is.
    pub fn record(&mut self, unit: &Unit, address_of: impl Fn(&str) -> Option<*const u8>) -> Result<()> {
        let line = |Placed { body, range }| {
            format!("{:x} {:x} {}\n", range.start, range.end - range.start, body.name().replace(char::is_control, "?"))
        };
        self.0.write(place(unit, &address_of)?.into_iter().map(line).collect::<String>().as_bytes())
    }
}

const MAGIC: u64 = 0x4a69_5444;
const HEADER_SIZE: usize = 40;
const CODE_LOAD: u64 = 0;
const DEBUG_INFO: u64 = 2;

/// `jit-PID.dump`, with code and lines, for `perf record -k mono` and `perf inject --jit`. A process needs one.
pub struct JitDump {
    log: Log,
    /// perf finds the file by this executable mapping of it.
    marker: usize,
    count: u64,
}

fn now() -> u64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a live value.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time) };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

fn write_record(out: &mut Section, kind: u64, write: impl FnOnce(&mut Section) -> Result<()>) -> Result<()> {
    let start = out.bytes.len();
    out.fixed(kind, 8);
    out.fixed(now(), 8);
    write(out)?;
    out.patch(start + 4, (out.bytes.len() - start) as u32);
    Ok(())
}

impl JitDump {
    /// Creates or empties the file in `directory`.
    pub fn create(directory: impl AsRef<Path>) -> Result<Self> {
        let pid = std::process::id();
        let (mut log, mut header) =
            (Log::create(directory.as_ref().join(format!("jit-{pid}.dump")))?, Section::new(""));
        let machine = Arch::HOST.map_or(0, |arch| arch.traits().elf_machine);
        let fields =
            [(MAGIC, 4), (1, 4), (HEADER_SIZE as u64, 4), (machine.into(), 8), (pid.into(), 4), (now(), 8), (0, 8)];
        fields.into_iter().for_each(|(value, size)| header.fixed(value, size));
        log.write(&header.bytes)?;
        // SAFETY: this makes a new mapping, which nothing reads.
        let marker = unsafe {
            libc::mmap(
                std::ptr::null_mut(),
                HEADER_SIZE,
                libc::PROT_READ | libc::PROT_EXEC,
                libc::MAP_PRIVATE,
                log.file.as_raw_fd(),
                0,
            )
        };
        require!(
            marker != libc::MAP_FAILED,
            "{} cannot be mapped as executable: {}",
            log.path.display(),
            std::io::Error::last_os_error()
        );
        Ok(Self { log, marker: marker.expose_provenance(), count: 0 })
    }

    /// Adds the functions of a unit. `address_of` tells where each of its symbols is.
    ///
    /// # Safety
    /// The code of each function must be readable there.
    pub unsafe fn record(&mut self, unit: &Unit, address_of: impl Fn(&str) -> Option<*const u8>) -> Result<()> {
        let (functions, given, mut rows, mut out) =
            (place(unit, &address_of)?, unit.rows(), Vec::new(), Section::new(""));
        let paths = unit.sources.files.iter().map(|(path, _)| unit.sources.remapped(&unit.directory.join(path)));
        let paths = paths.collect::<Result<Vec<_>>>()?;
        for Placed { body, range } in functions {
            body.settle_rows(given.get(body.index), &mut rows)?;
            rows.retain(|row| row.spot.line != 0);
            // perf ends the table at its last entry, so one more makes the last row count.
            rows.extend(rows.last().map(|&last| crate::unit::code::Row { position: body.extent.end, ..last }));
            if !rows.is_empty() {
                write_record(&mut out, DEBUG_INFO, |out| {
                    [range.start, rows.len() as u64].into_iter().for_each(|word| out.fixed(word, 8));
                    for row in &rows {
                        out.fixed(resolve(body.address(row.position), &address_of)?, 8);
                        out.fixed(row.spot.line.into(), 8);
                        out.string(&paths[row.spot.file as usize]);
                    }
                    Ok(())
                })?;
            }
            let size = range.end - range.start;
            // SAFETY: the caller answers for the code, and `gettid` has no preconditions.
            let (code, thread) = unsafe {
                (
                    std::slice::from_raw_parts(std::ptr::with_exposed_provenance(range.start as usize), size as usize),
                    libc::syscall(libc::SYS_gettid),
                )
            };
            write_record(&mut out, CODE_LOAD, |out| {
                let ids = u64::from(std::process::id()) | (thread as u64) << 32;
                [ids, range.start, range.start, size, self.count].into_iter().for_each(|word| out.fixed(word, 8));
                out.string(body.name().as_bytes());
                out.bytes.extend_from_slice(code);
                Ok(())
            })?;
            self.count += 1;
        }
        self.log.write(&out.bytes)
    }
}

impl Drop for JitDump {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `create` made.
        unsafe { libc::munmap(std::ptr::with_exposed_provenance_mut(self.marker), HEADER_SIZE) };
    }
}
