//! The commands for frames and threads.

use std::collections::VecDeque;

use coroner_inspect::{End, StackFrame};

use super::describe::{frame_line, source_line, variable_lines};
use super::{Shell, number};
use crate::control::{FrameId, Inferior};
use crate::extension::Host;
use crate::{Result, signals};

/// Without a count, a runaway recursion would take minutes to print.
const MAX_FRAMES: usize = 1000;

/// The frames with their numbers, and whether each is the innermost of its machine frame. They end with `main`.
pub(crate) fn numbered_frames(
    inferior: &Inferior,
    thread: u32,
) -> Result<impl Iterator<Item = (usize, bool, StackFrame<'_>)>> {
    let (mut frames, mut is_over, mut was_inlined) = (inferior.frames(thread)?.enumerate(), false, false);
    Ok(std::iter::from_fn(move || {
        let (index, frame) = (!is_over && !signals::is_cancelled()).then(|| frames.next())??;
        let is_rust_main = |name: &str| {
            name.strip_suffix("::main").is_some_and(|front| !front.contains(':'))
                && frame.location().is_some_and(|place| place.file.path().extension() == Some("rs".as_ref()))
        };
        is_over = frame.function_name().is_some_and(|name| name == "main" || is_rust_main(&name));
        Some((index, !std::mem::replace(&mut was_inlined, frame.is_inlined()), frame))
    }))
}

pub(super) fn backtrace(shell: &Shell, text: &str) -> Result {
    let is_full = text.split_whitespace().any(|word| word.trim_start_matches('-') == "full");
    let count: Option<isize> =
        text.split_whitespace().find(|word| !word.ends_with("full")).map(|word| number(word, None)).transpose()?;
    let inferior = shell.inferior()?;
    let lines = inferior.batched(|| -> Result<_> {
        let (mut frames, mut shown) = (numbered_frames(&inferior, inferior.selected.thread)?, VecDeque::new());
        let limit = count.map_or(MAX_FRAMES, isize::unsigned_abs);
        for frame in frames.by_ref().take(if count < Some(0) && count.is_some() { usize::MAX } else { limit }) {
            shown.push_back(frame);
            shown.drain(..shown.len().saturating_sub(limit));
        }
        let mut lines = Vec::new();
        for (index, is_first, frame) in &shown {
            lines.push(format!("#{index:<2} {}", frame_line(&inferior.target, frame, *is_first)));
            lines.extend(
                is_full
                    .then(|| variable_lines(frame, false))
                    .into_iter()
                    .flatten()
                    .map(|line| format!("        {line}")),
            );
        }
        let last = shown
            .back()
            .map(|(.., frame)| frame)
            .filter(|frame| !frame.function_name().is_some_and(|name| name.ends_with("main")));
        lines.extend(match (frames.next(), last.map(|frame| inferior.target.caller_of(frame.machine_frame()))) {
            (Some(_), _) => Some("More frames follow; `bt N` shows the first N, and `bt -N` the last.".into()),
            (_, Some(Err(End::BadReturnAddress(address)))) => {
                Some(format!("The stack ends here: the saved return address is {address:#x}, which is not code."))
            }
            (_, Some(Err(End::Lost))) => Some("The stack ends here: no caller could be found.".into()),
            _ => None,
        });
        Ok(lines)
    })?;
    lines.iter().for_each(|line| shell.say(line));
    Ok(())
}

fn select(shell: &Shell, id: FrameId) -> Result {
    let mut inferior = shell.inferior()?;
    let text = inferior.batched(|| -> Result<_> {
        let (_, is_first, frame) = numbered_frames(&inferior, id.thread)?
            .nth(id.index)
            .ok_or_else(|| format!("there is no frame {}", id.index))?;
        Ok(format!(
            "#{:<2} {}\n{}",
            id.index,
            frame_line(&inferior.target, &frame, is_first),
            source_line(&frame).unwrap_or_default()
        ))
    })?;
    (inferior.selected, shell.cursor.borrow_mut().listing) = (id, None);
    shell.say(text);
    Ok(())
}

pub(super) fn frame(shell: &Shell, text: &str) -> Result {
    let selected = shell.inferior()?.selected;
    select(shell, FrameId { index: number(text, Some(selected.index))?, ..selected })
}

pub(super) fn shift(shell: &Shell, text: &str, direction: isize) -> Result {
    let inferior = shell.inferior()?;
    let selected = inferior.selected;
    let wanted = selected.index.saturating_add_signed(number::<isize>(text, Some(1))?.saturating_mul(direction));
    let index = numbered_frames(&inferior, selected.thread)?.take(wanted.saturating_add(1)).count().saturating_sub(1);
    drop(inferior);
    match index == selected.index && wanted != index || (wanted == 0 && selected.index == 0) {
        true => Err(format!("this is the {} frame", if direction > 0 { "outermost" } else { "innermost" }).into()),
        false => select(shell, FrameId { index, ..selected }),
    }
}

/// By its number in the list, or by its id.
pub(super) fn thread_numbered(inferior: &Inferior, text: &str) -> Result<u32> {
    let wanted: u32 = number(text, None)?;
    let numbered = inferior.threads().into_iter().find(|&(number, _)| number == wanted as usize);
    numbered.map_or_else(|| inferior.thread(wanted), |(_, thread)| Ok(thread)).map(|thread| thread.id)
}

fn thread_name(number: usize, thread: &coroner_inspect::Thread) -> String {
    format!(
        "{number} (id {}{})",
        thread.id,
        thread.name.as_ref().map(|name| format!(", \"{name}\"")).unwrap_or_default()
    )
}

pub(super) fn thread(shell: &Shell, text: &str) -> Result {
    let inferior = shell.inferior()?;
    inferior.check_stopped()?;
    let all: Vec<_> =
        inferior.threads().into_iter().map(|(number, thread)| (thread.id, thread_name(number, thread))).collect();
    let (before, applied) =
        (inferior.selected, text.strip_prefix("apply ").and_then(|rest| rest.trim().split_once(' ')));
    let wanted = match applied.map_or(text, |(which, _)| which) {
        "all" => None,
        "" => Some(before.thread),
        which => Some(thread_numbered(&inferior, which)?),
    };
    drop(inferior);
    for (thread, name) in all.into_iter().filter(|&(id, _)| wanted.is_none_or(|wanted| wanted == id)) {
        shell.say(format!("Thread {name}:"));
        let Some((_, command)) = applied else {
            return select(shell, FrameId { thread, index: if thread == before.thread { before.index } else { 0 } });
        };
        shell.inferior()?.selected = FrameId { thread, index: 0 };
        let result = shell.execute(command);
        shell.inferior()?.selected = before;
        result?;
    }
    Ok(())
}

pub(super) fn list_threads(shell: &Shell, _: &str) -> Result {
    let inferior = shell.inferior()?;
    let line = |(number, thread): (usize, &coroner_inspect::Thread)| {
        let top = inferior.frames(thread.id)?.next().map(|frame| frame_line(&inferior.target, &frame, true));
        Ok(format!(
            "{} {}  {}",
            if thread.id == inferior.selected.thread { '*' } else { ' ' },
            thread_name(number, thread),
            top.unwrap_or_default()
        ))
    };
    inferior
        .batched(|| inferior.threads().into_iter().map(line).collect::<Result<Vec<_>>>())?
        .iter()
        .for_each(|line| shell.say(line));
    Ok(())
}
