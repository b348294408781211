//! Reports one crash or panic at a time, in memory that was set aside beforehand.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use core::sync::atomic::{AtomicU32, AtomicU64};

use coroner_core::Signal;
use coroner_core::journal::VERSION;
use coroner_core::journal::layout::{IncidentSlot, OWED_TO_FILE, OWED_TO_STANDARD_ERROR};
use coroner_core::unwind::Frame;

use super::delivery::Delivery;
use super::{death, helper};
use crate::arch::{self, ARCH, CONTEXT};
use crate::journal::threads::signal_stack_size;
use crate::os::file::{self, Descriptor};
use crate::os::signal::{self, AlternateStack, Change};
use crate::os::{self, pages};
use crate::settings::Setting;
use crate::{journal, report};

const STACK_SIZE: u64 = 256 << 10;

/// The thread that is reporting, or 0.
static REPORTER: AtomicU32 = AtomicU32::new(0);
/// A stack for signals during the report, then the report's own stack, then the `Workspace`.
static MEMORY: AtomicU64 = AtomicU64::new(0);

/// Zeros are a valid value.
#[repr(C)]
struct Workspace {
    incident: IncidentSlot,
    /// What ends the process afterwards. Its signal is 0 if nothing does.
    fatal: Delivery,
    has_asked_helper: bool,
    helper: helper::Scratch,
    basic: report::Scratch,
}

pub(super) fn prepare() -> Option<u64> {
    pages::map_once(&MEMORY, signal_stack_size() + STACK_SIZE + size_of::<Workspace>() as u64)
}

fn workspace_address() -> u64 {
    MEMORY.load(Acquire) + signal_stack_size() + STACK_SIZE
}

/// # Safety
/// The calling thread must be the reporter, and must not use an earlier result again.
unsafe fn workspace() -> &'static mut Workspace {
    // SAFETY: `prepare` mapped it before the handler was installed; the rest is the caller's promise.
    unsafe { &mut *(workspace_address() as *mut Workspace) }
}

pub(super) fn is_own_thread_reporting() -> bool {
    let reporter = REPORTER.load(Acquire);
    reporter != 0 && reporter == os::thread_id()
}

/// The reporter that is left over once none is at work. After a fork, it may be of another process.
fn wait_for_turn() -> u32 {
    loop {
        let reporter = REPORTER.load(Acquire);
        if reporter == 0 || reporter == os::thread_id() || os::has_ended(reporter) {
            return reporter;
        }
        os::sleep_a_millisecond();
    }
}

pub(super) extern "C" fn wait_for_other_reporter() {
    wait_for_turn();
}

/// Becomes the reporter and describes the incident. Returns the signal mask to go back to.
fn begin(frame: Frame, cause: Option<(Delivery, Delivery)>) -> u64 {
    let mask = signal::change_mask(Change::Set, !signal::crash_mask());
    while REPORTER.compare_exchange(wait_for_turn(), os::thread_id(), AcqRel, Acquire).is_err() {}
    // SAFETY: this thread has just become the reporter.
    let workspace = unsafe { workspace() };
    let (slot, first) = (&workspace.incident, cause.map(|(first, _)| first));
    let owed_if = |is_owed: bool, bit: u64| if is_owed { bit } else { 0 };
    let owed = owed_if(Descriptor::STANDARD_ERROR.is_open(), OWED_TO_STANDARD_ERROR)
        | owed_if(Setting::Report.get().is_some(), OWED_TO_FILE);
    let last = cause.filter(|(first, last)| first.context != last.context).map(|(_, last)| last.signal.0 as u64);
    let mut known = 0;
    for ((register, _), word) in ARCH.registers().zip(&slot.registers) {
        known |=
            u64::from(frame.registers.get(register).map(|value| word.store(value, Relaxed)).is_some()) << register.0;
    }
    let info = first.map_or([0; 3], Delivery::info_words);
    slot.signal_info.iter().zip(info).for_each(|(word, value)| word.store(value, Relaxed));
    for (word, value) in [
        (&slot.version, VERSION.into()),
        (&slot.owed, owed),
        (&slot.journal, journal::address()),
        (&slot.thread_id, os::thread_id().into()),
        (&slot.thread_pointer, arch::thread_pointer()),
        (&slot.final_signal, last.unwrap_or(0)),
        (&slot.pc, frame.pc.address()),
        (&slot.flags, first.zip(CONTEXT.flags).map_or(0, |(first, offset)| first.word(offset))),
        (&slot.vector_registers, first.map_or(0, Delivery::vector_registers)),
        (&slot.known, known),
    ] {
        word.store(value, Relaxed);
    }
    workspace.fatal = cause.map_or(Delivery { signal: Signal(0), info: 0, context: 0 }, |(_, last)| last);
    workspace.has_asked_helper = false;
    workspace.basic.reset();
    mask
}

/// Writes the report. Called again after a fault, it goes on with the next part.
fn write_report() {
    // SAFETY: only the reporter comes here, and a call that faulted never resumes.
    let workspace = unsafe { workspace() };
    if !core::mem::replace(&mut workspace.has_asked_helper, true)
        && (workspace.incident.owed.load(Relaxed) != 0 || Setting::Dump.get().is_some())
    {
        workspace.basic.excuse = Some(helper::ask(&workspace.incident, &mut workspace.helper));
    }
    report::write(&workspace.incident, &mut workspace.basic);
}

extern "C" fn write_last_report() {
    // A signal would otherwise start at the top of the thread's signal stack, and overwrite the first one's frame.
    let spare = AlternateStack { start: MEMORY.load(Acquire), flags: 0, size: signal_stack_size() };
    // SAFETY: the stack is the reporter's, and this thread dies without going back to the program.
    unsafe {
        spare.activate();
        file::free_descriptors();
    }
    write_report();
}

/// Whether a report would only repeat another.
fn is_echo(last: Delivery) -> bool {
    #[cfg(feature = "std")]
    if last.signal == Signal::ABRT && last.is_self_sent() && crate::panic_hook::is_ending_reported_panic() {
        return true;
    }
    // `timeout` and its like turn cores off, and then raise the signal that killed their child.
    last.signal != Signal::ABRT && last.is_self_sent() && os::refuses_cores() && !os::libc::is_privileged()
}

/// Reports `first`, and lets the process die of `last` when its handler returns.
pub(super) fn report_and_die(first: Delivery, last: Delivery) {
    if !(first.context == last.context && is_echo(last)) {
        // Reading the context as the unwinder does fails only where probing memory is forbidden.
        let unknown = || Frame::new(0, coroner_core::Registers::default());
        begin(first.frame().unwrap_or_else(unknown), Some((first, last)));
        // SAFETY: the stack below the workspace is the reporter's.
        unsafe { arch::call_on_stack(workspace_address(), write_last_report) };
    }
    death::arrange(last, last);
}

#[cfg(feature = "std")]
pub(crate) fn report_and_return(frame: Frame) {
    let mask = begin(frame, None);
    // Rust ignores SIGPIPE, so none is pending afterwards.
    write_report();
    REPORTER.swap(0, AcqRel);
    signal::change_mask(Change::Set, mask);
}

/// For a signal that arrives in the middle of the report.
pub(super) fn recover(delivery: Delivery) {
    const ENOSYS: i64 = -38;
    if delivery.was_sent() {
        return;
    }
    // SAFETY: this thread is the reporter. Only a plain field is touched before the interrupted call is given up.
    let fatal = unsafe { &mut (*(workspace_address() as *mut Workspace)).fatal };
    if delivery.signal == Signal::SYS {
        // A sandbox forbids one of our calls, which then simply fails.
        return delivery.set_word(CONTEXT.system_call_result, ENOSYS as u64);
    }
    if fatal.signal.0 == 0 {
        *fatal = delivery;
    }
    let fatal = *fatal;
    write_report();
    death::arrange(fatal, delivery);
}
