//! The report that a dump carries, for machines that cannot make a better one.

use serde::{Deserialize, Serialize};

use super::detail::Detail;
use super::snippet::Snippet;
use super::{Report, build};
use crate::target::saved::container::{Container, Kind};
use crate::{Cause, Target};

/// From the least to the most that a module's symbols can give.
const LEVELS: [&str; 5] = ["missing", "symbol_table", "breakpad", "index", "dwarf"];
const IS_SYSTEM: u8 = 1;
const IS_SIGNAL_TRAMPOLINE: u8 = 2;

/// The JSON form of a report, and what the other forms need besides.
#[derive(Serialize, Deserialize)]
pub(crate) struct Stored<R, S, D> {
    report: R,
    headline: String,
    label: Option<String>,
    place: Option<String>,
    snippet: Option<S>,
    /// For each thread, the frame to look at and the marks of each frame.
    threads: Vec<(usize, Vec<u8>)>,
    detail: D,
}

impl Report {
    pub(crate) fn stored(&self) -> impl Serialize {
        let marks = |frame: &super::Frame| {
            u8::from(frame.is_system) * IS_SYSTEM + u8::from(frame.is_signal_trampoline) * IS_SIGNAL_TRAMPOLINE
        };
        Stored {
            report: self,
            headline: self.cause.headline.clone(),
            label: self.cause.label.clone(),
            place: self.place.clone(),
            snippet: self.snippet.as_ref(),
            threads: self
                .threads
                .iter()
                .map(|thread| (thread.blamed, thread.frames.iter().map(marks).collect()))
                .collect(),
            detail: &self.detail,
        }
    }

    /// `None` if it is lost, or is not as any report is.
    pub(crate) fn from_container(container: &Container) -> Option<Self> {
        let stored: Stored<Self, Snippet, Detail> = container.json(Kind::Stack)?;
        let mut report = Self { place: stored.place, snippet: stored.snippet, detail: stored.detail, ..stored.report };
        report.cause = Cause { headline: stored.headline, label: stored.label, ..report.cause };
        for (thread, (blamed, marks)) in report.threads.iter_mut().zip(stored.threads) {
            thread.blamed = blamed;
            for (frame, marks) in thread.frames.iter_mut().zip(marks) {
                (frame.is_system, frame.is_signal_trampoline) =
                    (marks & IS_SYSTEM != 0, marks & IS_SIGNAL_TRAMPOLINE != 0);
            }
        }
        let is_plausible = |frame: &super::Frame| frame.folded.as_ref().is_none_or(|folded| folded.count < 1 << 32);
        let is_sound =
            |thread: &super::Thread| thread.blamed < thread.frames.len() && thread.frames.iter().all(is_plausible);
        let fits = report.snippet.iter().chain(report.detail.excerpts.values()).all(|snippet| snippet.indent < 10_000);
        (fits && !report.threads.is_empty() && report.threads.iter().all(is_sound)).then_some(report)
    }

    pub(crate) fn add_warnings(&mut self, warnings: &[String]) {
        self.warnings.extend_from_slice(warnings);
    }

    /// The names of the modules that have better symbols here than where the dump was saved, and of those
    /// that have worse.
    fn compare_symbols(&self, target: &Target) -> [Vec<&str>; 2] {
        let (level, mut changes) =
            (|name: &str| LEVELS.iter().position(|known| *known == name), [Vec::new(), Vec::new()]);
        for (saved, module) in self.modules.iter().filter_map(|saved| Some((saved, target.module_at(saved.start?)?))) {
            let Some(then) = level(&saved.symbols) else { continue };
            let is_substitute = module.debug_info().is_some_and(|info| info.is_bare_substitute());
            let now = if is_substitute { 0 } else { level(build::symbols_of(module)).unwrap_or(0) };
            if now != then {
                changes[usize::from(now < then)].push(&*saved.name);
            }
        }
        changes
    }

    /// Whether this machine has what it takes to say more, without losing what matters.
    pub(super) fn can_be_bettered(&self, target: &Target) -> bool {
        let frame = &self.threads[0].frames[self.threads[0].blamed];
        let is_mapped = |path: &String| target.search().map_source(path.as_ref()).unwrap_or(path.into()).is_file();
        let has_found_source = self.snippet.is_none() && frame.path.as_ref().is_some_and(is_mapped);
        // Opening no file at all is what makes a thousand dumps quick to read.
        let is_lacking = |module: &super::Module| !matches!(&*module.symbols, "dwarf" | "not_needed");
        if !has_found_source && !self.modules.iter().any(is_lacking) && !self.modules.is_empty() {
            return false;
        }
        let [better, worse] = self.compare_symbols(target);
        let is_blamed = |names: &[&str]| frame.module.as_deref().is_some_and(|name| names.contains(&name));
        let is_program_better =
            target.executable().is_some_and(|program| self.modules.is_empty() || better.contains(&&*program.name()));
        (is_blamed(&better) || is_program_better) && !is_blamed(&worse)
            || worse.is_empty() && (has_found_source || !better.is_empty())
    }
}

/// The saved report, or a new one if that is better.
pub(super) fn best_report(target: &Target) -> Report {
    let Some((saved, mut report)) =
        target.saved().and_then(|saved| Some((saved, Report::from_container(&saved.container)?)))
    else {
        return build::report(target);
    };
    let is_to_be_visualized = || target.has_visualizer() && report.compare_symbols(target)[1].is_empty();
    let new = (saved.container.warnings.is_empty() && (report.can_be_bettered(target) || is_to_be_visualized()))
        .then(|| build::report(target));
    new.filter(|new| new.snippet.is_some() || report.snippet.is_none()).unwrap_or_else(|| {
        report.add_warnings(&saved.container.warnings);
        report
    })
}

impl Target {
    /// Whether this is a saved dump of which this machine has more symbols or sources than the one that saved it.
    pub fn has_gained_symbols(&self) -> bool {
        self.saved().is_some_and(|saved| {
            Report::from_container(&saved.container).is_none_or(|report| report.can_be_bettered(self))
        })
    }
}
