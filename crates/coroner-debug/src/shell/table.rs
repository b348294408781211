//! The names of the commands, their help, and completion.

use super::{Shell, breaking, examining, extending, information, running, stack, targets};
use crate::Result;
use crate::backend::TrapKind;
use crate::control::Motion;
use crate::extension::Host;

pub(super) struct Command {
    /// The first is the full name.
    names: &'static str,
    arguments: &'static str,
    help: &'static str,
    pub run: fn(&Shell, &str) -> Result,
    pub resumes: bool,
    /// An empty line runs it again, without its arguments unless it resumes the program.
    repeats: bool,
}

const fn plain(
    names: &'static str,
    arguments: &'static str,
    help: &'static str,
    run: fn(&Shell, &str) -> Result,
) -> Command {
    Command { names, arguments, help, run, resumes: false, repeats: false }
}

const fn moving(
    names: &'static str,
    arguments: &'static str,
    help: &'static str,
    run: fn(&Shell, &str) -> Result,
) -> Command {
    Command { resumes: true, repeats: true, ..plain(names, arguments, help, run) }
}

const fn repeating(command: Command) -> Command {
    Command { repeats: true, ..command }
}

const fn once(command: Command) -> Command {
    Command { repeats: false, ..command }
}

const BREAK: &str = "[LOCATION] [thread N] [if CONDITION]";
const WATCH: &str = "EXPRESSION [thread N] [if CONDITION]";

#[rustfmt::skip]
static GROUPS: &[(&str, &[Command])] = &[
    ("Running", &[
        once(moving("run r", "[ARGUMENTS] [< FILE] [> FILE]", "Start the program, or start it again.", running::run)),
        once(moving("start", "[ARGUMENTS]", "Run to the start of main.", running::start)),
        moving("continue c cont", "[N] [&]", "Go on. With N, pass this breakpoint N-1 more times. With &, in the background.", running::resume),
        moving("next n", "[N]", "Run to the next line, over calls.", |shell, text| running::step(shell, text, Motion::Line { enters_calls: false })),
        moving("step s", "[N]", "Run to the next line, into calls.", |shell, text| running::step(shell, text, Motion::Line { enters_calls: true })),
        moving("nexti ni", "[N]", "Run one instruction, over calls.", |shell, text| running::step(shell, text, Motion::Instruction { enters_calls: false })),
        moving("stepi si", "[N]", "Run one instruction.", |shell, text| running::step(shell, text, Motion::Instruction { enters_calls: true })),
        moving("finish fin", "", "Run until the selected frame returns, and show its result.", |shell, text| running::step(shell, text, Motion::Out)),
        moving("until u advance", "[LOCATION]", "Run to a location, or out of the frame. Alone, to a later line.", running::until),
        plain("interrupt", "", "Pause a program that runs in the background.", running::interrupt),
        plain("wait", "", "Wait until a program that runs in the background stops.", running::wait),
        plain("handle", "SIGNAL stop|nostop|pass|nopass…", "Say whether a signal stops the program, and whether the program gets it.", running::handle),
        plain("kill k", "", "End the program.", |shell, _| targets::release(shell, crate::backend::Release::Kill)),
        plain("detach", "", "Let the program go on without the debugger.", |shell, _| targets::release(shell, crate::backend::Release::Detach)),
        plain("quit q exit", "", "Leave. A program that was started here is killed, and any other is let go.", |_, _| { crate::signals::end(); Ok(()) }),
    ]),
    ("Breakpoints", &[
        plain("break b br", BREAK, "Stop at FUNCTION, FILE:LINE, FILE:FUNCTION, LINE, +LINES or *ADDRESS.", |shell, text| breaking::set(shell, text, false, false)),
        plain("tbreak tb", BREAK, "The same, for one stop.", |shell, text| breaking::set(shell, text, true, false)),
        plain("hbreak hb", BREAK, "The same, with a debug register.", |shell, text| breaking::set(shell, text, false, true)),
        plain("logpoint", "LOCATION MESSAGE", "Do not stop, but print the message, with each {EXPRESSION} replaced.", breaking::log),
        plain("dprintf", "LOCATION,\"FORMAT\",EXPRESSION…", "The same, in the manner of printf.", breaking::dprintf),
        plain("catch", "throw|catch|panic", "Stop at an exception of C++, or a panic of Rust.", breaking::catch),
        plain("watch", WATCH, "Stop when the memory that the expression now stands for changes.", |shell, text| breaking::watch(shell, text, TrapKind::Write)),
        plain("rwatch", WATCH, "Stop when it is read.", |shell, text| breaking::watch(shell, text, TrapKind::Read)),
        plain("awatch", WATCH, "Stop when it is read or written.", |shell, text| breaking::watch(shell, text, TrapKind::Access)),
        plain("condition cond", "N [CONDITION]", "Set or remove the condition of a breakpoint.", breaking::condition),
        plain("ignore", "N COUNT", "Pass a breakpoint so many times.", breaking::ignore),
        plain("delete d", "[N…]", "Remove breakpoints, or all.", breaking::delete),
        plain("clear", "[LOCATION]", "Remove the breakpoints at a location.", breaking::clear),
        plain("disable dis", "[N…]", "Switch breakpoints off.", |shell, text| breaking::enable(shell, text, false)),
        plain("enable en", "[N…]", "Switch them on again.", |shell, text| breaking::enable(shell, text, true)),
    ]),
    ("Looking", &[
        plain("backtrace bt where", "[full] [N|-N]", "Show the calls, with their locals if full; only the first or last N.", stack::backtrace),
        plain("frame f", "[N]", "Select a frame, and show it.", stack::frame),
        repeating(plain("up", "[N]", "Select the caller.", |shell, text| stack::shift(shell, text, 1))),
        repeating(plain("down do", "[N]", "Select the callee.", |shell, text| stack::shift(shell, text, -1))),
        plain("thread t", "[N | apply all COMMAND]", "Select a thread, or run a command in each.", stack::thread),
        plain("print p", "[/x|z|o|t|d|u|c|a|s] EXPRESSION", "Show a value. $N is an earlier one, and P@N is N values from P on.", examining::print),
        plain("set", "[var] ASSIGNMENT | {TYPE}ADDRESS = VALUE | SETTING", "Change a value; or the setting args, environment, cwd or follow-fork-mode.", examining::set),
        plain("display", "[EXPRESSION]", "Show a value at each stop.", examining::display),
        plain("undisplay", "[N]", "Do so no longer.", examining::undisplay),
        plain("ptype whatis", "EXPRESSION | TYPE", "Show a type, with its fields.", examining::type_of),
        repeating(plain("x", "[/COUNT x|z|o|t|d|u|c|a|f|s|i b|h|w|g] ADDRESS", "Show memory, in a format and a size.", examining::memory)),
        repeating(plain("list l", "[LOCATION]", "Show the source.", examining::list)),
        plain("disassemble disas", "[ADDRESS[,END|,+SIZE]]", "Show a function's instructions, with their source.", examining::disassemble),
        plain("info i", "SUBJECT", "Show args, breakpoints, frame, line, locals, mappings, registers, sharedlibrary, symbol, targets, threads or vector.", information::show),
        plain("report", "[json|html] [FILE]", "Write the whole report of this stop.", examining::report),
        plain("save gcore", "FILE", "Save a dump.", examining::save),
    ]),
    ("Targets", &[
        plain("target", "N | run PROGRAM… | pid N | core FILE | remote ADDRESS [PROGRAM] | connect TICKET [PROGRAM]", "Select a target, or add one.", targets::target),
        plain("attach", "PID", "Add a running process.", |shell, text| targets::target(shell, &format!("pid {text}"))),
        plain("sync", "N… | step | next | stepi | nexti", "Make targets run and halt together, or step all of the selected one's group.", targets::sync),
        plain("unsync", "", "Take the selected target out of its group.", targets::unsync),
        plain("monitor", "COMMAND", "Pass a command to a GDB server.", |shell, text| { let answer = shell.inferior()?.monitor(text)?; shell.say(answer); Ok(()) }),
    ]),
    ("Extension", &[
        plain("script", "load FILE | eval CODE | call FUNCTION [ARGUMENT…] | show TYPE EXPRESSION", "Run Rhai code, or show a value with the visualizer of a type.", extending::script),
        plain("plugin", "load FILE", "Load a plug-in.", extending::plugin),
        plain("source", "FILE", "Run the commands in a file.", |shell, text| shell.source(&super::path(text)?)),
        plain("echo", "TEXT", "Print text.", |shell, text| { shell.print(&text.replace("\\n", "\n")); Ok(()) }),
        plain("help h", "[COMMAND]", "Show this, or how a command is used.", help),
    ]),
];

fn all() -> impl Iterator<Item = &'static Command> {
    GROUPS.iter().flat_map(|(_, commands)| *commands)
}

impl Command {
    fn name(&self) -> &'static str {
        self.names.split(' ').next().unwrap_or_default()
    }
}

/// A name ends at a space, or at the `/` of a format.
pub(super) fn split(line: &str) -> (&str, &str) {
    let (name, rest) =
        line.split_at(line.find(|next: char| !next.is_alphanumeric() && !"_-".contains(next)).unwrap_or(line.len()));
    (name, rest.trim())
}

/// By any of its names, or by a start that only it has.
pub(super) fn find(name: &str) -> Result<&'static Command> {
    let name = name.to_ascii_lowercase();
    let exact = all().find(|command| command.names.split(' ').any(|own| own == name));
    let similar: Vec<_> = all()
        .filter(|command| !name.is_empty() && command.names.split(' ').any(|own| own.starts_with(&name)))
        .collect();
    match (exact, &similar[..]) {
        (Some(command), _) | (_, &[command]) => Ok(command),
        (_, []) => Err(format!("there is no command `{name}`; see `help`").into()),
        _ => Err(format!(
            "`{name}` may mean {}",
            similar.iter().map(|command| command.name()).collect::<Vec<_>>().join(", ")
        )
        .into()),
    }
}

/// What an empty line after `line` runs.
pub(super) fn repetition(line: &str) -> String {
    let (name, _) = split(line.trim());
    find(name)
        .ok()
        .filter(|command| command.repeats)
        .map_or("", |command| if command.resumes { line } else { name })
        .into()
}

fn help(shell: &Shell, topic: &str) -> Result {
    let plugins = shell.plugins.borrow();
    let of_plugins = plugins.iter().flat_map(|plugin| {
        plugin.commands.iter().map(|name| (name.clone(), format!("Of the plug-in {}.", plugin.name)))
    });
    let added: Vec<_> = shell.scripts.commands().into_iter().chain(of_plugins).collect();
    if let Some((_, help)) = added.iter().find(|(name, _)| name == topic) {
        shell.say(help);
    } else if !topic.is_empty() {
        let command = find(split(topic).0)?;
        shell.say(format!("{} {}\n  {}", command.name(), command.arguments, command.help));
        command.names.split_once(' ').into_iter().for_each(|(_, others)| shell.say(format!("  Also: {others}")));
    } else {
        for (title, commands) in GROUPS {
            shell.say(title);
            commands.iter().for_each(|command| shell.say(format!("  {:12} {}", command.name(), command.help)));
        }
        added.iter().for_each(|(name, help)| shell.say(format!("  {name:12} {help}")));
    }
    Ok(())
}

impl Shell {
    /// Where the last word of `line` starts, and what it may become.
    pub fn complete(&self, line: &str) -> (usize, Vec<String>) {
        const MAX_CANDIDATES: usize = 500;
        let start = line.trim_end_matches(|next: char| next.is_alphanumeric() || "_:$".contains(next)).len();
        let (before, word) = line.split_at(start);
        let mut candidates: Vec<String> = match find(split(before.trim()).0).map(Command::name) {
            Ok("info") => information::SUBJECTS.iter().map(|(name, _)| name.to_string()).collect(),
            Ok("help") | Err(_) => all()
                .map(|command| command.name().to_owned())
                .chain(self.scripts.commands().into_iter().map(|(name, _)| name))
                .collect(),
            Ok(_) => self.names_after(before, word).unwrap_or_default(),
        };
        candidates.retain(|candidate| candidate.starts_with(word));
        candidates.sort();
        candidates.dedup();
        candidates.truncate(MAX_CANDIDATES);
        (start, candidates)
    }

    fn names_after(&self, before: &str, word: &str) -> Result<Vec<String>> {
        let inferior = self.inferior()?;
        if let Some(object) = before.strip_suffix('.').or_else(|| before.strip_suffix("->")) {
            let object = object.rsplit([' ', '(', '*', '&', '=']).next().unwrap_or_default();
            return Ok(inferior
                .look_at(inferior.selected, object, |term| {
                    Ok(term.layout().into_iter().map(|(.., name)| name).collect())
                })?
                .0);
        }
        let locals = inferior.with_frame(inferior.selected, |frame| {
            Ok(frame.shown_variables().iter().map(|variable| variable.name()).collect::<Vec<_>>())
        });
        let symbols = inferior
            .target
            .modules()
            .iter()
            .filter(|module| !word.is_empty() && !module.is_loader())
            .flat_map(|module| module.names_from(word));
        let registers = super::register_names(inferior.target.arch())
            .into_iter()
            .map(|name| format!("${name}"))
            .filter(|_| !word.is_empty());
        Ok(locals.unwrap_or_default().into_iter().chain(symbols).chain(registers).collect())
    }
}
