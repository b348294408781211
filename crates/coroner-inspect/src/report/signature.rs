//! Identifies a bug by what stays the same from one crash of it to the next: no addresses, line
//! numbers or recursion depths.

use crate::debuginfo::demangle::without_clone_suffix;
use crate::text::{hex, lossy};
use crate::{Cause, CauseKind, Stack, StackFrame};

/// How many of the program's own frames count.
const FRAMES: usize = 3;

/// The functions that identify a stack.
pub(super) struct SignatureFrames {
    innermost: Vec<String>,
    /// Those of its deepest recursion, in order of name.
    recursion: Vec<String>,
}

impl Stack<'_> {
    pub(super) fn signature_frames(&self) -> SignatureFrames {
        let identify = |frame: &StackFrame| {
            let name = frame.function_name().map(|name| lossy(without_clone_suffix(name.as_bytes())));
            // Without symbols, only the place in the file tells one bug from another.
            name.or_else(|| {
                frame
                    .module()
                    .map(|module| format!("{}+{}", module.name(), module.file_address(frame.activation.lookup)))
            })
        };
        let own = self.frames()[self.first_user_frame()..]
            .iter()
            .enumerate()
            .filter(|(index, frame)| *index == 0 || !frame.is_system_code());
        let mut innermost: Vec<String> = Vec::new();
        for name in own.filter_map(|(_, frame)| identify(frame)) {
            if innermost.len() < FRAMES && !innermost.contains(&name) {
                innermost.push(name);
            }
        }
        let deepest = (0..self.frames().len()).max_by_key(|&index| self.frames()[index].frames_folded_after());
        SignatureFrames { innermost, recursion: deepest.map(|index| self.cycle_before(index)).unwrap_or_default() }
    }
}

pub(super) fn compute(cause: &Cause, frames: &SignatureFrames) -> String {
    // A stack runs out at a different point of its cycle each time.
    let is_recursion = cause.kind == CauseKind::StackOverflow && !frames.recursion.is_empty();
    let functions = if is_recursion { &frames.recursion } else { &frames.innermost };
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
    let parts = serde_json::json!([cause.kind, cause.expression, cause.member, message, functions]);
    hex(&md5::compute(parts.to_string()).0[..8])
}
