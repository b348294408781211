//! A check of coroner's runtime has failed, and has left its own account.

use coroner_core::journal::FailureKind;

use super::{Cause, CauseKind, Crash, panic};

pub(super) fn diagnose(crash: &Crash) -> Option<Cause> {
    let target = crash.target();
    let failure = target.log_of(crash.top().thread)?.failure(crash.top().stack_pointer()?)?;
    let message = target.journal_text(failure.message);
    let kind = match failure.kind {
        FailureKind::Panic => CauseKind::Panic,
        FailureKind::Assertion => CauseKind::AssertionFailed,
        _ => CauseKind::CheckFailed,
    };
    let of_rust = (kind == CauseKind::Panic).then(|| panic::diagnose(crash, message.clone())).flatten();
    let mut cause = of_rust.unwrap_or_else(|| {
        let headline = message.as_deref().and_then(|message| message.lines().next()).unwrap_or_default();
        Cause { expression: target.journal_text(failure.expression), ..Cause::certain(kind, headline) }
            .with_message(message.clone())
    });
    (cause.file, cause.line) = (target.journal_text(failure.file), Some(failure.line).filter(|&line| line != 0));
    Some(cause)
}
