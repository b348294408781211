//! The commands for breakpoints and watchpoints.

use std::path::PathBuf;

use coroner_inspect::Target;
use coroner_inspect::engine::Site;

use super::{Shell, number};
use crate::Result;
use crate::backend::TrapKind;
use crate::control::{Breakpoint, Inferior, Location, State, Trigger};
use crate::extension::Host;

/// In Rust, that of the program and not the one that calls it.
pub(crate) fn main_name(target: &Target) -> String {
    let sites = target.executable().into_iter().flat_map(|program| target.sites_of_function(program, "main"));
    let mut with_source = sites.filter(|site| target.statement_at(site.address).is_some());
    with_source.next().and_then(|site| target.symbol_name_at(site.address)).map_or("main".into(), |(name, _)| name)
}

/// The file and line of a site.
pub(crate) fn place_of(target: &Target, site: Site) -> Option<(PathBuf, PathBuf, u32)> {
    let thread = coroner_inspect::Thread::blank(0, site.address);
    let frame = target.frames(&thread, site.unentered).next()?;
    let place = frame.location()?;
    Some((place.file.name().into(), frame.source_file_path()?, place.line?))
}

/// The line of the selected frame, or failing that of `main`.
pub(super) fn current_line(inferior: &Inferior) -> Result<(PathBuf, u32)> {
    let own = inferior.with_frame(inferior.selected, |frame| {
        Ok(frame.source_file_path().zip(frame.location().and_then(|place| place.line)))
    });
    let of_main = || {
        let site = *Location::Function(None, main_name(&inferior.target)).sites(&inferior.target).first()?;
        place_of(&inferior.target, site).map(|(_, path, line)| (path, line))
    };
    let own = (inferior.state != State::NotStarted)
        .then_some(own)
        .and_then(|own| own.ok()?)
        .filter(|(path, _)| path.is_file());
    own.or_else(of_main).ok_or_else(|| "there is no current source file; name one as FILE:LINE".into())
}

pub(super) fn location(shell: &Shell, text: &str) -> Result<Location> {
    let mut inferior = shell.inferior()?;
    let frame = inferior.selected;
    if let Some(address) = text.strip_prefix('*').or(text.is_empty().then_some("$pc")) {
        return inferior.evaluate(frame, address, |term| Ok(Location::Address(term.integer()?)));
    }
    if let Ok(number) = text.parse::<i32>() {
        let (file, line) = current_line(&inferior)?;
        return Ok(Location::Line(
            file,
            if text.starts_with(['+', '-']) { line.saturating_add_signed(number) } else { number as u32 },
        ));
    }
    let unquoted = |text: &str| text.trim().trim_matches(['\'', '"']).to_owned();
    let (text, is_single) =
        (unquoted(text), |text: &str, at: usize| !text[..at].ends_with(':') && !text[at + 1..].starts_with(':'));
    Ok(
        match text
            .rmatch_indices(':')
            .map(|(at, _)| at)
            .find(|&at| is_single(&text, at))
            .map(|at| (unquoted(&text[..at]), unquoted(&text[at + 1..])))
        {
            Some((file, rest)) => {
                let file = PathBuf::from(file.trim_start_matches("./"));
                rest.parse().map_or_else(
                    |_| Location::Function(Some(file.clone()), rest),
                    |line| Location::Line(file.clone(), line),
                )
            }
            None => Location::Function(None, text),
        },
    )
}

/// Takes ` thread N` and ` if CONDITION` off the end.
fn with_filters(shell: &Shell, text: &str, trigger: impl FnOnce(&str) -> Result<Trigger>) -> Result<Breakpoint> {
    let text = format!(" {text}").replacen(" if(", " if (", 1);
    let (front, condition) =
        text.split_once(" if ").map_or((&*text, None), |(front, condition)| (front, Some(condition.trim().to_owned())));
    let (front, thread) =
        front.rsplit_once(" thread ").map_or((front, None), |(front, thread)| (front, Some(thread.trim())));
    let mut breakpoint = Breakpoint::new(trigger(front.trim())?);
    breakpoint.thread = thread.map(|thread| super::stack::thread_numbered(&*shell.inferior()?, thread)).transpose()?;
    breakpoint.condition = condition;
    Ok(breakpoint)
}

fn title(breakpoint: &Breakpoint) -> &'static str {
    match breakpoint.trigger {
        Trigger::Data(_) => "Watchpoint",
        _ if breakpoint.message.is_some() => "Logpoint",
        _ if breakpoint.is_temporary => "Temporary breakpoint",
        Trigger::Code { is_hardware, .. } => {
            if is_hardware {
                "Hardware breakpoint"
            } else {
                "Breakpoint"
            }
        }
    }
}

fn add(shell: &Shell, breakpoint: Breakpoint) -> Result {
    let id = shell.session()?.add_breakpoint(breakpoint)?;
    let inferior = shell.inferior()?;
    let Some(breakpoint) = inferior.breakpoints.iter().find(|own| own.id == id) else { return Ok(()) };
    let detail = match (&breakpoint.trigger, &breakpoint.sites[..]) {
        (Trigger::Data(watch), _) => format!(": {}", watch.expression),
        (Trigger::Code { location, .. }, []) => format!(" ({location}) is pending: nothing that is loaded has it."),
        (_, [(site, _)]) => {
            let place = place_of(&inferior.target, *site)
                .map(|(name, _, line)| format!(": file {}, line {line}.", name.display()));
            format!(" at {:#x}{}", site.address, place.unwrap_or_default())
        }
        (Trigger::Code { location, .. }, sites) => {
            format!(" at {:#x}: {location}. ({} locations)", sites[0].0.address, sites.len())
        }
    };
    shell.say(format!("{} {id}{detail}", title(breakpoint)));
    Ok(())
}

pub(super) fn set(shell: &Shell, text: &str, is_temporary: bool, is_hardware: bool) -> Result {
    let mut breakpoint =
        with_filters(shell, text, |text| Ok(Trigger::Code { location: location(shell, text)?, is_hardware }))?;
    breakpoint.is_temporary = is_temporary;
    add(shell, breakpoint)
}

fn add_log(shell: &Shell, place: &str, message: String) -> Result {
    let mut breakpoint =
        Breakpoint::new(Trigger::Code { location: location(shell, place.trim())?, is_hardware: false });
    breakpoint.message = Some(message);
    add(shell, breakpoint)
}

pub(super) fn log(shell: &Shell, text: &str) -> Result {
    let (place, message) = text.split_once(' ').ok_or("a location and a message are needed")?;
    add_log(shell, place, message.trim().into())
}

pub(super) fn dprintf(shell: &Shell, text: &str) -> Result {
    let parts =
        text.split_once(',').and_then(|(place, rest)| Some((place, rest.trim().strip_prefix('"')?.rsplit_once('"')?)));
    let (place, (format, arguments)) = parts.ok_or("a location, a comma and a quoted format are needed")?;
    let (mut arguments, mut message, mut rest) =
        (arguments.split(',').skip(1), String::new(), format.trim_end_matches("\\n"));
    while let Some((before, after)) = rest.split_once('%') {
        let after = after.trim_start_matches(|next: char| next.is_ascii_digit() || "-+#.lhz".contains(next));
        let (letter, after) = after.split_at_checked(1).ok_or("the format ends in `%`")?;
        message += before;
        message += &match letter {
            "%" => "%".into(),
            _ => format!(
                "{{{}{}}}",
                if "xoc".contains(letter) { format!("/{letter}") } else { String::new() },
                arguments.next().ok_or("the format needs more arguments")?
            ),
        };
        rest = after;
    }
    add_log(shell, place, (message + rest).replace("\\n", "\n"))
}

pub(super) fn catch(shell: &Shell, text: &str) -> Result {
    let functions = [("throw", "__cxa_throw"), ("catch", "__cxa_begin_catch"), ("panic", "rust_panic")];
    let (_, function) =
        functions.into_iter().find(|(name, _)| *name == text).ok_or("throw, catch or panic is needed")?;
    set(shell, function, false, false)
}

pub(super) fn watch(shell: &Shell, text: &str, kind: TrapKind) -> Result {
    let text = ["-location ", "-l "].into_iter().find_map(|option| text.strip_prefix(option)).unwrap_or(text);
    let trigger = |expression: &str| {
        let mut inferior = shell.inferior()?;
        let frame = inferior.selected;
        inferior.watch(frame, expression, kind)
    };
    add(shell, with_filters(shell, text, trigger)?)
}

/// Those that are named, or all of the selected target.
fn for_each(shell: &Shell, text: &str, change: impl Fn(&mut Inferior, u32) -> Result) -> Result {
    let mut named = Vec::new();
    for word in text.split_whitespace().filter(|word| !"breakpoints".starts_with(word)) {
        let (first, last) = word.split_once('-').unwrap_or((word, word));
        named.extend((number::<u32>(first, None)?..=number(last, None)?).take(1 << 16));
    }
    let ids = if named.is_empty() {
        shell.inferior()?.breakpoints.iter().map(|breakpoint| breakpoint.id).collect()
    } else {
        named
    };
    ids.into_iter()
        .try_for_each(|id| shell.session()?.owner_of(id)?.change_breakpoints(|inferior| change(inferior, id)))
}

pub(super) fn delete(shell: &Shell, text: &str) -> Result {
    for_each(shell, text, |inferior, id| {
        inferior.breakpoints.retain(|breakpoint| breakpoint.id != id);
        Ok(())
    })
}

pub(super) fn clear(shell: &Shell, text: &str) -> Result {
    let (location, inferior) = (location(shell, text)?, shell.inferior()?);
    let sites = location.sites(&inferior.target);
    let is_there = |breakpoint: &&Breakpoint| {
        breakpoint.sites.iter().any(|(own, _)| sites.iter().any(|site| site.address == own.address))
    };
    let ids: Vec<_> =
        inferior.breakpoints.iter().filter(is_there).map(|breakpoint| breakpoint.id.to_string()).collect();
    drop(inferior);
    if ids.is_empty() {
        Err(format!("there is no breakpoint at {location}").into())
    } else {
        delete(shell, &ids.join(" "))
    }
}

pub(super) fn enable(shell: &Shell, text: &str, is_enabled: bool) -> Result {
    for_each(shell, text, |inferior, id| {
        inferior.breakpoint(id)?.is_enabled = is_enabled;
        inferior.refresh_watches();
        Ok(())
    })
}

pub(super) fn condition(shell: &Shell, text: &str) -> Result {
    let (id, condition) = text.split_once(' ').unwrap_or((text, ""));
    number::<u32>(id, None)?;
    for_each(shell, id, |inferior, id| {
        inferior.set_condition(id, Some(condition.trim().to_owned()).filter(|text| !text.is_empty()))
    })
}

pub(super) fn ignore(shell: &Shell, text: &str) -> Result {
    let (id, count) = text.split_once(' ').unwrap_or((text, ""));
    let (id, count) = (number(id, None)?, number(count.trim(), None)?);
    shell.session()?.owner_of(id)?.breakpoint(id)?.ignored = count;
    shell.say(format!("Breakpoint {id} will be passed {count} times."));
    Ok(())
}

pub(super) fn list(shell: &Shell, _: &str) -> Result {
    let session = shell.session()?;
    for (inferior, breakpoint) in
        session.targets.iter().flat_map(|inferior| inferior.breakpoints.iter().map(move |own| (inferior, own)))
    {
        let what = match &breakpoint.trigger {
            Trigger::Data(watch) => format!("{} ({:?})", watch.expression, watch.trap.kind)
                .replace("(W", "(w")
                .replace("(R", "(r")
                .replace("(A", "(a"),
            Trigger::Code { location, .. } => {
                format!("{location}{}", if breakpoint.sites.is_empty() { " (pending)" } else { "" })
            }
        };
        let owner = if session.targets.len() > 1 { format!(" in target {}", inferior.number) } else { String::new() };
        shell.say(format!(
            "{:<3} {} {what}{owner}{}",
            breakpoint.id,
            title(breakpoint),
            if breakpoint.is_enabled { "" } else { " (disabled)" }
        ));
        let site = |&(site, _): &(Site, _)| {
            let place =
                place_of(&inferior.target, site).map(|(name, _, line)| format!(" at {}:{line}", name.display()));
            inferior.target.formatted(coroner_inspect::engine::Scalar::WORD, site.address, 'a')
                + place.as_deref().unwrap_or_default()
        };
        let facts = [
            breakpoint.condition.as_ref().map(|condition| format!("stop only if {condition}")),
            breakpoint.thread.map(|id| format!("stop only in the thread with id {id}")),
            breakpoint.message.as_ref().map(|message| format!("print {message}")),
            (breakpoint.hits > 0)
                .then(|| format!("already hit {}", coroner_inspect::engine::count(breakpoint.hits, "time"))),
            (breakpoint.ignored > 0)
                .then(|| format!("ignore the next {}", coroner_inspect::engine::count(breakpoint.ignored, "hit"))),
        ];
        breakpoint
            .sites
            .iter()
            .map(site)
            .chain(facts.into_iter().flatten())
            .for_each(|line| shell.say(format!("      {line}")));
    }
    if session.targets.iter().all(|inferior| inferior.breakpoints.is_empty()) {
        shell.say("There are no breakpoints.");
    }
    Ok(())
}
