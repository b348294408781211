//! Finds the C++ exception that ended a program, by the Itanium ABI's layout.

use coroner_core::Memory;

use super::{Cause, CauseKind, Crash};
use crate::Target;
use crate::code::call_getter;
use crate::debuginfo::demangle::{Detail, demangle};
use crate::text::lossy;

/// The exception classes of libstdc++ and libc++, without their last byte.
const GNU: u64 = u64::from_be_bytes(*b"GNUCC++\0");
const LLVM: u64 = u64::from_be_bytes(*b"CLNGC++\0");
/// Distances from the unwinder's header, which lies between the C++ header and the object.
const TYPE_BEFORE: u64 = 80;
const HANDLER_COUNT_BEFORE: u64 = 40;
const OBJECT_AFTER: u64 = 32;
/// How much of the thread's local storage and stack is searched for a pointer to the exception.
const SEARCHED_BYTES: u64 = 16 << 10;
const MAX_TEXT: usize = 4096;

pub(super) fn diagnose(crash: &Crash) -> Option<Cause> {
    let functions = crash.library_functions();
    let called = |name: &str| functions.iter().any(|function| function.contains(name));
    if called("__cxa_pure_virtual") {
        let note = "the object is being constructed or has been destroyed".into();
        return Some(
            Cause::certain(CauseKind::Abort, "a pure virtual method was called")
                .with_message("pure virtual method called".to_owned())
                .because([note]),
        );
    }
    let is_terminating = called("terminate") || called("__cxa_throw");
    if !is_terminating && functions.last().is_some_and(|outermost| outermost.ends_with("abort")) {
        return None;
    }
    let target = crash.target();
    let Some((type_info, object)) = find(crash) else {
        return is_terminating.then(|| match called("throw") {
            true => Cause::certain(CauseKind::UncaughtException, ""),
            false => Cause::likely(CauseKind::Abort, "`std::terminate` was called")
                .because(["no exception was found; destroying a `std::thread` that was not joined does this".into()]),
        });
    };
    let mangled = type_name(target, type_info)?;
    let name = demangle(&[b"_ZTS", &mangled[..]].concat(), Detail::Signature)
        .map(|name| name.trim_start_matches("typeinfo name for ").to_owned());
    let name = name.unwrap_or_else(|| lossy(&mangled));
    let text = match standard_base(target, type_info, object, 0) {
        Some(base) => what(target, base).or_else(|| printed_what(crash).filter(|text| *text != name)),
        None => plain_value(target, &mangled, object),
    };
    let detail = text.as_ref().map_or_else(|| name.clone(), |text| format!("{name}: {text}"));
    let confidence = super::Confidence::certain_if(is_terminating);
    Some(Cause::new(CauseKind::UncaughtException, confidence, detail).with_message(text.unwrap_or(name)))
}

/// The type and address of the exception that the thread is handling.
fn find(crash: &Crash) -> Option<(u64, u64)> {
    let (target, top) = (crash.target(), crash.top());
    let words =
        |start: u64| (0..SEARCHED_BYTES / 8).filter_map(move |index| target.read_u64(start.wrapping_add(index * 8)));
    // The runtime's own record is thread-local, on one side of the thread pointer or the other.
    let is_below = target.arch() == coroner_core::Arch::X86_64;
    let local =
        top.thread.thread_pointer.map(|pointer| if is_below { pointer.wrapping_sub(SEARCHED_BYTES) } else { pointer });
    let mut from_local: Vec<_> = local.into_iter().flat_map(words).collect();
    if is_below {
        from_local.reverse();
    }
    let from_stack =
        top.stack_pointer().into_iter().flat_map(words).flat_map(|word| [word, word.wrapping_add(TYPE_BEFORE)]);
    // libc++ starts its header two words earlier.
    let from_local =
        from_local.into_iter().flat_map(|word| [word.wrapping_add(TYPE_BEFORE), word.wrapping_add(TYPE_BEFORE + 16)]);
    from_local.chain(from_stack).filter(|&header| header > 4096).find_map(|header| read_exception(target, header))
}

fn read_exception(target: &Target, header: u64) -> Option<(u64, u64)> {
    let class = target.read_u64(header).filter(|class| matches!(class & !1, GNU | LLVM))?;
    target.read_u32(header - HANDLER_COUNT_BEFORE).filter(|&count| count != 0)?;
    // `std::rethrow_exception` throws a stand-in that points to the real object.
    let object = match (class & 1 == 1, class & !1) {
        (false, _) => header.checked_add(OBJECT_AFTER)?,
        (true, GNU) => target.read_u64(header - TYPE_BEFORE)?,
        (true, _) => target.read_u64(header - TYPE_BEFORE - 8)?,
    };
    let type_info = target.read_u64(object.checked_sub(OBJECT_AFTER + TYPE_BEFORE)?)?;
    type_name(target, type_info).map(|_| (type_info, object))
}

fn type_name(target: &Target, type_info: u64) -> Option<Vec<u8>> {
    let (name, _) = target.read_string(target.read_u64(type_info.checked_add(8)?)?, MAX_TEXT)?;
    // gcc marks a type that is local to its file with a star.
    Some(name.strip_prefix(b"*").unwrap_or(&name).to_vec())
}

/// What `what()` returns, if it is simple enough to run on paper.
fn what(target: &Target, exception: u64) -> Option<String> {
    // The method follows two destructors in the virtual table.
    let method = target.read_u64(target.read_u64(exception)?.checked_add(16)?)?;
    text_at(target, call_getter(target, method, exception)?)
}

/// libstdc++'s terminate handler has just printed `what()`, and kept it in a register meanwhile.
fn printed_what(crash: &Crash) -> Option<String> {
    let frames = crash.frames();
    let abort = frames.iter().rposition(|frame| frame.function_name().is_some_and(|name| name.ends_with("abort")))?;
    let (handler, arch) = (&frames.get(abort + 1)?.activation, crash.target().arch());
    let saved = arch.registers().filter(|&(register, _)| arch.is_callee_saved(register));
    let texts = saved.filter_map(|(register, _)| text_at(crash.target(), handler.register(register)?));
    texts
        .filter(|text| {
            text.len() >= 4
                && !text.contains(|character: char| {
                    character == '\u{fffd}' || (character.is_control() && character != '\n')
                })
        })
        .max_by_key(|text| text.contains(' '))
}

/// The address of the object's `std::exception`, if it derives from that.
fn standard_base(target: &Target, type_info: u64, object: u64, depth: usize) -> Option<u64> {
    let word = |address: u64, index: i64| target.read_u64(address.checked_add_signed(index * 8)?);
    if type_name(target, type_info)? == b"St9exception" {
        return Some(object);
    }
    let shape = type_name(target, word(word(type_info, 0)?, -1)?).filter(|_| depth < 8)?;
    if shape.ends_with(b"__si_class_type_infoE") {
        return standard_base(target, word(type_info, 2)?, object, depth + 1);
    }
    let base_count = word(type_info, 2).filter(|_| shape.ends_with(b"__vmi_class_type_infoE"))? >> 32;
    (0..base_count.min(4) as i64).find_map(|index| {
        let flags = word(type_info, 4 + 2 * index)? as i64;
        let offset = if flags & 1 == 1 { word(word(object, 0)?, flags >> 11)? as i64 } else { flags >> 8 };
        standard_base(target, word(type_info, 3 + 2 * index)?, object.checked_add_signed(offset)?, depth + 1)
    })
}

fn plain_value(target: &Target, mangled: &[u8], object: u64) -> Option<String> {
    match mangled {
        b"i" => Some((target.read_u32(object)? as i32).to_string()),
        b"l" | b"x" => Some((target.read_u64(object)? as i64).to_string()),
        b"PKc" | b"Pc" => text_at(target, target.read_u64(object)?),
        _ if mangled.starts_with(b"NSt7__cxx1112basic_stringIc") => text_at(target, target.read_u64(object)?),
        _ => None,
    }
}

fn text_at(target: &Target, address: u64) -> Option<String> {
    target.read_string(address, MAX_TEXT).map(|(text, _)| lossy(&text))
}
