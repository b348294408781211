//! `coroner debug`: the prompt, and batches of commands.

use std::ffi::OsString;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use coroner_inspect::SearchPaths;
use nix::sys::termios::{SetArg, tcgetattr, tcsetattr};
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{CompletionType, Config, Editor, ExternalPrinter};

use super::{Shell, table};
use crate::backend::ptrace::Launch;
use crate::control::{Source, State};
use crate::{Result, signals};

const LOOK_UP: Duration = Duration::from_millis(20);

/// What to debug, and what to do first. At most one of the targets is given.
#[derive(Default)]
#[non_exhaustive]
pub struct DebugOptions {
    /// A program to start, and its arguments.
    pub command: Vec<OsString>,
    /// A process to attach to.
    pub pid: Option<u32>,
    /// Any dump.
    pub core: Option<PathBuf>,
    /// The address of a GDB server.
    pub gdb: Option<String>,
    /// The ticket of `coroner serve`.
    pub ticket: Option<PathBuf>,
    /// The address to use in place of the ticket's.
    pub via: Option<String>,
    /// A shell command that runs a server on its standard input and output.
    pub server_command: Option<String>,
    /// Where files are sought.
    pub search: SearchPaths,
    /// Rhai scripts to load.
    pub scripts: Vec<PathBuf>,
    /// Plug-ins to load.
    pub plugins: Vec<PathBuf>,
    /// Commands to run at the start.
    pub commands: Vec<String>,
    /// Whether to end after those.
    pub is_batch: bool,
    /// Whether the cause of a crash is shown in colour.
    pub is_colored: bool,
}

impl DebugOptions {
    fn source(&self) -> Option<Source> {
        let launch = (!self.command.is_empty())
            .then(|| Source::Launch(Launch { command: self.command.clone(), ..Launch::default() }));
        let ticket = self.ticket.clone().map(|ticket| Source::Ticket(ticket, self.via.clone()));
        let remote = self.gdb.clone().map(Source::Gdb).or(ticket).or(self.server_command.clone().map(Source::Command));
        launch.or(self.pid.map(Source::Attach)).or(self.core.clone().map(Source::Dump)).or(remote)
    }
}

/// Runs the debugger to its end. Returns whether all of `options.commands` have succeeded, or there was a prompt.
pub fn debug(options: &DebugOptions) -> Result<bool> {
    signals::catch();
    // When nobody reads any more, there is nothing left to do.
    let failure = std::rc::Rc::new(std::cell::Cell::new(None));
    let output = {
        let failure = failure.clone();
        move |text: &str| {
            if let Err(error) = io::stdout().write_all(text.as_bytes()).and_then(|()| io::stdout().flush()) {
                failure.set(Some(error).filter(|error| error.kind() != io::ErrorKind::BrokenPipe));
                signals::end();
            }
        }
    };
    let shell = Shell::new(options.search.clone(), Box::new(output), options.is_colored, false);
    options.scripts.iter().try_for_each(|path| shell.load_script(path))?;
    options.plugins.iter().try_for_each(|path| shell.load_plugin(path))?;
    options.source().map_or(Ok(()), |source| shell.open(source, options.search.clone()))?;
    let failures =
        options.commands.iter().take_while(|_| !signals::must_end()).filter(|command| !obey(&shell, command)).count();
    if !options.is_batch && !signals::must_end() {
        let settings = tcgetattr(io::stdin());
        converse(&shell, options.search.cache.as_ref().map(|cache| cache.join("history")))?;
        // The prompt may still be waiting, with the terminal set up for that.
        _ = settings.and_then(|settings| tcsetattr(io::stdin(), SetArg::TCSANOW, &settings));
    }
    failure
        .take()
        .map_or(Ok(failures == 0 || !options.is_batch), |error| Err(crate::Error::of("standard output", error)))
}

fn obey(shell: &Shell, line: &str) -> bool {
    signals::take_interrupt();
    // What has happened in the background comes first.
    let caught_up = shell.attend(Duration::ZERO, |_| false).map(drop);
    caught_up
        .and_then(|()| shell.execute(line))
        .inspect_err(|error| _ = writeln!(io::stderr(), "error: {error}"))
        .is_ok()
}

enum Input {
    Line(String),
    Complete(String, Sender<(usize, Vec<String>)>),
}

struct Completer(Sender<Input>);

impl rustyline::completion::Completer for Completer {
    type Candidate = String;

    fn complete(&self, line: &str, position: usize, _: &rustyline::Context) -> rustyline::Result<(usize, Vec<String>)> {
        let (sender, answer) = mpsc::channel();
        _ = self.0.send(Input::Complete(line[..position].into(), sender));
        Ok(answer.recv().unwrap_or_default())
    }
}

impl rustyline::hint::Hinter for Completer {
    type Hint = String;
}
impl rustyline::highlight::Highlighter for Completer {}
impl rustyline::validate::Validator for Completer {}
impl rustyline::Helper for Completer {}

/// Reads a line each time that it is `asked`, in a thread of its own, since programs may run meanwhile.
fn prompt(
    mut editor: Editor<Completer, FileHistory>,
    history: Option<PathBuf>,
    asked: Receiver<()>,
    inputs: Sender<Input>,
) {
    _ = history.as_ref().map(|path| path.parent().map(std::fs::create_dir_all).map(|_| editor.load_history(path)));
    while asked.recv().is_ok() {
        let mut attempts = std::iter::repeat_with(|| editor.readline("(coroner) "));
        let line = attempts
            .find(|line| !matches!(line, Err(ReadlineError::Interrupted)))
            .and_then(Result::ok)
            .unwrap_or("quit".into());
        if let Some(path) = history.as_ref().filter(|_| line != "quit") {
            _ = editor.add_history_entry(&line).and_then(|_| editor.append_history(path));
        }
        _ = inputs.send(Input::Line(line));
    }
}

fn converse(shell: &Shell, history: Option<PathBuf>) -> Result {
    let ((ask, asked), (sender, inputs), is_terminal) = (mpsc::channel(), mpsc::channel(), io::stdin().is_terminal());
    let config =
        Config::builder().completion_type(CompletionType::List).max_history_size(1000).map(|builder| builder.build());
    let mut editor = config.and_then(Editor::with_config).map_err(|error| format!("the terminal: {error}"))?;
    editor.set_helper(Some(Completer(sender.clone())));
    let is_any_running =
        || shell.session().is_ok_and(|session| session.targets.iter().any(|target| target.state == State::Running));
    let mut printer = editor.create_external_printer().ok();
    std::thread::spawn(move || prompt(editor, history.filter(|_| is_terminal), asked, sender));
    let mut repetition = String::new();
    _ = ask.send(());
    while !signals::must_end() {
        match inputs.recv_timeout(if is_any_running() { Duration::ZERO } else { LOOK_UP }) {
            Ok(Input::Complete(line, answer)) => _ = answer.send(shell.complete(&line)),
            Ok(Input::Line(line)) => {
                let line = if line.trim().is_empty() && is_terminal { repetition } else { line };
                repetition = table::repetition(&line);
                obey(shell, &line);
                _ = (!signals::must_end()).then(|| ask.send(()));
            }
            Err(RecvTimeoutError::Timeout) => {
                let (_, news) = shell.capture(|| {
                    shell.attend(LOOK_UP, |_| false)?.1.iter().try_for_each(|wish| shell.in_background(wish))
                });
                if !news.is_empty() && printer.as_mut().is_none_or(|printer| printer.print(news.clone()).is_err()) {
                    shell.write(&news);
                }
            }
            Err(RecvTimeoutError::Disconnected) => break,
        }
    }
    Ok(())
}
