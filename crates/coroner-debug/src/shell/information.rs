//! `info`

use coroner_inspect::Arch;
use coroner_inspect::engine::{Scalar, Site, hex};

use super::describe::{frame_line, variable_lines};
use super::{Shell, breaking, examining, register_names, stack, targets};
use crate::Result;
use crate::extension::Host;

type Subject = (&'static str, fn(&Shell, &str) -> Result);

/// Of those that begin alike, the first is meant.
pub(super) const SUBJECTS: [Subject; 17] = [
    ("args", |shell, _| variables(shell, true)),
    ("all-registers", |shell, _| registers(shell, "").and_then(|()| vectors(shell, ""))),
    ("breakpoints", breaking::list),
    ("frame", frame),
    ("inferiors", targets::list),
    ("locals", |shell, _| variables(shell, false)),
    ("line", line),
    ("mappings", mappings),
    ("proc", mappings),
    ("registers", registers),
    ("stack", stack::backtrace),
    ("sharedlibrary", modules),
    ("symbol", line),
    ("threads", stack::list_threads),
    ("targets", targets::list),
    ("vector", vectors),
    ("watchpoints", breaking::list),
];

pub(super) fn show(shell: &Shell, text: &str) -> Result {
    let (name, rest) = super::table::split(text);
    let subject = SUBJECTS.iter().find(|(own, _)| !name.is_empty() && own.starts_with(&name.to_ascii_lowercase()));
    subject.ok_or_else(|| format!("`info` takes one of: {}", SUBJECTS.map(|(name, _)| name).join(", ")))?.1(shell, rest)
}

fn variables(shell: &Shell, parameters: bool) -> Result {
    let inferior = shell.inferior()?;
    shell.say(inferior.with_frame(inferior.selected, |frame| {
        frame.function().ok_or("this frame has no debug info")?;
        let none = if parameters { "No arguments." } else { "No locals." };
        Ok(Some(variable_lines(frame, parameters).join("\n")).filter(|all| !all.is_empty()).unwrap_or(none.into()))
    })?);
    Ok(())
}

fn frame(shell: &Shell, _: &str) -> Result {
    let inferior = shell.inferior()?;
    shell.say(inferior.with_frame(inferior.selected, |frame| {
        let (machine, line) = (frame.machine_frame(), frame_line(&inferior.target, frame, false));
        let back = inferior
            .target
            .caller_of(machine)
            .map(|caller| format!(", returns to {:#x}", caller.pc.address()))
            .unwrap_or_default();
        Ok(format!(
            "#{:<2} {line}\n    at {:#x}, frame at {:#x}, found by {}{back}",
            inferior.selected.index,
            machine.pc.address(),
            frame.base(),
            machine.found_by.name()
        ))
    })?);
    Ok(())
}

fn line(shell: &Shell, text: &str) -> Result {
    let as_address = examining::address_of(shell, if text.is_empty() { "$pc" } else { text.trim_start_matches('*') })
        .ok()
        .filter(|_| text.parse::<u32>().is_err());
    let location = as_address
        .map_or_else(|| breaking::location(shell, text), |address| Ok(crate::control::Location::Address(address)))?;
    let target = &shell.inferior()?.target;
    let sites: Vec<Site> = location.sites(target);
    sites.first().ok_or_else(|| format!("there is nothing at {location}"))?;
    for site in sites {
        let place = breaking::place_of(target, site)
            .map(|(name, _, line)| format!(" at {}:{line}", name.display()))
            .unwrap_or_default();
        let module = target.module_at(site.address).map(|module| format!(" in {}", module.name())).unwrap_or_default();
        shell.say(format!("{}{place}{module}", target.formatted(Scalar::WORD, site.address, 'a')));
    }
    Ok(())
}

fn show_register(shell: &Shell, name: &str) -> Result {
    let inferior = shell.inferior()?;
    let (text, _) = inferior.look_at(inferior.selected, &format!("${name}"), |term| {
        let views =
            term.children().into_iter().map(|(view, lanes)| format!("\n  {view:10} {lanes}")).collect::<String>();
        Ok(if term.number().is_ok() {
            format!("{name:8} {:18} {term}", term.formatted('x'))
        } else {
            format!("{name}{views}")
        })
    })?;
    shell.say(text);
    Ok(())
}

fn registers(shell: &Shell, text: &str) -> Result {
    shell.inferior()?.check_stopped()?;
    if text.is_empty() {
        // A caller's frame has only those that calls preserve.
        let arch = shell.inferior()?.target.arch();
        register_names(arch).into_iter().for_each(|name| _ = show_register(shell, name));
    }
    text.split_whitespace().try_for_each(|name| show_register(shell, name.trim_start_matches('$')))
}

fn vectors(shell: &Shell, _: &str) -> Result {
    let arch = shell.inferior()?.target.arch();
    let (prefix, count) = match arch {
        Arch::X86_64 if shell.capture(|| show_register(shell, "ymm0")).0.is_ok() => ("ymm", 16),
        Arch::X86_64 => ("xmm", 16),
        Arch::AArch64 => ("v", 32),
        Arch::RiscV64 => ("f", 32),
        _ => return Err("the floating-point registers of this architecture are not read".into()),
    };
    (0..count).try_for_each(|number| show_register(shell, &format!("{prefix}{number}")))
}

fn mappings(shell: &Shell, _: &str) -> Result {
    for (range, permissions, file) in shell.inferior()?.target.mappings() {
        shell.say(format!(
            "{:#14x} {:#14x} {:#10x} {permissions} {file}",
            range.start,
            range.end,
            range.end - range.start
        ));
    }
    Ok(())
}

fn modules(shell: &Shell, _: &str) -> Result {
    let target = &shell.inferior()?.target;
    for module in target.modules() {
        let symbols = module.debug_info().map_or("missing", |info| if info.has_dwarf() { "dwarf" } else { "symbols" });
        let (range, id) = (module.range(), module.build_id().map_or("-".into(), hex));
        shell.say(format!("{:#14x} {:#14x} {symbols:7} {id:.12} {}", range.start, range.end, module.path().display()));
    }
    target.warnings().iter().for_each(|warning| shell.say(format!("warning: {warning}")));
    Ok(())
}
