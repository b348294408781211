//! Finds the message of a Rust panic. The standard library ships without debug info for its
//! variables, so the message is recognised by its shape.

use coroner_core::Memory;

use super::{Cause, CauseKind, Crash};
use crate::Target;
use crate::bytes::uint;

const MAX_MESSAGE: u64 = 1 << 20;
const SHOWN_MESSAGE: u64 = 4096;
/// How much of the heap is searched for a panic that was unwinding.
const MAX_SEARCHED: usize = 256 << 20;
const CHUNK: u64 = 1 << 20;

/// `known` is the message, if the runtime has recorded it.
pub(super) fn diagnose(crash: &Crash, known: Option<String>) -> Option<Cause> {
    let names: Vec<_> = crash.frames().iter().take(64).map(|frame| frame.function_name().unwrap_or_default()).collect();
    let called = |name: &str| names.iter().any(|function| function.ends_with(name));
    if called("handle_alloc_error") {
        return Some(Cause::certain(CauseKind::Abort, "a memory allocation failed"));
    }
    // With a panic inside a panic, the outermost came first.
    let Some(hook) = names.iter().rposition(|name| name.ends_with("panic_with_hook")) else {
        return (called("rust_panic") && known.is_none()).then(|| Cause::certain(CauseKind::Panic, ""));
    };
    let last = known.or_else(|| message_in_frame(crash, hook));
    let was_unwinding = called("panic_cannot_unwind") || called("panic_in_cleanup");
    let first = was_unwinding.then(|| message_on_heap(crash.target())).flatten();
    let note = last.clone().filter(|_| first.is_some()).map(|last| format!("unwinding then stopped: {last}"));
    let message = first.or(last);
    let detail = message.as_deref().and_then(|message| message.lines().next()).unwrap_or_default();
    // A debug build checks raw pointers before the processor can.
    let cause = match detail {
        _ if called("panic_null_pointer_dereference") => {
            Cause::likely(CauseKind::NullDereference, "caught by a debug check")
        }
        _ if called("panic_misaligned_pointer_dereference") => Cause::likely(CauseKind::MisalignedAccess, detail),
        _ => Cause::certain(CauseKind::Panic, detail),
    };
    let cause = match cause.kind {
        CauseKind::NullDereference => super::culprit::of_null_check(crash).annotate(cause, None),
        _ => cause,
    };
    Some(cause.with_message(message).because(note))
}

fn text(target: &Target, address: u64, length: u64) -> Option<String> {
    let bytes = target
        .read_bytes(address, (1..MAX_MESSAGE).contains(&length).then_some(length.min(SHOWN_MESSAGE) as usize)?)?;
    let text = bytes.utf8_chunks().next()?.valid();
    let is_whole = text.len() == bytes.len() || (length > SHOWN_MESSAGE && text.len() + 4 > bytes.len());
    (is_whole && !text.contains('\0')).then(|| text.to_owned())
}

/// The caller of the panic hook holds the payload: a `&str`, or a `String` that the hook filled.
fn message_in_frame(crash: &Crash, hook: usize) -> Option<String> {
    let (target, frames) = (crash.target(), crash.frames());
    let holder = &frames[hook..]
        .iter()
        .find(|frame| frame.activation.stack_pointer() > frames[hook].activation.stack_pointer())?
        .activation;
    let (start, end) = (holder.stack_pointer()?, holder.cfa()?);
    let bytes = target.read_bytes(start, end.checked_sub(start)?.min(512) as usize)?;
    let words: Vec<_> = bytes.chunks_exact(8).map(uint).collect();
    words.windows(2).find_map(|pair| text(target, pair[0], pair[1]))
}

/// A panic that unwinds travels in an exception object, which begins with a well-known class.
fn message_on_heap(target: &Target) -> Option<String> {
    let heap = target.map().regions().iter().filter(|region| region.file.is_none() && region.permissions().write);
    let chunks = heap.flat_map(|region| {
        region.range.clone().step_by(CHUNK as usize).map(|start| (start, CHUNK.min(region.range.end - start)))
    });
    chunks.take(MAX_SEARCHED / CHUNK as usize).find_map(|(start, size)| {
        let bytes = target.read_bytes(start, size as usize)?;
        let mut classes =
            [b"MOZ\0RUST", b"TSUR\0ZOM"].into_iter().flat_map(|class| memchr::memmem::find_iter(&bytes, class));
        classes.find_map(|offset| payload(target, start + offset as u64))
    })
}

/// The `Box<dyn Any>` after the unwinder's header, whose size differs between versions.
fn payload(target: &Target, exception: u64) -> Option<String> {
    let word = |address: u64, index: u64| target.read_u64(address.checked_add(index * 8)?);
    (5..12).find_map(|index| {
        let (data, table) = (word(exception, index)?, word(exception, index + 1)?);
        match (word(table, 1)?, word(table, 2)?) {
            (16, 8) => text(target, word(data, 0)?, word(data, 1)?),
            (24, 8) => text(target, word(data, 1)?, word(data, 2)?),
            _ => None,
        }
    })
}
