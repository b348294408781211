//! The figures that the text and the page have in common.

use std::rc::Rc;

use coroner_core::profiling::event::EVENTS;
use coroner_inspect::engine::count;
use rustc_hash::FxHashMap;

use super::{Profile, Source};
use crate::page::duration;
use crate::stacks::{Frame, Place};

const ROWS: usize = 25;
/// So many of the rows go by their totals, so that the callers of the hot code are there too.
const ROWS_BY_TOTAL: usize = 10;

pub(super) struct Row {
    pub own: u64,
    pub total: u64,
    pub function: Rc<str>,
    /// A module, or a line.
    pub place: String,
    /// The last stack that has counted, since a recursion must count once.
    last_stack: usize,
}

pub(super) struct Summary {
    pub headline: String,
    pub weight: u64,
    /// What is inlined counts to the function around it.
    pub functions: Vec<Row>,
    pub lines: Vec<Row>,
    pub totals: Vec<(String, String)>,
}

/// A function, and a place.
type Key = (Rc<str>, String);

/// `keys` gives the rows for the frames of one place, of which the first has its own samples.
fn rows(profile: &Profile, weights: &[u64], keys: fn(&[Frame]) -> Vec<Key>) -> Vec<Row> {
    let (mut rows, mut indexes, mut of_place) = (Vec::<Row>::new(), FxHashMap::default(), FxHashMap::default());
    for (stack, &weight) in weights.iter().enumerate().filter(|&(_, &weight)| weight > 0) {
        for (depth, place) in profile.recording.tree.places(stack).enumerate() {
            let own: &Vec<usize> = of_place.entry(place).or_insert_with(|| {
                let index_of = |key: Key| {
                    *indexes.entry(key.clone()).or_insert_with(|| {
                        rows.push(Row { own: 0, total: 0, function: key.0, place: key.1, last_stack: 0 });
                        rows.len() - 1
                    })
                };
                if place == Place::Lost && depth > 0 {
                    Vec::new()
                } else {
                    keys(&profile.recording.code.frames(place)).into_iter().map(index_of).collect()
                }
            });
            for (position, &index) in own.iter().enumerate() {
                let row = &mut rows[index];
                row.own += if depth + position == 0 { weight } else { 0 };
                row.total += if std::mem::replace(&mut row.last_stack, stack) == stack { 0 } else { weight };
            }
        }
    }
    rows.retain(|row| row.own > 0 || !(&*row.function == "_start" || row.function.starts_with("__libc_start")));
    rows.sort_by(|left, right| (right.own, right.total, &left.function).cmp(&(left.own, left.total, &right.function)));
    let mut rest = rows.split_off(rows.len().min(ROWS - ROWS_BY_TOTAL));
    rest.sort_by_key(|row| std::cmp::Reverse(row.total));
    rows.extend(rest.into_iter().take(ROWS_BY_TOTAL));
    rows
}

impl Summary {
    pub fn new(profile: &Profile) -> Self {
        let (recording, mut weights) = (&profile.recording, vec![0; profile.recording.tree.len()]);
        recording.weights().for_each(|(stack, weight)| weights[stack] += weight);
        let method = match &profile.source {
            Source::Timer(_) => "by a timer".into(),
            Source::Kernel(sampler) => {
                format!("of {}{}", recording.event.name, if sampler.sees_kernel { "" } else { " outside the kernel" })
            }
        };
        let counters = profile.counters.totals().map(|(event, total)| {
            let show = |total| if event == EVENTS[0] { duration(total) } else { total.to_string() };
            (event.name.into(), total.map_or_else(Into::into, show))
        });
        let tallies = profile.trace.totals.iter().map(|((name, is_timer), &(times, total))| {
            let (total, noun) = if *is_timer { (duration(total), "run") } else { ((total as i64).to_string(), "step") };
            (name.to_string(), format!("{total}, in {} of the program's own", count(times, noun)))
        });
        let by_function = |frames: &[Frame]| {
            Vec::from_iter(
                frames.last().map(|frame| (frame.function.clone(), frame.module.as_deref().unwrap_or_default().into())),
            )
        };
        Self {
            headline: format!(
                "{} {method} at {} Hz in {}, {} lost",
                count(recording.samples.len() as u64, "sample"),
                recording.rate,
                duration(recording.end - recording.start),
                recording.lost
            ),
            weight: weights.iter().sum(),
            functions: rows(profile, &weights, by_function),
            lines: rows(profile, &weights, |frames| {
                frames.iter().map(|frame| (frame.function.clone(), frame.place())).collect()
            }),
            totals: counters.chain(tallies).collect(),
        }
    }

    pub fn tables(&self) -> [(&str, &[Row]); 2] {
        [("function", &self.functions), ("line", &self.lines)]
    }
}
