//! The optimiser may give an instruction no line, or that of its neighbour. This finds the real one.

use super::Culprit;
use super::sites::Statement;
use crate::{FileAddress, SourceLocation, StackFrame};

/// How many bytes of code before the instruction are searched for lines, and how many lines are tried.
const NEARBY_CODE: u64 = 48;
const MAX_LINES: usize = 4;
/// Code that was merged from several branches has no line, and those branches follow their condition.
const BRANCH_LINES: u32 = 5;

/// What `weigh` makes of the frame's own statement, or failing that of a neighbouring one.
pub(super) fn weigh_around<'a, 't>(
    frame: &'a StackFrame<'t>,
    weigh: impl Fn(Option<Statement<'a, 't>>) -> Culprit,
) -> Culprit {
    let own = weigh(Statement::of(frame));
    if own.support.is_some() {
        return own;
    }
    let mut others: Vec<_> = lines(frame)
        .into_iter()
        .map(|location| weigh(Statement::at(frame, location)))
        .filter(|other| other.support.is_some())
        .collect();
    others.sort_by_key(|other| std::cmp::Reverse(other.support));
    if others.iter().any(|other| other.expression != others[0].expression && other.support == others[0].support) {
        return own;
    }
    let is_contested = others.iter().any(|other| other.expression != others[0].expression);
    others
        .into_iter()
        .next()
        .map_or(own, |best| Culprit { is_sure: best.is_sure && best.is_traced && !is_contested, ..best })
}

fn lines<'t>(frame: &StackFrame<'t>) -> Vec<SourceLocation<'t>> {
    let Some(((_, info, here), own)) = frame.activation.debug_info().zip(frame.location()) else { return Vec::new() };
    let function = frame.function().map(|function| function.die);
    let calls =
        (0..=NEARBY_CODE).filter_map(|back| info.frames_at(FileAddress(here.0.checked_sub(back)?)).into_iter().next());
    let earlier =
        calls.filter(|call| call.function().map(|function| function.die) == function).filter_map(|call| call.location);
    let mut numbers: Vec<u32> = Vec::new();
    for number in earlier.filter(|location| location.file == own.file).filter_map(|location| location.line) {
        numbers.extend((numbers.len() < MAX_LINES && !numbers.contains(&number)).then_some(number));
    }
    match (own.line, numbers.first()) {
        (Some(line), _) => numbers.push(line - 1),
        (None, Some(&last)) => numbers.extend(last.saturating_add(1)..=last.saturating_add(BRANCH_LINES)),
        (None, None) => {}
    }
    let at = |number| {
        let mut location = own;
        (location.line, location.column) = (Some(number), None);
        location
    };
    numbers.into_iter().filter(|&number| number > 0 && Some(number) != own.line).map(at).collect()
}
