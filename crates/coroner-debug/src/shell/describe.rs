//! Frames, variables and stops in words.

use coroner_inspect::engine::Term;
use coroner_inspect::{Arch, FoundBy, ProgramCounter, StackFrame, Target, TypeKind};

use super::Shell;
use crate::Result;
use crate::control::{Inferior, Reason, State, Stop, signal_name};
use crate::extension::Happening;

pub(crate) fn function_name(frame: &StackFrame) -> String {
    match frame.function_name() {
        _ if frame.is_trampoline() && frame.module().is_none() => "<exception>".into(),
        _ if frame.is_trampoline() => "<signal handler called>".into(),
        name => name.unwrap_or("??".into()),
    }
}

pub(crate) fn register_names(arch: Arch) -> Vec<&'static str> {
    arch.registers().map(|(_, name)| name).chain([arch.pc_name()]).chain(arch.flags_name()).collect()
}

/// A call's line has room for numbers, addresses and strings.
fn briefly(value: coroner_inspect::Value) -> String {
    let term = Term::from(value.clone());
    match (value.ty().kind(), value.as_integer()) {
        (TypeKind::Pointer(target), _) if matches!(target.kind(), TypeKind::Character | TypeKind::Function) => {
            term.to_string()
        }
        (TypeKind::Pointer(_), Ok(address)) => format!("{address:#x}"),
        (TypeKind::Struct | TypeKind::Union | TypeKind::Array(..) | TypeKind::Reference(_), _) => {
            Some(term.to_string()).filter(|text| text.chars().count() <= 40).unwrap_or("…".into())
        }
        _ => term.to_string(),
    }
}

/// Such as `0x401136 in add (a=1, b=2) at sum.c:3`.
pub(super) fn frame_line(target: &Target, frame: &StackFrame, is_innermost_of_its_kind: bool) -> String {
    if frame.is_trampoline() {
        return function_name(frame);
    }
    let (pc, found_by) = (frame.machine_frame().pc, frame.machine_frame().found_by);
    let is_at_line = matches!(pc, ProgramCounter::Exact(address) if target.statement_at(address).is_some_and(|found| found.range.start == address));
    let address =
        if is_at_line || !is_innermost_of_its_kind { String::new() } else { format!("{:#x} in ", pc.address()) };
    let parameters = frame.variables().into_iter().filter(|variable| variable.is_parameter());
    let arguments: Vec<_> =
        parameters.map(|parameter| format!("{}={}", parameter.name(), briefly(frame.read(&parameter)))).collect();
    let place = match (frame.location().and_then(|place| Some((place.file.name(), place.line?))), frame.module()) {
        (Some((file, line)), _) => format!(" at {}:{line}", file.display()),
        (None, module) => module.map(|module| format!(" from {}", module.name())).unwrap_or_default(),
    };
    let remark = match found_by {
        FoundBy::Scan => " [a guess, from scanning the stack]",
        _ if frame.is_inlined() => " [inlined]",
        FoundBy::TailCall => " [left by a tail call]",
        FoundBy::FramePointer => " [by frame pointer]",
        _ => "",
    };
    format!("{address}{} ({}){place}{remark}", function_name(frame), arguments.join(", "))
}

pub(super) fn source_line(frame: &StackFrame) -> Option<String> {
    let line = frame.location()?.line?;
    Some(match frame.source_file() {
        Some(source) => format!(
            "{line}\t{}{}",
            source.text_of_line(line).unwrap_or_default(),
            if source.is_doubtful() { "\t[the file has changed since]" } else { "" }
        ),
        None => format!("{line}\tin {}, which was not found; see --source-map", frame.source_file_path()?.display()),
    })
}

/// The parameters, or else the local variables with the innermost first.
pub(super) fn variable_lines(frame: &StackFrame, parameters: bool) -> Vec<String> {
    let variables = frame.shown_variables().into_iter().filter(|variable| variable.is_parameter() == parameters);
    variables.map(|variable| format!("{} = {}", variable.name(), frame.read(&variable))).collect()
}

fn thread_title(inferior: &Inferior) -> Option<String> {
    let threads = Some(inferior.threads()).filter(|threads| threads.len() > 1)?;
    let (number, thread) = threads.into_iter().find(|(_, thread)| thread.id == inferior.selected.thread)?;
    Some(format!("Thread {number}{}", thread.name.as_ref().map(|name| format!(" \"{name}\"")).unwrap_or_default()))
}

impl Shell {
    pub fn announce(&self, stop: &Stop) -> Result {
        self.tell_notes();
        let mut session = self.session()?;
        let prefix = if session.targets.len() > 1 { format!("[target {}] ", stop.target) } else { String::new() };
        let inferior = session.target(stop.target)?;
        let hit = thread_title(inferior).map(|title| title + " hit ").unwrap_or_default();
        let (title, has_frame) = match &stop.reason {
            Reason::Breakpoint(ids, is_temporary) => (
                format!("{hit}{} {}, ", if *is_temporary { "Temporary breakpoint" } else { "Breakpoint" }, ids[0]),
                true,
            ),
            Reason::Watchpoint(id, seen) => (format!("{hit}Watchpoint {id}: {seen}\n"), true),
            Reason::Step(_) => (String::new(), !stop.is_in_same_frame),
            Reason::Signal(info) => (
                format!(
                    "{} received signal {}.\n",
                    thread_title(inferior).unwrap_or("Program".into()),
                    signal_name(info.signal)
                ),
                true,
            ),
            Reason::Crash(report) => {
                self.write(&format!(
                    "{prefix}{}",
                    report.cause_as_text(self.is_colored && self.captures.borrow().is_empty())
                ));
                (String::new(), true)
            }
            Reason::Paused => (if inferior.state == State::Dump { "" } else { "Paused.\n" }.into(), true),
            Reason::Problem(problem) => (format!("The program cannot go on: {problem}\n"), true),
            Reason::Exited(status) => (format!("The program exited with status {status}."), false),
            Reason::Killed(signal) => (format!("The program was killed by {}.", signal_name(*signal)), false),
            Reason::Lost(error) => (format!("The target is lost: {error}"), false),
        };
        let place = inferior.with_frame(inferior.selected, |frame| {
            let (source, pc) = (source_line(frame), frame.machine_frame().pc.address());
            let is_inside_line = inferior.target.statement_at(pc).is_some_and(|found| found.range.start != pc);
            Ok(match source {
                Some(source) if !has_frame => {
                    format!("{}{source}", if is_inside_line { format!("{pc:#x}\t") } else { String::new() })
                }
                _ if matches!(stop.reason, Reason::Crash(_)) => {
                    format!("#0  {}", frame_line(&inferior.target, frame, true))
                }
                source => format!("{}\n{}", frame_line(&inferior.target, frame, true), source.unwrap_or_default()),
            })
        });
        self.say(format!(
            "{}{title}{}",
            if matches!(stop.reason, Reason::Crash(_)) { "" } else { &prefix },
            place.unwrap_or_default()
        ));
        if let Reason::Step(Some(result)) = &stop.reason {
            let shown = inferior.batched(|| {
                inferior.frames(inferior.selected.thread).ok()?.next().map(|frame| frame.restore(result).to_string())
            });
            drop(session);
            self.say(format!("Value returned is ${} = {}", self.remember(result.clone())?, shown.unwrap_or_default()));
        }
        Ok(())
    }

    /// Tells the extensions. Returns the command with which one of them wants the program resumed.
    pub fn run_hooks(&self, stop: &Stop) -> Option<String> {
        let (kind, breakpoint, status) = match &stop.reason {
            Reason::Breakpoint(ids, _) => ("breakpoint", ids[0], 0),
            Reason::Watchpoint(id, _) => ("watchpoint", *id, 0),
            Reason::Step(_) => ("step", 0, 0),
            Reason::Signal(info) => ("signal", 0, info.signal.0),
            Reason::Crash(_) => ("crash", 0, 0),
            Reason::Paused | Reason::Problem(_) => ("pause", 0, 0),
            Reason::Exited(status) => ("exit", 0, *status),
            Reason::Killed(signal) => ("exit", 0, 128 + signal.0),
            Reason::Lost(_) => ("exit", 0, -1),
        };
        let mut happening = Happening { kind, target: stop.target, breakpoint, status, ..Happening::default() };
        let selected = {
            let mut session = self.session().ok()?;
            let inferior = session.target(stop.target).ok()?;
            if let Some(frame) = inferior.frames(inferior.selected.thread).ok().and_then(|mut frames| frames.next()) {
                (happening.thread, happening.function) =
                    (inferior.selected.thread, frame.function_name().unwrap_or_default());
                happening.status = inferior.target.signal().map_or(status, |info| info.signal.0);
                frame.location().into_iter().for_each(|place| {
                    (happening.file, happening.line) =
                        (place.file.name().display().to_string(), place.line.unwrap_or(0))
                });
            }
            std::mem::replace(&mut session.selected, stop.target)
        };
        let outer = self.deferred.replace(Some(None));
        self.scripts.tell(&happening).into_iter().for_each(|failure| self.say(failure));
        let plugins = self.plugins.borrow().clone();
        plugins.iter().for_each(|plugin| plugin.tell(&happening));
        let deferred = self.deferred.replace(outer).flatten();
        self.session().ok()?.selected = if deferred.is_some() { stop.target } else { selected };
        deferred
    }
}
