//! The commands that load and run scripts, plug-ins and files of commands.

use std::path::Path;
use std::rc::Rc;

use coroner_inspect::engine::read_saved;

use super::{Shell, path, table, words};
use crate::extension::{Host, Plugin};
use crate::{Error, Result, signals};

const MAX_FILE_SIZE: u64 = 16 << 20;

impl Shell {
    pub fn load_script(&self, path: &Path) -> Result {
        self.scripts.load(path)
    }

    pub fn load_plugin(&self, path: &Path) -> Result {
        let mut plugin = Plugin::load(path, self.this.clone())?;
        if self.plugins.borrow().iter().any(|other| other.name == plugin.name) {
            return Err(format!("{}: a plug-in called {} is loaded already", path.display(), plugin.name).into());
        }
        plugin.initialize();
        self.plugins.borrow_mut().push(Rc::new(plugin));
        Ok(())
    }

    /// It ends at the first command that fails.
    pub(super) fn source(&self, path: &Path) -> Result {
        let text = read_saved(path, MAX_FILE_SIZE).map_err(|error| Error::of(path.display(), error))?;
        let text = String::from_utf8_lossy(&text);
        let mut lines = text.lines().zip(1..).take_while(|_| !signals::is_cancelled());
        lines.try_for_each(|(line, number)| {
            self.execute(line).map_err(|error| format!("{}:{number}: {error}", path.display()).into())
        })
    }
}

pub(super) fn script(shell: &Shell, text: &str) -> Result {
    let value = match table::split(text) {
        ("load", file) => shell.load_script(&path(file)?).map(|()| None)?,
        ("eval", code) => shell.scripts.evaluate(code)?,
        ("call", rest) => shell.scripts.call(table::split(rest).0, words(table::split(rest).1)?)?,
        ("show", rest) => {
            let (name, expression) = rest.rsplit_once(' ').ok_or("a type and an expression are needed")?;
            let inferior = shell.inferior()?;
            let (shown, _) =
                inferior.look_at(inferior.selected, expression, |term| Ok(shell.scripts.show_as(name, &term)))?;
            Some(shown.ok_or_else(|| format!("there is no visualizer for `{name}`"))?)
        }
        _ => return Err("`script` takes load, eval, call or show".into()),
    };
    shell.say(value.unwrap_or_default());
    Ok(())
}

pub(super) fn plugin(shell: &Shell, text: &str) -> Result {
    shell.load_plugin(&path(text.strip_prefix("load ").ok_or("`plugin` takes load and a file")?)?)
}
