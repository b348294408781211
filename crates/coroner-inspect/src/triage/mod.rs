//! Groups many crashes by bug.

mod files;
mod render;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use crate::parallel::on_all_cores;
use crate::report::Gist;
use crate::text::date;
use crate::{Report, SearchPaths, Target};

/// Crashes grouped by signature, the commonest first.
#[derive(Serialize)]
pub struct Triage {
    schema: u32,
    crashes: u64,
    groups: Vec<Group>,
    unreadable: Vec<Unreadable>,
}

#[derive(Serialize)]
struct Group {
    signature: String,
    count: u64,
    summary: String,
    place: String,
    first_seen: String,
    last_seen: String,
    builds: Vec<Build>,
    /// The latest file, and its report.
    example: String,
    report: Report,
}

#[derive(Serialize)]
struct Build {
    program: String,
    build_id: Option<String>,
    count: u64,
}

#[derive(Serialize)]
struct Unreadable {
    path: String,
    error: String,
}

/// A time, a file, and which of the file's crashes it is.
type Sighting = (u64, PathBuf, usize);

struct Tally {
    first_seen: u64,
    latest: Sighting,
    builds: BTreeMap<(String, Option<String>), u64>,
}

#[derive(Default)]
struct Findings {
    tallies: BTreeMap<String, Tally>,
    unreadable: Vec<Unreadable>,
}

impl Findings {
    fn add(&mut self, Gist { signature, build }: Gist, sighting: Sighting) {
        let tally = self.tallies.entry(signature).or_insert_with(|| Tally {
            first_seen: sighting.0,
            latest: sighting.clone(),
            builds: BTreeMap::new(),
        });
        tally.first_seen = tally.first_seen.min(sighting.0);
        *tally.builds.entry(build).or_default() += 1;
        if sighting > tally.latest {
            tally.latest = sighting;
        }
    }

    fn fail(&mut self, path: &Path, error: crate::Error) {
        self.unreadable.push(Unreadable { path: path.display().to_string(), error: error.cause().into() });
    }
}

fn examine(path: &Path, search: &SearchPaths) -> crate::Result<Vec<(Gist, u64)>> {
    // Opening a pipe that lies among the dumps would wait for ever.
    crate::bytes::open_regular(path)?;
    Ok(Target::open_all(Some(path), search)?.map(|target| (Gist::new(&target), target.time().unwrap_or(0))).collect())
}

impl Triage {
    /// Reads the files, and all in the folders, on every core. With `shows_progress`, it draws a bar if standard
    /// error is a terminal.
    pub fn new(paths: &[PathBuf], search: &SearchPaths, shows_progress: bool) -> Self {
        let search = search.for_many_targets();
        // Walking twice spares keeping a list, so that memory does not grow with the number of files.
        let bar = if shows_progress {
            ProgressBar::new(files::Walk::new(paths).count() as u64)
        } else {
            ProgressBar::hidden()
        };
        bar.set_style(
            ProgressStyle::with_template("{wide_bar} {pos}/{len} files, {eta} left")
                .unwrap_or(ProgressStyle::default_bar()),
        );
        let (walk, findings) = (Mutex::new(files::Walk::new(paths)), Mutex::new(Findings::default()));
        on_all_cores(|| {
            let next = || walk.lock().unwrap_or_else(PoisonError::into_inner).next();
            while let Some((path, error)) = next() {
                let crashes = error.map_or_else(|| examine(&path, &search), Err);
                let mut findings = findings.lock().unwrap_or_else(PoisonError::into_inner);
                match crashes {
                    Ok(all) => all
                        .into_iter()
                        .enumerate()
                        .for_each(|(index, (gist, time))| findings.add(gist, (time, path.clone(), index))),
                    Err(error) => findings.fail(&path, error),
                }
                bar.inc(1);
            }
        });
        bar.finish_and_clear();
        Self::rank(findings.into_inner().unwrap_or_else(PoisonError::into_inner), &search)
    }

    fn rank(mut findings: Findings, search: &SearchPaths) -> Self {
        let mut groups = Vec::new();
        for (signature, Tally { first_seen, latest: (last_seen, path, index), builds }) in
            std::mem::take(&mut findings.tallies)
        {
            let example = Target::open_all(Some(&path), search).ok().and_then(|mut all| all.nth(index));
            let Some(report) = example.map(|target| Report::new(&target)) else {
                findings.fail(
                    &path,
                    crate::Error::file(&path, "changed while it was being read, so its group is left out"),
                );
                continue;
            };
            let mut builds: Vec<_> =
                builds.into_iter().map(|((program, build_id), count)| Build { program, build_id, count }).collect();
            builds.sort_by_key(|build| std::cmp::Reverse(build.count));
            groups.push(Group {
                signature,
                count: builds.iter().map(|build| build.count).sum(),
                summary: report.cause().summary.clone(),
                place: report.blamed_place(),
                first_seen: date(first_seen),
                last_seen: date(last_seen),
                builds,
                example: path.display().to_string(),
                report,
            });
        }
        groups.sort_by_key(|group| std::cmp::Reverse(group.count));
        findings.unreadable.sort_by(|first, second| first.path.cmp(&second.path));
        Self {
            schema: 1,
            crashes: groups.iter().map(|group| group.count).sum(),
            groups,
            unreadable: findings.unreadable,
        }
    }

    /// How many crashes were read.
    pub fn crash_count(&self) -> u64 {
        self.crashes
    }
}
