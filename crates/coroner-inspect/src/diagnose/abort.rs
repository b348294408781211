//! Explains why a program aborted, with the message that it left in memory.

use coroner_core::Memory;

use super::{Cause, CauseKind, Confidence, Crash, culprit, exception, overflow, panic};
use crate::Target;
use crate::target::PAGE_SIZE;
use crate::text::lossy;

const MAX_MESSAGE: usize = 4096;
const ALLOCATOR_COMPLAINTS: [&str; 12] = [
    "free()",
    "malloc",
    "realloc()",
    "calloc",
    "munmap_chunk()",
    "mremap_chunk()",
    "double free",
    "corrupted",
    "invalid fastbin",
    "tcache",
    "int_mallinfo",
    "break adjusted",
];
const ASSERTION_FUNCTIONS: [&str; 4] =
    ["__assert_fail", "__assert_perror_fail", "__glibcxx_assert_fail", "__libcpp_verbose_abort"];

pub(super) fn diagnose(crash: &Crash) -> Cause {
    let functions = crash.library_functions();
    let called = |name: &str| functions.iter().any(|function| function.contains(name));
    // A program that once survived an abort still has that message.
    let is_stale = functions.last().is_some_and(|outermost| outermost.ends_with("abort"));
    let message = glibc_message(crash.target()).filter(|_| !is_stale);
    message.map(|message| from_glibc(crash, message)).or_else(|| from_runtime(crash)).unwrap_or_else(|| {
        if called("__stack_chk_fail") {
            smashed_canary(crash)
        } else if ASSERTION_FUNCTIONS.into_iter().any(called) {
            let condition = culprit::asserted_condition(crash);
            Cause::certain(
                CauseKind::AssertionFailed,
                condition.as_ref().map(|text| format!("`{text}`")).unwrap_or_default(),
            )
            .with_message(condition)
        } else if called("malloc_printerr") {
            Cause::certain(CauseKind::HeapCorruption, "")
        } else {
            let caller =
                crash.frames()[crash.blamed()].function_name().map_or("the program".into(), |name| format!("`{name}`"));
            match functions.last() {
                Some(name) if name.ends_with("abort") => {
                    Cause::certain(CauseKind::Abort, format!("{caller} called `abort`"))
                }
                Some(name) if crash.blamed() > 0 => {
                    Cause::likely(CauseKind::Abort, format!("inside `{name}`, called by {caller}"))
                }
                _ => Cause::likely(CauseKind::Abort, ""),
            }
        }
    })
}

/// The cause, if the Rust or C++ runtime is what ends the program.
pub(super) fn from_runtime(crash: &Crash) -> Option<Cause> {
    panic::diagnose(crash, None).or_else(|| exception::diagnose(crash))
}

/// glibc keeps what it prints before aborting in a mapping of its own: a size, then the text.
fn glibc_message(target: &Target) -> Option<String> {
    let text = |address: u64| {
        target.read_string(address.checked_add(4)?, MAX_MESSAGE).map(|(text, _)| lossy(text.trim_ascii()))
    };
    if let Some(pointer) = target.libc_symbol("__abort_msg") {
        return text(target.read_u64(pointer).filter(|&address| address != 0)?);
    }
    // A stripped static program has no such symbol. The kernel merges the mapping with its neighbours.
    let anonymous = target.map().regions().iter().filter(|region| region.file.is_none() && region.permissions().write);
    let starts =
        anonymous.map(|region| region.range.start).filter(|&start| target.read_u32(start) == Some(PAGE_SIZE as u32));
    starts
        .filter_map(text)
        .find(|text| text.contains("Assertion") || text.starts_with("***") || is_from_allocator(text))
}

fn is_from_allocator(message: &str) -> bool {
    // An assertion's message starts with the program's name and quotes its code.
    let is_own_assertion = message.contains("Assertion `") && !message.contains("malloc.c:");
    !is_own_assertion && ALLOCATOR_COMPLAINTS.iter().any(|complaint| message.contains(complaint))
}

fn from_glibc(crash: &Crash, message: String) -> Cause {
    let cause = if is_from_allocator(&message) {
        let note = "the allocator noticed here; the faulty write or `free` may have been earlier".into();
        Cause::certain(CauseKind::HeapCorruption, &message).because([note])
    } else if let Some((_, rest)) = message.split_once("Assertion `") {
        Cause::certain(CauseKind::AssertionFailed, format!("`{}`", rest.strip_suffix("' failed.").unwrap_or(rest)))
    } else if message.contains("assertion failed") || message.contains("Unexpected error") {
        Cause::certain(CauseKind::AssertionFailed, &message)
    } else if message.contains("stack smashing detected") {
        smashed_canary(crash)
    } else if message.contains("buffer overflow detected") {
        fortified_overflow(crash)
    } else {
        Cause::certain(CauseKind::Abort, &message)
    };
    cause.with_message(message)
}

fn smashed_canary(crash: &Crash) -> Cause {
    let function =
        crash.frames()[crash.blamed()].function_name().map_or("a function".into(), |name| format!("`{name}`"));
    Cause::certain(CauseKind::StackSmashing, format!("a write ran over a buffer in the frame of {function}"))
}

/// `_FORTIFY_SOURCE` does not say where the buffer was, but the first argument of the call does.
fn fortified_overflow(crash: &Crash) -> Cause {
    let buffer = culprit::first_argument(crash);
    let is_on_stack =
        buffer.is_none_or(|buffer| overflow::stack_region(crash).is_some_and(|stack| stack.range.contains(&buffer)));
    let kind = match buffer {
        _ if is_on_stack => CauseKind::StackSmashing,
        Some(buffer) if crash.target().module_at(buffer).is_none() => CauseKind::HeapOverflow,
        _ => CauseKind::Abort,
    };
    Cause::new(kind, Confidence::Likely, "_FORTIFY_SOURCE stopped a write beyond the end of a buffer")
}
