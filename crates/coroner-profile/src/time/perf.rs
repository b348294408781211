//! Samples and counters from `perf_event_open`.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsRawFd, FromRawFd};

use coroner_core::profiling::event::{EVENTS, Event};
use coroner_inspect::engine::Tid;
use perf_event_open_sys::bindings::{self as sys, perf_event_attr};

use super::ring::{Record, Ring, register_mask};

/// Of a ring. The smallest is what any user may lock for each processor.
const MIN_SIZE: usize = 512 << 10;
const MAX_SIZE: usize = 4 << 20;
const MAX_TOTAL_SIZE: usize = 64 << 20;
const MAX_STACK_SIZE: usize = 63 << 10;

/// The threads to follow, with all that they start.
#[derive(Clone, Copy)]
pub(super) enum Subject<'a> {
    /// From when it executes its program.
    Child(Tid),
    Threads(&'a [Tid]),
}

impl Subject<'_> {
    /// One for each thread that is still there, and may be watched.
    fn open(
        self,
        event: Event,
        mut attributes: perf_event_attr,
        processor: i32,
        sees_kernel: bool,
    ) -> io::Result<Vec<File>> {
        (attributes.size, attributes.type_, attributes.config) =
            (size_of::<perf_event_attr>() as u32, event.kind, event.config.into());
        let (threads, is_waiting) = match &self {
            Self::Child(child) => (std::slice::from_ref(child), 1),
            Self::Threads(threads) => (*threads, 0),
        };
        attributes.set_inherit(1);
        attributes.set_disabled(is_waiting);
        attributes.set_enable_on_exec(is_waiting);
        attributes.set_exclude_kernel((!sees_kernel).into());
        attributes.set_exclude_hv((!sees_kernel).into());
        let open = |thread: &Tid| {
            // SAFETY: the attributes state their own size, and a descriptor that comes back is new.
            unsafe {
                match perf_event_open_sys::perf_event_open(
                    &mut attributes,
                    thread.0,
                    processor,
                    -1,
                    sys::PERF_FLAG_FD_CLOEXEC.into(),
                ) {
                    -1 => Err(io::Error::last_os_error()),
                    descriptor => Ok(File::from_raw_fd(descriptor)),
                }
            }
        };
        let (mut files, mut refusal) = (Vec::new(), None);
        for result in threads.iter().map(open) {
            match result {
                Ok(file) => files.push(file),
                Err(error) if error.raw_os_error() == Some(libc::ESRCH) => {}
                Err(error) if error.kind() == io::ErrorKind::PermissionDenied => refusal = Some(error),
                Err(error) => return Err(error),
            }
        }
        refusal.filter(|_| files.is_empty()).map_or(Ok(files), Err)
    }
}

pub(super) struct Sampler {
    rings: Vec<Ring>,
    /// The events that write into the rings of others.
    others: Vec<File>,
    pub sees_kernel: bool,
    pub stack_size: usize,
}

impl Sampler {
    pub fn open(subject: Subject, event: Event, rate: u32) -> io::Result<Self> {
        // SAFETY: the call has no effect.
        let processors = unsafe { libc::sysconf(libc::_SC_NPROCESSORS_CONF) }.max(1) as i32;
        let mut size = (MAX_TOTAL_SIZE / processors as usize).next_power_of_two().clamp(MIN_SIZE, MAX_SIZE);
        let mut sees_kernel = true;
        loop {
            match Self::open_with(subject, event, rate, processors, size, sees_kernel) {
                Err(error) if error.kind() == io::ErrorKind::OutOfMemory && size > MIN_SIZE / 4 => size /= 2,
                Err(_) if sees_kernel && !event.is_only_in_kernel() => sees_kernel = false,
                result => return result,
            }
        }
    }

    fn open_with(
        subject: Subject,
        event: Event,
        rate: u32,
        processors: i32,
        size: usize,
        sees_kernel: bool,
    ) -> io::Result<Self> {
        let mut this =
            Self { rings: Vec::new(), others: Vec::new(), sees_kernel, stack_size: MAX_STACK_SIZE.min(size / 32) };
        let fields = sys::PERF_SAMPLE_TID
            | sys::PERF_SAMPLE_TIME
            | sys::PERF_SAMPLE_PERIOD
            | sys::PERF_SAMPLE_REGS_USER
            | sys::PERF_SAMPLE_STACK_USER;
        let mut attributes = perf_event_attr::default();
        (attributes.sample_type, attributes.sample_regs_user) = (fields.into(), register_mask());
        (attributes.sample_stack_user, attributes.clockid) = (this.stack_size as u32, libc::CLOCK_MONOTONIC);
        (attributes.sample_freq, attributes.read_format) = (rate.into(), sys::PERF_FORMAT_LOST.into());
        for set in [
            perf_event_attr::set_freq,
            perf_event_attr::set_use_clockid,
            perf_event_attr::set_sample_id_all,
            perf_event_attr::set_mmap,
            perf_event_attr::set_mmap2,
            perf_event_attr::set_comm,
            perf_event_attr::set_comm_exec,
            perf_event_attr::set_task,
        ] {
            set(&mut attributes, 1);
        }
        // The kernel lets a ring be inherited only if it is for one processor.
        for processor in 0..processors {
            let mut opened = subject.open(event, attributes, processor, sees_kernel);
            // Linux counts what is lost since 6.0.
            if opened.as_ref().is_err_and(|error| error.raw_os_error() == Some(libc::EINVAL)) {
                attributes.read_format = 0;
                opened = subject.open(event, attributes, processor, sees_kernel);
            }
            let mut files = match opened {
                Err(error) if error.raw_os_error() == Some(libc::ENODEV) && processor > 0 => continue,
                result => result?,
            };
            let Some(first) = files.pop() else { continue };
            let descriptor = first.as_raw_fd();
            this.rings.push(Ring::new(first, size).map_err(|_| io::ErrorKind::OutOfMemory)?);
            for file in &files {
                // SAFETY: both are descriptors of events.
                nix::errno::Errno::result(unsafe {
                    perf_event_open_sys::ioctls::SET_OUTPUT(file.as_raw_fd(), descriptor)
                })?;
            }
            this.others.append(&mut files);
        }
        Ok(this)
    }

    /// A ring tells of a loss only with the next record that fits, and there may be none.
    pub fn lost(&self) -> u64 {
        let of = |mut file: &File| {
            let mut words = [[0; 8]; 2];
            file.read(words.as_flattened_mut()).map_or(0, |_| u64::from_ne_bytes(words[1]))
        };
        self.rings.iter().map(|ring| &ring.file).chain(&self.others).map(of).sum()
    }

    /// In order of time. A later record could overtake one that another processor has yet to write.
    pub fn next_before(&mut self, time: u64) -> Option<Record<'_>> {
        let waiting =
            self.rings.iter_mut().filter_map(|ring| Some((ring.next_time().filter(|&next| next < time)?, ring)));
        waiting.min_by_key(|&(next, _)| next).map(|(_, ring)| ring.take())
    }
}

/// One for each of [`EVENTS`].
pub(super) struct Counters(Vec<io::Result<Vec<File>>>);

pub(super) fn excuse(error: &io::Error) -> &'static str {
    match error.raw_os_error() {
        Some(number) if Event::is_lacking(number) => "not supported",
        Some(libc::EMFILE | libc::ENFILE) => "beyond the limit of open files",
        _ if error.kind() == io::ErrorKind::OutOfMemory => "beyond the limit of locked memory",
        _ => "not permitted",
    }
}

impl Counters {
    pub fn open(subject: Subject) -> Self {
        let read_format = (sys::PERF_FORMAT_TOTAL_TIME_ENABLED | sys::PERF_FORMAT_TOTAL_TIME_RUNNING).into();
        let attributes = perf_event_attr { read_format, ..Default::default() };
        let open = |event: Event| match subject.open(event, attributes, -1, true) {
            Err(_) if !event.is_only_in_kernel() => subject.open(event, attributes, -1, false),
            result => result,
        };
        Self(EVENTS.into_iter().map(open).collect())
    }

    pub fn totals(&self) -> impl Iterator<Item = (Event, Result<u64, &'static str>)> {
        let read = |mut file: &File| {
            let mut words = [[0; 8]; 3];
            file.read_exact(words.as_flattened_mut()).ok().and_then(|()| Event::scaled(words.map(u64::from_ne_bytes)))
        };
        let total = move |files: &Vec<File>| files.iter().map(read).sum::<Option<u64>>().ok_or("not counted");
        EVENTS.into_iter().zip(self.0.iter().map(move |files| files.as_ref().map_err(excuse).and_then(total)))
    }
}
