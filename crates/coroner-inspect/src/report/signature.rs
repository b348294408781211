//! Identifies a bug by what stays the same from one crash of it to the next: no addresses, line
//! numbers or recursion depths.

use crate::debuginfo::demangle::without_clone_suffix;
use crate::text::{hex, lossy};
use crate::{Cause, CauseKind, Stack, StackFrame};

/// How many of the program's own frames count.
const FRAMES: usize = 3;

/// In a recursion without a cycle, a function takes part if it has this many frames near the top.
const REPEATS: usize = 4;

/// Without symbols, only the place in the file tells one bug from another.
fn identify(frame: &StackFrame) -> Option<String> {
    let name = frame.function_name().map(|name| lossy(without_clone_suffix(name.as_bytes())));
    name.or_else(|| {
        frame.module().map(|module| format!("{}+{}", module.name(), module.file_address(frame.activation.lookup)))
    })
}

fn innermost_functions(stack: &Stack) -> Vec<String> {
    let own = stack.frames()[stack.first_user_frame()..]
        .iter()
        .enumerate()
        .filter(|(index, frame)| *index == 0 || !frame.is_system_code());
    let mut innermost: Vec<String> = Vec::new();
    for name in own.filter_map(|(_, frame)| identify(frame)) {
        if innermost.len() < FRAMES && !innermost.contains(&name) {
            innermost.push(name);
        }
    }
    innermost
}

/// The function by which the deepest recursion was entered. Where the stack runs out, and which other functions
/// take part, depends on the data.
fn start_of_recursion(stack: &Stack) -> Option<String> {
    let frames = stack.frames();
    let deepest = (0..frames.len())
        .max_by_key(|&index| frames[index].frames_folded_after())
        .filter(|&index| frames[index].fold.is_some())?;
    let (cycle, top) = (
        stack.cycle_before(deepest),
        frames[..=deepest].iter().filter_map(StackFrame::function_name).collect::<Vec<_>>(),
    );
    let takes_part = |name: &String| {
        if cycle.is_empty() {
            top.iter().filter(|other| *other == name).count() >= REPEATS
        } else {
            cycle.contains(name)
        }
    };
    frames
        .iter()
        .rev()
        .filter(|frame| !frame.is_system_code())
        .find(|frame| frame.function_name().is_some_and(|name| takes_part(&name)))
        .and_then(identify)
}

/// An exception's text, if the program has it as a literal.
fn literal_message<'a>(cause: &'a Cause, stack: &Stack) -> Option<&'a str> {
    let message = cause.message.as_deref().filter(|_| cause.kind == CauseKind::UncaughtException)?;
    let constants =
        stack.frames()[stack.first_user_frame()].module()?.debug_info()?.binary().section_data(".rodata")?;
    memchr::memmem::find(constants, &[message.as_bytes(), &[0]].concat()).map(|_| message)
}

pub(super) fn compute(cause: &Cause, stack: &Stack) -> String {
    let recursion = (cause.kind == CauseKind::StackOverflow).then(|| start_of_recursion(stack)).flatten();
    let functions = recursion.map_or_else(|| innermost_functions(stack), |start| vec![start]);
    let message = match cause.kind {
        CauseKind::AssertionFailed => &cause.headline,
        // What a panic or an exception says often includes the data that it choked on.
        CauseKind::Panic => cause.headline.split([':', '"', '`']).nth(1).unwrap_or_default(),
        CauseKind::UncaughtException => cause.headline.split(": ").nth(1).unwrap_or_default(),
        _ => "",
    };
    let message: String = message
        .chars()
        .filter(|character| cause.kind == CauseKind::AssertionFailed || !character.is_ascii_digit())
        .collect();
    let message = message + literal_message(cause, stack).unwrap_or_default();
    let parts = serde_json::json!([cause.kind, cause.expression, cause.member, message, functions]);
    hex(&md5::compute(parts.to_string()).0[..8])
}
