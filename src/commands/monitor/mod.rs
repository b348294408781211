//! `coroner monitor`

mod keyboard;
mod link;
mod screen;

use std::collections::VecDeque;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use clap::Args;
use coroner_core::serial::{BEGIN, END};
use coroner_inspect::{Report, Result, SearchPaths, Target};
use screen::Screen;

use crate::arguments::{DumpArguments, FINDING, FindArguments};
use crate::output;

/// After this much silence, a dump is taken to be cut short.
const PATIENCE: Duration = Duration::from_secs(3);
const MAX_RECENT_LINES: usize = 1000;
const MAX_DUMP_SIZE: usize = 1 << 20;

#[derive(Args)]
pub struct MonitorArguments {
    /// A serial device, tcp:HOST:PORT, or - for standard input
    #[arg(long)]
    port: String,
    /// The speed of a serial device
    #[arg(long, default_value_t = 115_200, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    baud: u32,
    /// Also append all that is shown to this file
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    #[command(flatten)]
    dump: DumpArguments,
    /// The firmware, which is read anew for each dump
    #[arg(long, visible_alias = "exe", value_name = "FILE", help_heading = FINDING)]
    elf: Option<PathBuf>,
    #[command(flatten)]
    find: FindArguments,
}

enum Event {
    /// With the way to the board.
    Connected(Box<dyn Write + Send>),
    Received(Vec<u8>),
    /// The text says why there is no connection.
    Waiting(String),
    Typed(Vec<u8>),
    Quit,
}

struct Session<'a> {
    screen: Screen,
    search: SearchPaths,
    name: &'a Path,
    saving: &'a DumpArguments,
    count: usize,
    /// The lines of the dump that is arriving.
    dump: Option<String>,
    /// The last lines outside a dump, in case they turn out to be one whose first line was damaged.
    recent: VecDeque<String>,
}

pub fn execute(arguments: MonitorArguments) -> Result<()> {
    arguments.log.iter().try_for_each(|log| output::refuse_to_overwrite(log, &arguments.elf))?;
    let (search, screen) = (arguments.find.into_search_paths(arguments.elf)?, Screen::new(arguments.log)?);
    let mut session = Session {
        screen,
        search,
        name: Path::new(&arguments.port),
        saving: &arguments.dump,
        count: 0,
        dump: None,
        recent: VecDeque::new(),
    };
    let (sender, events) = mpsc::sync_channel(64);
    let _keyboard = (arguments.port != "-").then(|| keyboard::listen(sender.clone()));
    link::listen(arguments.port.clone(), arguments.baud, sender);
    let mut board: Option<Box<dyn Write + Send>> = None;
    loop {
        match events.recv_timeout(PATIENCE) {
            Ok(Event::Connected(writer)) => {
                board = Some(writer);
                session.screen.say(&format!("connected to {}; Ctrl-C ends", arguments.port))?;
            }
            Ok(Event::Received(bytes)) => session.receive(&bytes)?,
            // The reader is the one to notice that the board has gone.
            Ok(Event::Typed(keys)) => _ = board.as_mut().map(|board| board.write_all(&keys)),
            Ok(Event::Waiting(reason)) => {
                board = None;
                session.report()?;
                session.screen.say(&format!("waiting for {}: {reason}", arguments.port))?;
            }
            Err(RecvTimeoutError::Timeout) => session.report()?,
            Ok(Event::Quit) | Err(RecvTimeoutError::Disconnected) => {
                session.receive(if session.screen.is_in_line() { b"\n" } else { b"" })?;
                return session.report();
            }
        }
    }
}

impl Session<'_> {
    fn receive(&mut self, bytes: &[u8]) -> Result<()> {
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            let Some(line) = self.screen.show(piece, self.dump.is_some())? else { continue };
            if line.contains(BEGIN) {
                self.report()?;
                self.dump = Some(String::new());
                self.recent.clear();
            } else if self.dump.is_none() && line.contains(END) {
                self.dump = Some(self.recent.drain(..).map(|line| line + "\n").collect());
            }
            if let Some(dump) = &mut self.dump {
                dump.extend([&line, "\n"]);
                if line.contains(END) || dump.len() > MAX_DUMP_SIZE {
                    self.report()?;
                }
            } else {
                self.recent.drain(..usize::from(self.recent.len() == MAX_RECENT_LINES));
                self.recent.push_back(line);
            }
        }
        Ok(())
    }

    /// Reports on the dump so far, if there is one.
    fn report(&mut self) -> Result<()> {
        let Some(dump) = self.dump.take() else { return Ok(()) };
        match Target::from_log(dump.as_bytes(), self.name, &self.search) {
            Ok(target) => {
                self.screen.report(&Report::new(&target))?;
                self.count += 1;
                match self.saving.save(&target, self.count) {
                    Ok(path) => path.map_or(Ok(()), |path| self.screen.say(&format!("saved in {}", path.display()))),
                    Err(error) => self.screen.say(&format!("no dump was saved: {error}")),
                }
            }
            Err(error) => self.screen.say(&error.to_string()),
        }
    }
}
