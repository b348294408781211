//! The ptrace requests and wait statuses that we use. nix's wrappers reject real-time signals,
//! which a watched program may receive, so these take plain numbers.

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;

use coroner_core::Signal;
use nix::errno::Errno;

/// A thread's id. That of a process is the id of its first thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[doc(hidden)]
pub struct Tid(pub i32);

impl std::fmt::Display for Tid {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(formatter)
    }
}

#[doc(hidden)]
pub const NO_SIGNAL: Signal = Signal(0);

/// Enough for any register set but the extended state of x86-64, of which this is all up to AVX.
const MAX_SET_SIZE: usize = 832;

/// What `waitpid` says about a seized thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub enum Status {
    Exited(i32),
    Killed(Signal),
    /// It is about to receive this signal.
    Signal(Signal),
    /// Its process has been stopped by this signal.
    GroupStop(Signal),
    /// It was interrupted, or is new.
    Paused,
    /// Another of the `PTRACE_EVENT`s, such as a fork.
    Event(c_int),
    /// It has replaced its program.
    Exec,
}

impl Status {
    fn decode(status: c_int) -> Self {
        let signal = Signal(libc::WSTOPSIG(status));
        match status >> 16 {
            _ if libc::WIFEXITED(status) => Self::Exited(libc::WEXITSTATUS(status)),
            _ if libc::WIFSIGNALED(status) => Self::Killed(Signal(libc::WTERMSIG(status))),
            0 => Self::Signal(signal),
            libc::PTRACE_EVENT_STOP if signal != Signal::TRAP => Self::GroupStop(signal),
            libc::PTRACE_EVENT_EXEC => Self::Exec,
            libc::PTRACE_EVENT_STOP => Self::Paused,
            event => Self::Event(event),
        }
    }

    pub fn is_end(self) -> bool {
        matches!(self, Self::Exited(_) | Self::Killed(_))
    }
}

/// The next change of `thread`, or of any child or tracee, without waiting for one.
pub fn poll(thread: Option<Tid>) -> Result<Option<(Tid, Status)>, Errno> {
    let mut status = 0;
    // SAFETY: `status` is a valid place for the result.
    let changed = Errno::result(unsafe {
        libc::waitpid(thread.map_or(-1, |tid| tid.0), &mut status, libc::__WALL | libc::WNOHANG)
    })?;
    Ok((changed != 0).then(|| (Tid(changed), Status::decode(status))))
}

/// A `siginfo_t`.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
#[doc(hidden)]
pub struct RawSignalInfo(pub [u8; 128]);

impl Tid {
    /// # Safety
    /// `data` must be what `request` expects.
    unsafe fn request(self, request: i64, address: usize, data: *mut c_void) -> Result<(), Errno> {
        // SAFETY: passed on to the caller.
        Errno::result(unsafe { libc::ptrace(request as _, self.0, address, data) }).map(drop)
    }

    fn plain_request(self, request: i64, value: c_int) -> Result<(), Errno> {
        // SAFETY: the requests that come here take an integer and touch none of our memory.
        unsafe { self.request(request, 0, null_mut::<c_void>().with_addr(value as usize)) }
    }

    pub fn seize(self, options: c_int) -> Result<(), Errno> {
        self.plain_request(libc::PTRACE_SEIZE.into(), options)
    }

    pub fn interrupt(self) -> Result<(), Errno> {
        self.plain_request(libc::PTRACE_INTERRUPT.into(), 0)
    }

    // These fail only if the thread has been killed meanwhile, which `poll` then reports.

    pub fn resume(self, signal: Signal) {
        _ = self.plain_request(libc::PTRACE_CONT.into(), signal.0);
    }

    pub fn step(self, signal: Signal) {
        _ = self.plain_request(libc::PTRACE_SINGLESTEP.into(), signal.0);
    }

    /// Leaves the thread in its group stop until SIGCONT.
    pub fn listen(self) {
        _ = self.plain_request(libc::PTRACE_LISTEN.into(), 0);
    }

    pub fn detach(self, signal: Signal) {
        _ = self.plain_request(libc::PTRACE_DETACH.into(), signal.0);
    }

    pub fn signal_info(self) -> Option<RawSignalInfo> {
        let mut info = RawSignalInfo([0; 128]);
        // SAFETY: the kernel writes one `siginfo_t`, which is 128 bytes.
        unsafe { self.request(libc::PTRACE_GETSIGINFO.into(), 0, (&raw mut info).cast()) }.ok()?;
        Some(info)
    }

    pub fn set_signal_info(self, mut info: RawSignalInfo) {
        // SAFETY: the kernel reads one `siginfo_t`, which is 128 bytes.
        _ = unsafe { self.request(libc::PTRACE_SETSIGINFO.into(), 0, (&raw mut info).cast()) };
    }

    /// One of the register sets that a core file holds as a note of type `kind`.
    pub fn register_set(self, kind: usize) -> Option<Vec<u8>> {
        let mut bytes = vec![0u8; MAX_SET_SIZE];
        let mut vector = libc::iovec { iov_base: bytes.as_mut_ptr().cast(), iov_len: bytes.len() };
        // SAFETY: the kernel writes at most `iov_len` bytes, and then the count to `vector`.
        unsafe { self.request(libc::PTRACE_GETREGSET.into(), kind, (&raw mut vector).cast()) }.ok()?;
        bytes.truncate(vector.iov_len);
        Some(bytes)
    }

    pub fn set_register_set(self, kind: usize, bytes: &[u8]) -> Result<(), Errno> {
        let mut vector = libc::iovec { iov_base: bytes.as_ptr().cast_mut().cast(), iov_len: bytes.len() };
        // SAFETY: the kernel reads at most `iov_len` bytes, and writes only to `vector`.
        unsafe { self.request(libc::PTRACE_SETREGSET.into(), kind, (&raw mut vector).cast()) }
    }

    /// The id of the thread or process that the last event has made.
    pub fn newcomer(self) -> Option<Self> {
        let mut message = 0u64;
        // SAFETY: the kernel writes one word.
        unsafe { self.request(libc::PTRACE_GETEVENTMSG.into(), 0, (&raw mut message).cast()) }.ok()?;
        Some(Self(message as i32))
    }

    /// Blocks the signals in `mask`, and returns those that were blocked.
    pub fn swap_signal_mask(self, mut mask: u64) -> Option<u64> {
        const GET: i64 = 0x420a;
        const SET: i64 = 0x420b;
        let mut old = 0u64;
        // SAFETY: the kernel writes, and then reads, as many bytes as it is told.
        unsafe {
            self.request(GET, 8, (&raw mut old).cast()).and_then(|()| self.request(SET, 8, (&raw mut mask).cast()))
        }
        .ok()?;
        Some(old)
    }

    /// Whether the processor has raised a SIGTRAP that the thread has yet to stop for.
    pub fn has_queued_trap(self) -> bool {
        const PEEK_SIGNAL_INFO: i64 = 0x4209;
        let mut queue = [RawSignalInfo([0; 128]); 8];
        // From the first, with no flags, and at most so many.
        let range = [0, 0, 0, queue.len() as u32];
        // SAFETY: the kernel reads `range`, and writes at most that many entries.
        _ = unsafe { self.request(PEEK_SIGNAL_INFO, range.as_ptr().expose_provenance(), queue.as_mut_ptr().cast()) };
        let mut all = queue.iter().filter_map(|raw| coroner_core::SignalInfo::parse(&raw.0));
        all.any(|info| info.signal == Signal::TRAP && !info.was_sent())
    }

    pub fn kill(self, signal: Signal) {
        // SAFETY: sending a signal touches no memory.
        unsafe { libc::kill(self.0, signal.0) };
    }
}

/// Why attaching failed, and what to do about it.
pub fn explain_refusal(errno: Errno, tracer: Option<Tid>) -> String {
    let scope = std::fs::read_to_string("/proc/sys/kernel/yama/ptrace_scope").unwrap_or_default();
    let advice = match (tracer, scope.trim()) {
        (Some(tracer), _) => {
            format!("process {tracer} is already tracing it, and only one can; end that debugger or tracer")
        }
        (None, "3") => "kernel.yama.ptrace_scope is 3, which forbids it until the next boot".into(),
        (None, scope @ ("1" | "2")) => {
            format!(
                "kernel.yama.ptrace_scope is {scope}; run as root or with CAP_SYS_PTRACE, or set that to 0 with sysctl"
            )
        }
        _ => "run as the process's user or as root, and in a container add `--cap-add SYS_PTRACE`".into(),
    };
    format!(
        "ptrace is not permitted ({}): {advice}. Or get a core file (`ulimit -c unlimited`) and run `coroner report` on it",
        errno.desc()
    )
}
