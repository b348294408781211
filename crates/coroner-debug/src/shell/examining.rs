//! The commands for values, memory, source and code.

use std::io::Write;

use coroner_inspect::engine::{Kept, Scalar, Site, Source, Term, quoted, write_privately};
use coroner_inspect::{DumpOptions, Report, Target};

use super::breaking::{current_line, location, place_of};
use super::{Shell, number, running};
use crate::control::Location;
use crate::extension::Host;
use crate::{Result, signals};

const MAX_COUNT: u64 = 1 << 16;
const LISTED_LINES: u32 = 10;

/// The letters after a `/`, and the rest.
fn split_format(text: &str) -> (&str, &str) {
    text.strip_prefix('/').map_or(("", text), |rest| {
        rest.split_at(rest.find(|next: char| !next.is_ascii_alphanumeric()).unwrap_or(rest.len()))
    })
}

fn evaluate<T>(shell: &Shell, text: &str, take: impl for<'t> Fn(Term<'t>) -> Result<T>) -> Result<T> {
    let mut inferior = shell.inferior()?;
    let frame = inferior.selected;
    inferior.evaluate(frame, text, take)
}

fn shown(shell: &Shell, text: &str) -> Result<(String, Kept)> {
    let (letter, expression) = split_format(text);
    if letter.len() > 1 || !"xzotducafs".contains(letter) {
        return Err(format!("there is no format `/{letter}`; see `help print`").into());
    }
    evaluate(shell, if expression.trim().is_empty() { "$" } else { expression }, |term| {
        Ok((letter.chars().next().map_or_else(|| term.to_string(), |letter| term.formatted(letter)), term.keep(true)))
    })
}

impl Shell {
    /// Returns its number in the history.
    pub(super) fn remember(&self, value: Kept) -> Result<usize> {
        let (session, mut cursor) = (self.session()?, self.cursor.borrow_mut());
        cursor.printed += 1;
        session
            .shared
            .values
            .borrow_mut()
            .extend([(cursor.printed.to_string(), value.clone()), (String::new(), value)]);
        Ok(cursor.printed)
    }
}

pub(super) fn print(shell: &Shell, text: &str) -> Result {
    let (shown, value) = shown(shell, text)?;
    shell.say(format!("${} = {shown}", shell.remember(value)?));
    Ok(())
}

pub(super) fn set(shell: &Shell, text: &str) -> Result {
    let (name, rest) = text.split_once(' ').map_or((text, ""), |(name, rest)| (name, rest.trim()));
    let is_assignment = rest.trim_start_matches(|next| "+-*/%&|^<>".contains(next)).starts_with('=') && name != "args"
        || !name.chars().all(|next| next.is_ascii_lowercase() || next == '-');
    match name {
        _ if is_assignment => assign(shell, text),
        "var" | "variable" => assign(shell, rest),
        "args" => running::set_arguments(&mut *shell.inferior()?, rest),
        "follow-fork-mode" if rest == "parent" || rest == "child" => {
            shell.inferior().map(|mut inferior| inferior.follows_child = rest == "child")
        }
        "env" | "environment" | "cwd" => {
            let mut inferior = shell.inferior()?;
            let launch = inferior.launch.as_mut().ok_or("this program was not started here")?;
            let (variable, value) = rest.split_once(['=', ' ']).unwrap_or((rest, ""));
            if name == "cwd" {
                launch.directory = Some(super::path(rest)?);
            } else {
                launch.environment.push((variable.into(), Some(value.trim_start_matches(['=', ' ']).into())));
            }
            inferior.has_new_launch = true;
            Ok(())
        }
        // Files of gdb's commands begin with these, which ask for what is always so here.
        "pagination" | "confirm" | "breakpoint" | "height" | "width" => Ok(()),
        _ => Err(format!("there is no setting `{text}`; see `help set`").into()),
    }
}

fn assign(shell: &Shell, text: &str) -> Result {
    let typed = text
        .strip_prefix('{')
        .and_then(|rest| rest.split_once('}'))
        .and_then(|(ty, rest)| Some((ty, rest.split_once('=')?)));
    evaluate(
        shell,
        &typed.map_or(text.into(), |(ty, (address, value))| format!("*({ty} *)({address}) = {value}")),
        |_| Ok(()),
    )
}

pub(super) fn display(shell: &Shell, text: &str) -> Result {
    if !text.is_empty() {
        shown(shell, text)?;
        let displays = &mut shell.cursor.borrow_mut().displays;
        displays.push((displays.last().map_or(1, |(last, _)| last + 1), text.into()));
    }
    show_displays(shell);
    Ok(())
}

pub(super) fn undisplay(shell: &Shell, text: &str) -> Result {
    let wanted = number(text, Some(0))?;
    shell.cursor.borrow_mut().displays.retain(|&(own, _)| wanted != 0 && own != wanted);
    Ok(())
}

/// Those that make no sense here are left out.
pub(super) fn show_displays(shell: &Shell) {
    let displays = shell.cursor.borrow().displays.clone();
    for (index, text) in
        displays.iter().filter(|_| shell.inferior().is_ok_and(|inferior| inferior.check_stopped().is_ok()))
    {
        shown(shell, text).into_iter().for_each(|(value, _)| shell.say(format!("{index}: {text} = {value}")));
    }
}

fn signature_of(target: &Target, name: &str) -> Option<String> {
    let module = target.executable()?;
    let entry = module.file_address(module.function_address(name)?);
    let function = module.debug_info()?.function_at(entry)?;
    let parameters = function.variables_at(entry).into_iter().filter(|variable| variable.is_parameter());
    let types: Vec<_> = parameters.map(|parameter| parameter.ty().name()).collect();
    Some(format!("{} ({})", function.return_type().name(), types.join(", ")))
}

pub(super) fn type_of(shell: &Shell, text: &str) -> Result {
    if let Some(signature) = signature_of(&shell.inferior()?.target, text) {
        shell.say(format!("type = {signature}"));
        return Ok(());
    }
    let describe = |term: Term| {
        let fields = term.layout().into_iter().map(|(offset, ty, name)| format!("\n  {offset:4}  {name}: {ty}"));
        format!("type = {}{}", term.type_name(), fields.collect::<String>())
    };
    let inferior = shell.inferior()?;
    let as_type = || {
        inferior
            .target
            .frames(inferior.thread(inferior.selected.thread).ok()?, 0)
            .next()?
            .type_called(text)
            .map(describe)
    };
    shell.say(
        inferior
            .look_at(inferior.selected, text, |term| Ok(describe(term)))
            .map(|(text, _)| text)
            .or_else(|error| as_type().ok_or(error))?,
    );
    Ok(())
}

/// A pointer or a number stands for itself, and anything larger for its place.
pub(super) fn address_of(shell: &Shell, text: &str) -> Result<u64> {
    evaluate(shell, text, |term| Ok(term.integer().or_else(|error| term.address().ok_or(error))?))
}

fn label(target: &Target, address: u64) -> String {
    target.formatted(Scalar::WORD, address, 'a')
}

fn instruction_line(target: &Target, found: &coroner_inspect::engine::Disassembled, pc: Option<u64>) -> String {
    let name = found
        .destination
        .map(|to| label(target, to))
        .and_then(|label| Some(format!("  <{}", label.split_once('<')?.1)));
    format!(
        "{} {}:\t{}{}",
        if pc == Some(found.address) { "=>" } else { "  " },
        label(target, found.address),
        found.text,
        name.unwrap_or_default()
    )
}

pub(super) fn memory(shell: &Shell, text: &str) -> Result {
    let (letters, expression) = split_format(text);
    let (digits, letters) =
        letters.split_at(letters.find(|next: char| !next.is_ascii_digit()).unwrap_or(letters.len()));
    let last = shell.cursor.borrow().examining;
    let count = number(digits, Some(last.filter(|_| text.is_empty()).map_or(1, |last| last.3)))?;
    if count > MAX_COUNT || !letters.chars().all(|letter| "xzotducafsibhwg".contains(letter)) {
        return Err("the format is not understood, or its count is beyond 65536; see `help x`".into());
    }
    let (sizes, formats): (Vec<_>, Vec<_>) = letters.chars().partition(|letter| "bhwg".contains(*letter));
    let format = formats.last().copied().or(last.map(|last| last.1)).unwrap_or('x');
    let mut address = if expression.trim().is_empty() {
        last.ok_or("an address is needed")?.0
    } else {
        address_of(shell, expression)?
    };
    let inferior = shell.inferior()?;
    let (target, pc) =
        (&inferior.target, inferior.with_frame(inferior.selected, |frame| Ok(frame.machine_frame().pc.address()))?);
    let unit = match (sizes.last(), format) {
        (Some(&unit), _) => unit,
        (_, 'c') => 'b',
        (_, 'a' | 'f') if target.arch().word_size() == 8 => 'g',
        _ => last.map_or('w', |last| last.2),
    };
    let size = 1u8 << "bhwg".find(unit).unwrap_or(2);
    let per_line = if "si".contains(format) { 1 } else { u64::from(16 / size).min(8) };
    for done in (0..count).step_by(per_line as usize).take_while(|_| !signals::is_cancelled()) {
        let unreadable = || format!("the memory at {address:#x} cannot be read");
        let (line, taken) = match format {
            'i' => target
                .disassemble(address)
                .next()
                .map(|found| (instruction_line(target, &found, Some(pc)), found.size))
                .ok_or_else(unreadable)?,
            's' => {
                let (bytes, is_whole) = target.read_string(address, 200).ok_or_else(unreadable)?;
                (
                    format!("{}:\t{}{}", label(target, address), quoted(&bytes, '"'), if is_whole { "" } else { "…" }),
                    bytes.len() as u64 + u64::from(is_whole),
                )
            }
            _ => {
                let bytes = inferior.read_memory(address, (per_line.min(count - done) * u64::from(size)) as usize)?;
                let scalar = if format == 'f' && size >= 4 { Scalar::Float(size) } else { Scalar::Unsigned(size) };
                let value = |bytes: &[u8]| {
                    scalar.decode(bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
                };
                let values: Vec<_> = bytes
                    .chunks_exact(size.into())
                    .map(|one| target.formatted(scalar, value(one), if format == 'x' { 'z' } else { format }))
                    .collect();
                values.first().ok_or_else(unreadable)?;
                (format!("{}:\t{}", label(target, address), values.join("\t")), values.len() as u64 * u64::from(size))
            }
        };
        shell.say(line);
        address = address.wrapping_add(taken);
    }
    shell.cursor.borrow_mut().examining = Some((address, format, unit, count));
    Ok(())
}

pub(super) fn list(shell: &Shell, text: &str) -> Result {
    let centred = |(path, line): (_, u32)| (path, line.saturating_sub(LISTED_LINES / 2).max(1));
    let (first, last) = text.split_once(',').map_or((text, None), |(first, last)| (first.trim(), Some(last.trim())));
    let next = shell.cursor.borrow().listing.clone();
    let (path, start) = match (first, next) {
        ("", Some(next)) => next,
        ("", None) => centred(current_line(&*shell.inferior()?)?),
        _ => {
            let (location, inferior) = (location(shell, first)?, shell.inferior()?);
            let line = if let Location::Line(_, line) = location { Some(line) } else { None };
            let probe = if let Location::Line(file, _) = &location {
                Location::Line(file.clone(), 1)
            } else {
                location.clone()
            };
            let sites = probe.sites(&inferior.target);
            let (_, path, own) = sites
                .into_iter()
                .find_map(|site| place_of(&inferior.target, site))
                .ok_or_else(|| format!("there is no source for {location}"))?;
            if last.is_some() { (path, line.unwrap_or(own)) } else { centred((path, line.unwrap_or(own))) }
        }
    };
    let end = number(last.unwrap_or_default(), Some(start.saturating_add(LISTED_LINES - 1)))?;
    let source =
        Source::open(path.clone()).ok_or_else(|| format!("{} was not found; see --source-map", path.display()))?;
    let lines: Vec<_> =
        (start..=end).map_while(|line| Some(format!("{line}\t{}", source.text_of_line(line)?))).collect();
    lines.first().ok_or_else(|| format!("{} has no line {start}", path.display()))?;
    shell.say(lines.join("\n"));
    shell.cursor.borrow_mut().listing = Some((path, end.saturating_add(1)));
    Ok(())
}

pub(super) fn disassemble(shell: &Shell, text: &str) -> Result {
    let text = split_format(text).1.trim();
    let (first, last) = text.split_once(',').map_or((text, None), |(first, last)| (first, Some(last.trim())));
    let start = address_of(shell, if first.is_empty() { "$pc" } else { first })?;
    let end = last
        .map(|last| {
            address_of(shell, last).map(|end| if last.starts_with('+') { start.saturating_add(end) } else { end })
        })
        .transpose()?;
    let inferior = shell.inferior()?;
    let (target, pc) =
        (&inferior.target, inferior.with_frame(inferior.selected, |frame| Ok(frame.machine_frame().pc.address())).ok());
    let ranges = end.map_or_else(|| target.code_around(start), |end| std::iter::once(start..end).collect());
    ranges.first().ok_or_else(|| format!("no function is known at {start:#x}; use `disassemble START,+SIZE`"))?;
    let (mut last_place, mut source) = (None, None::<Source>);
    for found in ranges.iter().flat_map(|range| {
        target.disassemble(range.start).take_while(|found| found.address < range.end && !signals::is_cancelled())
    }) {
        let place = place_of(target, Site { address: found.address, unentered: 0 });
        if let Some((name, path, line)) = place.as_ref().filter(|_| place != last_place) {
            source = source.filter(|source| source.path == *path).or_else(|| Source::open(path.clone()));
            shell.say(format!(
                "{}:{line}\t{}",
                name.display(),
                source.as_ref().and_then(|source| source.text_of_line(*line)).unwrap_or_default()
            ));
        }
        last_place = place;
        shell.say(instruction_line(target, &found, pc));
    }
    Ok(())
}

pub(super) fn report(shell: &Shell, text: &str) -> Result {
    let (format, file) = Some(super::table::split(text))
        .filter(|(format, rest)| ["text", "json", "html"].contains(format) && !rest.starts_with('.'))
        .unwrap_or(("text", text));
    let (mut inferior, mut bytes) = (shell.inferior()?, Vec::new());
    inferior.check_stopped()?;
    let is_in_handler = inferior.target.fault_handlers().contains(&inferior.target.threads()[0].pc);
    let report = is_in_handler
        .then(|| inferior.target.report_on_chip())
        .flatten()
        .unwrap_or_else(|| inferior.batched(|| Report::new(&inferior.target)));
    _ = match format {
        "json" => report.write_json(&mut bytes),
        "html" => report.write_html(&mut bytes),
        _ => report.write_text(&mut bytes, shell.is_colored && file.is_empty()),
    };
    if file.is_empty() {
        shell.write(&String::from_utf8_lossy(&bytes));
        return Ok(());
    }
    Ok(write_privately(&super::path(file)?, |mut file| file.write_all(&bytes))?)
}

pub(super) fn save(shell: &Shell, text: &str) -> Result {
    let inferior = shell.inferior()?;
    inferior.check_stopped()?;
    if inferior.target.arch() == coroner_inspect::Arch::Arm && inferior.is_alive() {
        return Err("a halted chip cannot be saved; `report json FILE` keeps what there is to say".into());
    }
    Ok(inferior.target.save(super::path(text)?, &DumpOptions::default())?)
}
