//! The commands for several targets at once.

use std::time::Duration;

use super::describe::frame_line;
use super::{Shell, number, words};
use crate::Result;
use crate::backend::Release;
use crate::backend::ptrace::Launch;
use crate::control::{Motion, Source, State};
use crate::extension::Host;

impl Shell {
    /// Adds a target, and tells how it was found.
    pub(super) fn open(&self, source: Source, search: coroner_inspect::SearchPaths) -> Result {
        self.session()?.add(source, search)?;
        if !self.is_asynchronous {
            self.attend(Duration::ZERO, |_| false)?;
        }
        Ok(())
    }
}

pub(super) fn target(shell: &Shell, text: &str) -> Result {
    let words = words(text)?;
    let (source, program) = match &words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [] | ["list"] => return list(shell, ""),
        [which] | ["select", which] => {
            let mut session = shell.session()?;
            session.selected = session.target(number(which, None)?)?.number;
            drop(session);
            return list(shell, "");
        }
        ["run" | "exec", command @ ..] => {
            (Source::Launch(Launch { command: command.iter().map(Into::into).collect(), ..Launch::default() }), &[][..])
        }
        ["pid", pid] => (Source::Attach(number(pid, None)?), &[][..]),
        ["core", file, ..] => (Source::Dump(file.into()), &words[2..]),
        ["remote" | "gdb" | "extended-remote", address, ..] => (Source::Gdb(address.to_string()), &words[2..]),
        ["connect", ticket, ..] => (Source::Ticket(ticket.into(), None), &words[2..]),
        _ => return Err("that is no target; see `help target`".into()),
    };
    let mut search = shell.search.clone();
    let is_first = shell.session()?.targets.is_empty();
    search.executable = program.first().map(Into::into).or(search.executable.filter(|_| is_first));
    shell.open(source, search)?;
    shell.say(format!("This is target {}.", shell.inferior()?.number));
    Ok(())
}

pub(super) fn list(shell: &Shell, _: &str) -> Result {
    let session = shell.session()?;
    for inferior in &session.targets {
        let place = || {
            inferior
                .with_frame(inferior.selected, |frame| Ok(frame_line(&inferior.target, frame, false)))
                .unwrap_or_default()
        };
        let state = match &inferior.state {
            State::NotStarted => "not started".into(),
            State::Running => "running".into(),
            State::Stopped | State::Dump => format!("stopped in {}", place()),
            State::Over(how) => format!("has {how}"),
        };
        let others: Vec<_> = session
            .group_of(inferior.number)
            .iter()
            .filter(|&&other| other != inferior.number)
            .map(u32::to_string)
            .collect();
        let group = if others.is_empty() { String::new() } else { format!(", in sync with {}", others.join(", ")) };
        let mark = if inferior.number == session.selected { '*' } else { ' ' };
        shell.say(format!(
            "{mark} {} {} ({}{group}): {state}",
            inferior.number,
            inferior.name,
            inferior.target.arch().name()
        ));
    }
    Ok(())
}

pub(super) fn sync(shell: &Shell, text: &str) -> Result {
    let motion = match text {
        "step" | "next" => Motion::Line { enters_calls: text == "step" },
        "stepi" | "nexti" => Motion::Instruction { enters_calls: text == "stepi" },
        "continue" => Motion::Continue,
        _ => {
            let mut session = shell.session()?;
            let mut group: Vec<u32> = text
                .split_whitespace()
                .map(|word| Ok(session.target(number(word, None)?)?.number))
                .collect::<Result<_>>()?;
            group.sort_unstable();
            group.dedup();
            group.get(1).ok_or("a group needs the numbers of two targets or more")?;
            session.groups.iter_mut().for_each(|old| old.retain(|member| !group.contains(member)));
            session.groups.push(group);
            return Ok(());
        }
    };
    shell.go(&motion, true, false).map(drop)
}

pub(super) fn unsync(shell: &Shell, _: &str) -> Result {
    let mut session = shell.session()?;
    let selected = session.selected;
    session.groups.iter_mut().for_each(|group| group.retain(|&member| member != selected));
    Ok(())
}

pub(super) fn release(shell: &Shell, how: Release) -> Result {
    shell.inferior()?.release(how)?;
    shell.say(if how == Release::Kill { "The program was killed." } else { "The program goes on by itself." });
    Ok(())
}
