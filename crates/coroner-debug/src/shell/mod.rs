//! The commands, for the terminal, for an editor's console and for extensions.

mod breaking;
mod describe;
mod examining;
mod extending;
mod information;
mod running;
mod stack;
mod table;
mod targets;
mod terminal;

use std::cell::{Cell, RefCell, RefMut};
use std::path::PathBuf;
use std::rc::{Rc, Weak};

pub(crate) use breaking::{main_name, place_of};
use coroner_inspect::SearchPaths;
use coroner_inspect::engine::printable;
pub(crate) use describe::{function_name, register_names};
pub(crate) use stack::numbered_frames;
pub use terminal::{DebugOptions, debug};

use crate::Result;
use crate::control::{Inferior, Session};
use crate::extension::{Host, Plugin, Scripts};

/// Commands can run scripts, which run commands.
const MAX_NESTING: usize = 16;

/// Where commands that go on from the last one go on.
#[derive(Default)]
struct Cursor {
    /// The file and the next line of `list`.
    listing: Option<(PathBuf, u32)>,
    /// The next address of `x`, its letters for the format and the size, and its count.
    examining: Option<(u64, char, char, u64)>,
    /// How many values have been printed.
    printed: usize,
    displays: Vec<(usize, String)>,
}

pub(crate) struct Shell {
    session: RefCell<Session>,
    search: SearchPaths,
    scripts: Rc<Scripts>,
    plugins: RefCell<Vec<Rc<Plugin>>>,
    this: Weak<Self>,
    output: Box<dyn Fn(&str)>,
    /// While there are any, output goes to the last.
    captures: RefCell<Vec<String>>,
    is_colored: bool,
    /// Commands that resume a program return at once.
    is_asynchronous: bool,
    /// The same, for one command.
    is_in_background: Cell<bool>,
    cursor: RefCell<Cursor>,
    nesting: Cell<usize>,
    /// While hooks run: the command with which one of them has resumed the program, for afterwards.
    deferred: RefCell<Option<Option<String>>>,
}

impl Shell {
    pub fn new(search: SearchPaths, output: Box<dyn Fn(&str)>, is_colored: bool, is_asynchronous: bool) -> Rc<Self> {
        Rc::new_cyclic(|this: &Weak<Self>| {
            let (scripts, mut session) = (Scripts::new(Some(this.clone())), Session::default());
            session.shared.visualizer = Some(scripts.visualizer());
            let (plugins, captures, is_in_background, cursor, nesting, deferred) = Default::default();
            let (session, this) = (session.into(), this.clone());
            Self {
                session,
                search,
                scripts,
                plugins,
                this,
                output,
                captures,
                is_colored,
                is_asynchronous,
                is_in_background,
                cursor,
                nesting,
                deferred,
            }
        })
    }

    pub fn session(&self) -> Result<RefMut<'_, Session>> {
        self.session.try_borrow_mut().map_err(|_| "a visualizer can only look at the value that it is given".into())
    }

    /// `text` must be safe for a terminal.
    fn write(&self, text: &str) {
        match self.captures.borrow_mut().last_mut() {
            Some(capture) => capture.push_str(text),
            None => (self.output)(text),
        }
    }

    /// Writes lines.
    pub fn say(&self, text: impl AsRef<str>) {
        let safe = |line: &str| line.split('\t').map(printable).collect::<Vec<_>>().join("\t") + "\n";
        self.write(&text.as_ref().lines().map(safe).collect::<String>());
    }

    pub fn capture<T>(&self, work: impl FnOnce() -> T) -> (T, String) {
        self.captures.borrow_mut().push(String::new());
        (work(), self.captures.borrow_mut().pop().unwrap_or_default())
    }

    pub fn execute(&self, line: &str) -> Result {
        let line = line.trim_start_matches('\u{feff}').trim();
        if line.is_empty() || line.starts_with('#') {
            return Ok(());
        }
        if self.nesting.get() >= MAX_NESTING {
            return Err(format!("commands are nested more than {MAX_NESTING} deep").into());
        }
        self.nesting.set(self.nesting.get() + 1);
        let result = self.dispatch(line);
        self.nesting.set(self.nesting.get() - 1);
        self.tell_notes();
        result
    }

    pub fn is_command(&self, line: &str) -> bool {
        let (name, _) = table::split(line.trim());
        let of_plugin = self.plugins.borrow().iter().any(|plugin| plugin.commands.iter().any(|own| own == name));
        table::find(name).is_ok() || of_plugin || self.scripts.commands().iter().any(|(own, _)| own == name)
    }

    fn dispatch(&self, line: &str) -> Result {
        let (name, arguments) = table::split(line);
        let plugin = self.plugins.borrow().iter().find(|plugin| plugin.commands.iter().any(|own| own == name)).cloned();
        if let Some(result) =
            self.scripts.command(name, arguments).or_else(|| Some(plugin?.command(name, arguments).map(Some)))
        {
            return result.map(|text| self.say(text.unwrap_or_default()));
        }
        let command = table::find(name)?;
        if let Some(deferred) = self.deferred.borrow_mut().as_mut().filter(|_| command.resumes) {
            *deferred = Some(line.into());
            return Ok(());
        }
        (command.run)(self, arguments)
    }

    pub fn tell_notes(&self) {
        let notes: Vec<_> = self
            .session()
            .iter_mut()
            .flat_map(|session| &mut session.targets)
            .flat_map(|target| std::mem::take(&mut target.notes))
            .collect();
        notes.iter().for_each(|note| self.say(note));
    }
}

impl Host for Shell {
    fn output_of(&self, command: &str) -> Result<String> {
        let (result, output) = self.capture(|| self.execute(command));
        result.map(|()| output)
    }

    fn print(&self, text: &str) {
        self.say(if text.is_empty() { "\n" } else { text });
    }

    fn inferior(&self) -> Result<RefMut<'_, Inferior>> {
        let mut session = self.session()?;
        session.current()?;
        RefMut::filter_map(session, |session| session.current().ok()).map_err(|_| "there is no target".into())
    }
}

/// `text` as a count, or `default` if it is empty.
fn number<T: std::str::FromStr>(text: &str, default: Option<T>) -> Result<T> {
    let lacking = || if text.is_empty() { "a number is needed".into() } else { format!("`{text}` is not a number") };
    if text.is_empty() { default } else { text.parse().ok() }.ok_or_else(|| lacking().into())
}

fn words(text: &str) -> Result<Vec<String>> {
    shlex::split(text).ok_or_else(|| "a quote is not closed".into())
}

/// One argument, which may be quoted, or have spaces without that.
fn path(text: &str) -> Result<PathBuf> {
    match &words(text).unwrap_or(vec![text.into()])[..] {
        [] => Err("a file is needed".into()),
        [only] => Ok(only.into()),
        _ => Ok(text.into()),
    }
}
