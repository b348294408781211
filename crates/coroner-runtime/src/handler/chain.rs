//! Calls the program's own handler as the kernel would have.

use coroner_core::Signal;

use super::delivery::Delivery;
use super::dispositions::{self, Action, Handler, SA_NODEFER, SA_RESETHAND, SIG_DFL, SIG_IGN};
use crate::arch::CONTEXT;
use crate::os::libc;
use crate::os::local::local;
use crate::os::signal::{self, AlternateStack, Change, bit};
use crate::process::memory::PAGE;
use crate::process::space::OwnSpace;

/// SIGSTKFLT, which nothing sends, is blocked while the program's handler runs. `siglongjmp` unblocks it.
const MARKER: Signal = Signal(16);
/// How far below the signal stack an overflow of it may land.
const MAX_OVERSHOOT: u64 = 8 << 20;
const SEAL: u64 = 0x636f_726f_6e65_7221;
/// How many calls lie between `abort` and the system call that raises its signal, at most.
const ABORT_DEPTH: usize = 6;
/// How far into `abort` its first call of `raise` lies, at most.
const ABORT_SIZE: u64 = 256;

/// A call of the program's handler, kept on the signal stack for its duration.
#[derive(Clone, Copy)]
#[repr(C)]
struct Handling {
    /// Tells it from what `longjmp` has left behind and something else has overwritten.
    seal: u64,
    /// The signals that the kernel would hold back now. We leave them open, to see a second fault.
    held: u64,
    /// The outermost signal that is being handled.
    first: Delivery,
}

fn is_in_handler(delivery: Delivery) -> bool {
    local().handling.get() != 0 && delivery.word(CONTEXT.signal_mask) & bit(MARKER) != 0
}

/// The kernel then starts afresh at the top, and calling the handler again would never end.
fn has_overflowed_signal_stack(delivery: Delivery) -> bool {
    let (stack, top) = (delivery.alternate_stack(), delivery.stack_pointer());
    let is_at_edge = top.wrapping_sub(stack.start) < PAGE || stack.start.wrapping_sub(top) < MAX_OVERSHOOT;
    let is_just_below = |address: u64| address < stack.start && address.abs_diff(top) < MAX_OVERSHOOT;
    is_in_handler(delivery)
        && stack.contains(local().handling.get())
        && is_at_edge
        && delivery.details().address.is_some_and(is_just_below)
}

impl Handling {
    /// The call that is under way in code whose stack pointer is `top`, and which has the marker blocked.
    fn above(top: u64, stack: AlternateStack) -> Option<*mut Self> {
        let address = local().handling.get();
        let is_live = stack.contains(top) && top < address && stack.contains(address + size_of::<Self>() as u64 - 1);
        // SAFETY: the address lies in the part of the signal stack that is in use, and any bits are valid.
        is_live.then_some(address as *mut Self).filter(|found| unsafe { found.read_volatile() }.seal == SEAL ^ address)
    }

    fn interrupted_by(delivery: Delivery) -> Option<Self> {
        let found =
            Self::above(delivery.stack_pointer(), delivery.alternate_stack()).filter(|_| is_in_handler(delivery));
        // SAFETY: it is live.
        found.map(|found| unsafe { found.read_volatile() })
    }
}

/// For when a signal's default is back. Its handler may now raise it, unblock it and send it to other threads, in any
/// order, and only the kernel can tell when that kills.
pub(super) fn let_kernel_hold(signal: Signal) {
    let stack = AlternateStack::current();
    let Some(found) = Handling::above((&raw const stack).addr() as u64, stack) else { return };
    // SAFETY: it is live, and this thread's.
    unsafe {
        let handling = found.read_volatile();
        if handling.first.signal == signal
            && handling.held & bit(signal) != 0
            && signal::change_mask(Change::Block, 0) & bit(MARKER) != 0
        {
            signal::change_mask(Change::Block, bit(signal));
            (&raw mut (*found).held).write_volatile(handling.held & !bit(signal));
        }
    }
}

/// It comes again once the handler that holds it back unblocks it or returns.
fn postpone(delivery: Delivery) {
    delivery.set_word(CONTEXT.signal_mask, delivery.word(CONTEXT.signal_mask) | bit(delivery.signal));
    signal::change_mask(Change::Block, bit(delivery.signal));
    signal::queue(delivery.signal, delivery.info);
}

/// `abort` ends the process even if a handler returns, and by a way that we would not see.
#[inline(never)]
fn is_from_abort(delivery: Delivery) -> bool {
    let Some(top) = (delivery.signal == Signal::ABRT && delivery.is_self_sent()).then(|| delivery.frame()).flatten()
    else {
        return false;
    };
    let space = OwnSpace::default();
    let entry = libc::abort as *const () as u64;
    let abort = space.function_range(entry).unwrap_or(entry..entry + ABORT_SIZE);
    // Guessed frames count too, for a C library without unwind tables.
    let frames = core::iter::successors(Some(top), |frame| frame.caller(&space).ok());
    frames.take(ABORT_DEPTH).any(|frame| abort.contains(&frame.pc.lookup_address()))
}

/// `None` if the program goes on. Otherwise, the signal to blame: this one, or the fault whose handler raised it.
pub(super) fn offer(delivery: Delivery) -> Option<Delivery> {
    let (signal, action, outer) =
        (delivery.signal, dispositions::get(delivery.signal), Handling::interrupted_by(delivery));
    let is_held = outer.is_some_and(|outer| outer.held & bit(signal) != 0);
    let is_fatal = match action.handler {
        _ if has_overflowed_signal_stack(delivery) => true,
        _ if is_held && (!delivery.was_sent() || is_from_abort(delivery)) => true,
        // A one-shot handler that raises its own signal first runs on.
        SIG_DFL if is_held && outer.is_some_and(|outer| outer.first.signal == signal) => {
            let_kernel_hold(signal);
            postpone(delivery);
            false
        }
        SIG_DFL => true,
        SIG_IGN => !delivery.was_sent(),
        _ if is_held => {
            postpone(delivery);
            false
        }
        _ => {
            call(&action, delivery, outer);
            has_given_up(&action, delivery) || is_from_abort(delivery)
        }
    };
    is_fatal.then(|| {
        let fault = outer.map(|outer| outer.first).filter(|first| !first.was_sent() && delivery.was_sent());
        fault.unwrap_or(delivery)
    })
}

/// Rust's handler restores the default and returns, counting on the fault to recur.
/// A signal that was sent does not.
fn has_given_up(action: &Action, delivery: Delivery) -> bool {
    cfg!(feature = "std")
        && matches!(delivery.signal, Signal::SEGV | Signal::BUS)
        && delivery.was_sent()
        && action.flags & SA_RESETHAND == 0
        && dispositions::get(delivery.signal).handler == SIG_DFL
}

fn call(action: &Action, delivery: Delivery, outer: Option<Handling>) {
    if action.flags & SA_RESETHAND != 0 {
        dispositions::set(delivery.signal, &Action { handler: SIG_DFL, ..*action });
    }
    let wanted = action.mask[0] | if action.flags & SA_NODEFER == 0 { bit(delivery.signal) } else { 0 };
    let held = wanted & signal::crash_mask() | outer.map_or(0, |outer| outer.held);
    let mut handling = Handling { seal: 0, held, first: outer.map_or(delivery, |outer| outer.first) };
    let address = (&raw mut handling).expose_provenance() as u64;
    // Off the signal stack a second signal cannot be told from a later one, so the kernel holds it back.
    let blocked = if delivery.alternate_stack().contains(address) { wanted & !handling.held } else { wanted };
    signal::change_mask(Change::Block, blocked | bit(MARKER));
    let enclosing = local().handling.replace(address);
    // SAFETY: `handling` is a live local. The program gave this address as a handler, and one that takes
    // fewer arguments ignores the rest.
    unsafe {
        (&raw mut handling.seal).write_volatile(SEAL ^ address);
        core::mem::transmute::<u64, Handler>(action.handler)(delivery.signal.0, delivery.info, delivery.context);
        // What it has raised must come while the first signal can still be blamed.
        if let given_back @ 1.. = held & !(&raw const handling.held).read_volatile() {
            signal::change_mask(Change::Unblock, given_back);
        }
        (&raw mut handling.seal).write_volatile(0);
        local().handling.set(enclosing);
    }
}
