//! Works out why a program died.

mod abort;
mod bad_access;
mod cause;
mod check;
mod culprit;
mod deadlock;
mod exception;
mod fault;
mod firmware;
mod heap;
mod instruction;
mod origin;
mod overflow;
mod panic;
mod pattern;
mod stray_call;

pub use cause::{Cause, CauseKind, Confidence};
use coroner_core::{Signal, SignalInfo};

pub(crate) use firmware::decoded_status;

use crate::stack::Activation;
use crate::{Stack, StackFrame, Target};

/// The crashed thread, wound back to the fault if a handler ran after it.
pub(crate) struct Crash<'t> {
    pub signal: SignalInfo,
    pub stack: Stack<'t>,
    /// What happened between the fault and the end.
    aftermath: Option<String>,
}

impl<'t> Crash<'t> {
    /// `None` if the target has not crashed.
    pub fn find(target: &'t Target) -> Option<Self> {
        let (signal, stack) = (target.signal()?, target.stack(target.threads().first()?));
        Some(if target.dump().is_some() {
            Self { signal, stack, aftermath: None }
        } else {
            origin::trace_back(signal, stack)
        })
    }

    fn frames(&self) -> &[StackFrame<'t>] {
        self.stack.frames()
    }

    fn top(&self) -> &Activation<'t> {
        &self.frames()[0].activation
    }

    fn target(&self) -> &'t Target {
        self.top().target()
    }

    /// The index of the frame that the user should look at: the first in their own code.
    pub fn blamed(&self) -> usize {
        self.stack.first_user_frame()
    }

    /// The names of the functions above the blamed frame, innermost first.
    fn library_functions(&self) -> Vec<String> {
        // In a static program without debug info, there is no telling where the library ends.
        let has_source = self.frames()[self.blamed()].location().is_some();
        let is_in_library = self.frames()[0].is_system_code();
        let end = if (has_source || is_in_library) && self.blamed() > 0 {
            self.blamed()
        } else {
            self.frames().len().min(24)
        };
        self.frames()[..end].iter().filter_map(StackFrame::function_name).collect()
    }

    fn is_self_sent(&self) -> bool {
        self.signal.was_sent() && self.signal.sender == Some(self.target().pid())
    }

    /// Whether the thread is in a function that does not raise signals, as far as names tell.
    fn was_waiting(&self) -> bool {
        let names = self.library_functions();
        !names.is_empty()
            && !names.iter().any(|name| ["abort", "raise", "kill", "gsignal"].iter().any(|part| name.contains(part)))
    }

    pub fn cause(&self) -> Cause {
        if let Some(dump) = self.target().dump() {
            return firmware::diagnose(self, dump);
        }
        let is_own_abort = self.signal.signal == Signal::ABRT
            && (self.is_self_sent()
                || self.target().foreign_exception().is_some()
                || (self.signal.code.is_none() && !self.was_waiting()));
        let cause = match self.signal.signal {
            _ if self.target().foreign_exception().is_some_and(|exception| exception.is_stack_overflow()) => {
                overflow::as_stated(self)
            }
            _ if is_own_abort => {
                check::diagnose(self).or_else(|| heap::at_abort(self)).unwrap_or_else(|| abort::diagnose(self))
            }
            _ if self.signal.was_sent() => self.sent_signal(Confidence::Certain),
            // An emulator's core has no code to tell a sent signal by.
            _ if self.signal.code.is_none()
                && fault::follows_system_call(self.top())
                && fault::predict(self.top()).is_none() =>
            {
                self.sent_signal(Confidence::Likely)
            }
            Signal::SEGV | Signal::BUS => stray_call::diagnose(self).unwrap_or_else(|| bad_access::diagnose(self)),
            Signal::FPE => instruction::arithmetic(self),
            Signal::ILL | Signal::TRAP => instruction::refused(self),
            Signal::SYS => instruction::forbidden_call(self),
            _ => self.sent_signal(Confidence::Certain),
        };
        cause.because(self.aftermath.clone())
    }

    fn sent_signal(&self, confidence: Confidence) -> Cause {
        let name = signal_name(self.signal.signal);
        let detail = match self.signal.sender {
            _ if self.is_self_sent() => format!("the program sent itself {name}"),
            Some(0) => format!("{name} came from outside the program's container"),
            Some(sender) => format!("process {sender} sent {name}"),
            None => format!("{name} was sent to the program"),
        };
        let note = "no instruction faulted: the stack shows only where the program happened to be";
        // A watchdog kills a hung program in order to get its core.
        let locks = deadlock::find(self.target()).map(|cause| cause.evidence).unwrap_or_default();
        Cause::new(CauseKind::SentSignal, confidence, detail)
            .because((!self.is_self_sent()).then(|| note.into()))
            .because(locks)
    }
}

/// What there is to say about a process that has not crashed.
pub(crate) fn diagnose_snapshot(target: &Target) -> Cause {
    deadlock::find(target).unwrap_or_else(|| {
        Cause::likely(CauseKind::Unknown, "the process has not crashed, and no lock cycle was found")
    })
}

pub(crate) fn signal_name(signal: Signal) -> String {
    signal.name().map_or_else(|| format!("signal {}", signal.0), str::to_owned)
}
