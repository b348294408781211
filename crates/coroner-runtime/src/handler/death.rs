//! Ends the process by its signal, from the instruction that first raised it, so that the parent,
//! the core and the kernel's log see what they would have without us.

use coroner_core::Signal;

use super::delivery::Delivery;
use crate::arch::CONTEXT;
use crate::os;
use crate::os::signal::{self, Change, bit};

/// The first process of a container is immune to all signals but those of its own faults.
fn leave_if_immune(signal: Signal) {
    if os::process_id() == 1 {
        os::exit(128 + signal.0);
    }
}

/// Makes the process die of `fatal` when the handler of `returning` returns.
pub(super) fn arrange(fatal: Delivery, returning: Delivery) {
    // The rest stay blocked: writing the report may have raised SIGPIPE.
    returning.set_word(CONTEXT.signal_mask, !bit(fatal.signal));
    CONTEXT.registers.step_by(8).for_each(|offset| returning.set_word(offset, fatal.word(offset)));
    if fatal.recurs() {
        // Another thread may have mended the cause in the meantime.
        signal::send_in_a_second(fatal.signal);
        signal::restore_default(fatal.signal);
    } else {
        leave_if_immune(fatal.signal);
        signal::change_mask(Change::Block, bit(fatal.signal));
        signal::restore_default(fatal.signal);
        signal::queue(fatal.signal, fatal.info);
    }
}

/// For a handler that passes a signal on to ours without its details.
pub(super) fn without_context(signal: Signal) {
    leave_if_immune(signal);
    signal::restore_default(signal);
    signal::queue(signal, 0);
}
