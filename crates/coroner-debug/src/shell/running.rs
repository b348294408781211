//! The commands that let a program run, and the wait for its stop.

use std::fs::File;
use std::sync::Arc;
use std::time::Duration;

use coroner_inspect::Signal;

use super::{Shell, breaking, examining, number, words};
use crate::control::{Motion, Reason, State, Stop};
use crate::extension::Host;
use crate::{Error, Result, signals};

const LOOK_UP: Duration = Duration::from_millis(20);

impl Shell {
    /// Tells of the stops that come within `timeout`. Returns them, and what hooks want done next.
    pub(super) fn attend(
        &self,
        timeout: Duration,
        is_quiet: impl Fn(&Stop) -> bool,
    ) -> Result<(Vec<Stop>, Vec<String>)> {
        let stops = self.session()?.poll(timeout);
        self.tell_notes();
        let mut wishes = Vec::new();
        for stop in stops.iter().filter(|stop| !is_quiet(stop)) {
            self.announce(stop)?;
            self.cursor.borrow_mut().listing = None;
            if self.session()?.selected == stop.target {
                examining::show_displays(self);
            }
            wishes.extend(self.run_hooks(stop));
        }
        Ok((stops, wishes))
    }

    /// Waits until none of `group` runs. Returns whether that is because of the end of a step.
    pub(super) fn await_stop(&self, group: &[u32], is_quiet: bool) -> Result<bool> {
        let (mut has_stepped, mut is_first) = (true, true);
        while !self.is_asynchronous && !signals::must_end() && self.session()?.is_running(group) {
            if signals::take_interrupt() {
                self.session()?
                    .targets
                    .iter_mut()
                    .filter(|target| group.contains(&target.number))
                    .try_for_each(|target| target.pause())?;
            }
            let (stops, wishes) = self.attend(LOOK_UP, |stop| is_quiet && matches!(stop.reason, Reason::Step(_)))?;
            for stop in stops.iter().filter(|stop| group.contains(&stop.target)) {
                // Those that are only halted with it are no news.
                let has_ended = matches!(stop.reason, Reason::Exited(_) | Reason::Killed(_) | Reason::Lost(_));
                if !has_ended
                    && std::mem::take(&mut is_first)
                    && !matches!(stop.reason, Reason::Step(_) | Reason::Paused)
                {
                    self.session()?.selected = stop.target;
                }
                has_stepped &= matches!(stop.reason, Reason::Step(_))
                    || (matches!(stop.reason, Reason::Paused) && stop.target != self.session()?.selected);
            }
            for wish in wishes.iter().filter(|_| !signals::is_cancelled()) {
                (has_stepped, is_first) = (false, true);
                self.in_background(wish)?;
            }
        }
        Ok(has_stepped && !self.is_asynchronous && !signals::is_cancelled())
    }

    /// A hook that goes on at each stop must not nest ever deeper.
    pub(super) fn in_background(&self, command: &str) -> Result {
        self.is_in_background.set(true);
        let result = self.execute(command);
        self.is_in_background.set(false);
        result
    }

    pub(super) fn go(&self, motion: &Motion, is_shared: bool, is_quiet: bool) -> Result<bool> {
        let group = self.session()?.start(motion, is_shared)?;
        if self.is_in_background.get() { Ok(false) } else { self.await_stop(&group, is_quiet) }
    }
}

/// Without arguments, those of the last run count.
fn prepare(shell: &Shell, text: &str) -> Result {
    let mut inferior = shell.inferior()?;
    if !text.is_empty() {
        set_arguments(&mut inferior, text)?;
    }
    let is_fresh = inferior.state == State::NotStarted
        || (inferior.launch.is_none() && inferior.state == State::Stopped && !inferior.has_run);
    if is_fresh && !std::mem::take(&mut inferior.has_new_launch) { Ok(()) } else { inferior.restart() }
}

pub(super) fn set_arguments(inferior: &mut crate::control::Inferior, text: &str) -> Result {
    let launch =
        inferior.launch.as_mut().ok_or("this program was not started here, so its arguments cannot be changed")?;
    let (mut words, mut command) = (words(text)?.into_iter(), launch.command[..1].to_vec());
    launch.streams = Default::default();
    while let Some(word) = words.next() {
        let Some((index, sign)) = ["<", ">", "2>"]
            .into_iter()
            .enumerate()
            .find(|(_, sign)| word.starts_with(sign) && text.split(' ').any(|raw| raw.starts_with(sign)))
        else {
            command.push(word.into());
            continue;
        };
        let path = Some(word[sign.len()..].to_owned())
            .filter(|rest| !rest.is_empty())
            .or_else(|| words.next())
            .ok_or("a file is needed")?;
        let file = if index == 0 { File::open(&path) } else { File::create(&path) };
        launch.streams[index] = Some(Arc::new(file.map_err(|error| Error::of(path, error))?));
    }
    (launch.command, inferior.has_new_launch) = (command, true);
    Ok(())
}

pub(super) fn run(shell: &Shell, text: &str) -> Result {
    let (arguments, ending) = text.strip_suffix('&').map_or((text, ""), |rest| (rest.trim(), "&"));
    prepare(shell, arguments).and_then(|()| resume(shell, ending))
}

pub(super) fn start(shell: &Shell, text: &str) -> Result {
    prepare(shell, text)?;
    let main = breaking::main_name(&shell.inferior()?.target);
    breaking::set(shell, &main, true, false).and_then(|()| resume(shell, ""))
}

pub(super) fn resume(shell: &Shell, text: &str) -> Result {
    let (count, is_in_background) = text.strip_suffix('&').map_or((text, false), |rest| (rest.trim(), true));
    if let Some(ignored) = number::<u64>(count, Some(0))?.checked_sub(1) {
        let mut inferior = shell.inferior()?;
        let pc = inferior.target.threads()[0].pc;
        inferior
            .breakpoints
            .iter_mut()
            .filter(|breakpoint| breakpoint.site_at(pc).is_some())
            .for_each(|breakpoint| breakpoint.ignored = ignored);
    }
    if is_in_background {
        shell.session()?.start(&Motion::Continue, false).map(drop)
    } else {
        shell.go(&Motion::Continue, false, false).map(drop)
    }
}

pub(super) fn step(shell: &Shell, text: &str, motion: Motion) -> Result {
    if shell.inferior()?.state == State::NotStarted && !matches!(motion, Motion::Instruction { .. }) {
        return Err("the program has not started; use `run` or `start`".into());
    }
    for _ in 0..number::<u64>(text, Some(1))? {
        if !shell.go(&motion, false, false)? {
            break;
        }
    }
    Ok(())
}

pub(super) fn until(shell: &Shell, text: &str) -> Result {
    if !text.is_empty() {
        let location = breaking::location(shell, text)?;
        let addresses: Vec<_> = location.sites(&shell.inferior()?.target).iter().map(|site| site.address).collect();
        return if addresses.is_empty() {
            Err(format!("there is no code at {location}").into())
        } else {
            shell.go(&Motion::To(addresses), false, false).map(drop)
        };
    }
    let place = || {
        let inferior = shell.inferior()?;
        inferior
            .with_frame(inferior.selected, |frame| Ok((frame.base(), frame.location().and_then(|place| place.line))))
    };
    let (base, line) = place()?;
    while shell.go(&Motion::Line { enters_calls: false }, false, true)? {
        let now = place()?;
        if now.0 != base || now.1 > line {
            let target = shell.session()?.selected;
            return shell.announce(&Stop { target, reason: Reason::Step(None), is_in_same_frame: now.0 == base });
        }
    }
    Ok(())
}

pub(super) fn interrupt(shell: &Shell, _: &str) -> Result {
    let paused = shell.inferior()?.pause();
    paused.and_then(|()| wait(shell, ""))
}

pub(super) fn wait(shell: &Shell, _: &str) -> Result {
    let group = shell.session().map(|session| session.group_of(session.selected))?;
    shell.await_stop(&group, false).map(drop)
}

pub(super) fn handle(shell: &Shell, text: &str) -> Result {
    let (text, mut inferior) = (text.to_ascii_uppercase(), shell.inferior()?);
    let mut words = text.split_whitespace();
    let name = words.next().ok_or("a signal is needed")?.trim_start_matches("SIG");
    let is_it = |signal: &Signal| name == signal.0.to_string() || signal.name().is_some_and(|own| own[3..] == *name);
    let signal = (1..=64).map(Signal).find(is_it).ok_or_else(|| format!("there is no signal SIG{name}"))?;
    for word in words {
        match word {
            "STOP" | "NOSTOP" | "NOPRINT" => inferior.unstopping.set(signal, word != "STOP"),
            "PASS" | "NOPASS" | "IGNORE" | "NOIGNORE" => {
                inferior.withheld.set(signal, matches!(word, "NOPASS" | "IGNORE"))
            }
            "PRINT" => {}
            _ => return Err(format!("`{}` is none of stop, nostop, pass and nopass", word.to_lowercase()).into()),
        }
    }
    let not = |is_set| if is_set { "no" } else { "" };
    shell.say(format!(
        "{}: {}stop, {}pass",
        crate::control::signal_name(signal),
        not(inferior.unstopping.has(signal)),
        not(inferior.withheld.has(signal))
    ));
    Ok(())
}
