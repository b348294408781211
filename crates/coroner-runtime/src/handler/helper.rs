//! Starts `coroner helper`, which attaches to this process and writes the full report.

use core::ffi::CStr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicPtr};

use coroner_core::Signal;
use coroner_core::journal::layout::{IncidentSlot, OWED_TO_STANDARD_ERROR};

use crate::os::file::{self, File, MAX_PATH};
use crate::os::signal::{self, Change};
use crate::os::{self, leading_number, number};
use crate::out::Hex;
use crate::settings::{self, Setting};

const SIGKILL: u64 = 9;
const SIGALRM: Signal = Signal(14);
const PR_SET_PTRACER: u64 = 0x5961_6d61;

/// Zeros are a valid value.
#[repr(C, align(16))]
pub(super) struct Scratch {
    stack: [u8; 32 << 10],
    /// Null-terminated, like `environment`.
    arguments: [u64; 4],
    environment: [u64; 16],
    program: u64,
    incident: [u8; 48],
    report: [u8; MAX_PATH + 64],
}

static SCRATCH: AtomicPtr<Scratch> = AtomicPtr::new(core::ptr::null_mut());
static MAY_START: AtomicBool = AtomicBool::new(false);

fn program() -> Option<&'static CStr> {
    #[cfg(feature = "builtin-helper")]
    if Setting::Helper.get().is_none() && !settings::is_helper_refused() && crate::builtin_helper::is_possible() {
        return Some(c"/proc/self/exe");
    }
    Setting::Helper.get()
}

/// The process that traces this thread.
fn tracer() -> Option<u64> {
    let mut tracer = None;
    File::open(c"/proc/thread-self/status")?.for_each_line(&mut |line| {
        tracer = line.strip_prefix(b"TracerPid:\t").and_then(|rest| leading_number(rest, 10));
        tracer.is_none()
    });
    tracer.filter(|&tracer| tracer != 0)
}

fn is_coroner(process: u64) -> bool {
    let file = file::path_from(&mut [0; 48], &[&"/proc/", &process, &"/comm"]).and_then(File::open);
    file.is_some_and(|file| file.read_at(0, &mut [0; 16]) == b"coroner\n")
}

/// The helper clears the bits of `incident.owed` as it delivers. The result says why any are left.
pub(super) fn ask(incident: &IncidentSlot, scratch: &mut Scratch) -> &'static str {
    if let Some(tracer) = tracer() {
        // `coroner run` is about to give the full report of a signal.
        if incident.signal_info[0].load(Relaxed) != 0 && is_coroner(tracer) {
            incident.owed.fetch_and(!OWED_TO_STANDARD_ERROR, Relaxed);
        }
        return "the process is being traced, so no helper can attach";
    }
    let program = match program() {
        Some(program) if file::is_executable(program) => program,
        Some(_) => return "the helper is missing or cannot be executed",
        None if settings::is_helper_refused() => return "the helper is turned off",
        None => return "no `coroner` executable was found",
    };
    scratch.program = program.as_ptr() as u64;
    scratch.arguments = [c"coroner".as_ptr() as u64, c"helper".as_ptr() as u64, 0, 0];
    let own = [
        file::path_from(&mut scratch.incident, &[&"CORONER_INCIDENT=", &Hex(&raw const *incident as u64)]),
        settings::report_path("CORONER_REPORT=", &mut scratch.report),
    ];
    let mut entries =
        own.into_iter().flatten().map(|entry| entry.as_ptr() as u64).chain(settings::helper_environment());
    scratch.environment.iter_mut().for_each(move |slot| *slot = entries.next().unwrap_or(0));
    start(scratch).map_or("the helper could not be started", wait_for)
}

/// The child shares our memory, so there is nothing to copy, and no handler of `fork` runs.
fn start(scratch: &mut Scratch) -> Option<i64> {
    const CLONE_VM: u64 = 0x100;
    let stack = scratch.stack.as_mut_ptr_range().end as u64;
    SCRATCH.store(scratch, Release);
    MAY_START.store(false, Release);
    // A sandbox may answer `clone` with SIGSYS, which kills if it is blocked.
    let mask = signal::change_mask(Change::Set, !signal::bit(Signal::SYS));
    // SAFETY: the child has a stack of its own, and blocks the last signal at once.
    let child = unsafe { crate::arch::clone(number::CLONE, CLONE_VM, stack, become_helper) };
    signal::change_mask(Change::Set, mask);
    (child > 0).then_some(())?;
    // SAFETY: these touch no memory. Yama lets a child trace its parent only by this leave, and a group
    // of its own lets a stalled helper be killed with whatever it has started.
    unsafe {
        syscall!(PRCTL, PR_SET_PTRACER, child);
        syscall!(SETPGID, child, child);
    }
    MAY_START.store(true, Release);
    Some(child)
}

extern "C" fn become_helper() -> ! {
    const RLIMIT_DATA_NOFILE_AS: [u64; 3] = [2, 7, 9];
    signal::change_mask(Change::Set, !0);
    poll(settings::helper_timeout_seconds(), || MAY_START.load(Acquire));
    signal::restore_default(SIGALRM);
    signal::change_mask(Change::Unblock, signal::bit(SIGALRM));
    // While the helper holds us stopped we cannot time it, so it carries its own alarm.
    let alarm = [0, 0, settings::helper_timeout_seconds(), 0];
    // SAFETY: the scratch was filled before the clone, and each pointer is to what its call expects.
    // The descriptors and limits are the child's own.
    unsafe {
        let scratch = SCRATCH.load(Acquire);
        syscall!(SETITIMER, 0, &raw const alarm);
        if syscall!(CLOSE_RANGE, 3, u32::MAX) < 0 {
            (3..256).for_each(|descriptor| _ = syscall!(CLOSE, descriptor));
        }
        for resource in RLIMIT_DATA_NOFILE_AS {
            let mut limits = [0u64; 2];
            if syscall!(PRLIMIT64, 0, resource, 0, &raw mut limits) == 0 {
                syscall!(PRLIMIT64, 0, resource, [limits[1]; 2].as_ptr());
            }
        }
        syscall!(EXECVE, (*scratch).program, &raw const (*scratch).arguments, &raw const (*scratch).environment);
    }
    os::exit(127)
}

/// Returns whether the condition came to hold in time.
fn poll(seconds: u64, mut is_done: impl FnMut() -> bool) -> bool {
    (0..seconds * 1000)
        .find(|_| {
            is_done() || {
                os::sleep_a_millisecond();
                false
            }
        })
        .is_some()
}

fn wait_for(child: i64) -> &'static str {
    const WNOHANG_WALL: u64 = 0x4000_0001;
    let mut status = 0i32;
    // SAFETY: `status` is an `int`. The call fails if the program has reaped the child first.
    let has_ended = poll(
        settings::helper_timeout_seconds(),
        || unsafe { syscall!(WAIT4, child, &raw mut status, WNOHANG_WALL) } != 0,
    );
    let is_late = !has_ended || status == SIGALRM.0;
    // SAFETY: these touch no memory.
    unsafe {
        if is_late {
            syscall!(KILL, -child, SIGKILL);
        }
        syscall!(PRCTL, PR_SET_PTRACER, 0);
    }
    if is_late { "the helper took too long" } else { "the helper failed" }
}
