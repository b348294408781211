//! What differs between two crashes.

use std::collections::BTreeMap;
use std::io::{self, Write};

use serde::Serialize;

use super::{Frame, Report};
use crate::text::{printable, terminal_safe_json};

/// Aligning two stacks takes the product of their depths.
const MAX_FRAMES: usize = 2000;

/// What differs between two reports, but for addresses that differ from run to run anyway.
#[derive(Serialize)]
pub struct Comparison {
    schema: u32,
    #[serde(rename = "same_bug")]
    is_same_bug: bool,
    cause: Vec<Change>,
    /// All of the first thread's frames, aligned.
    stack: Vec<Change>,
    modules: Vec<Change>,
    variables: Vec<Change>,
}

#[derive(Serialize)]
struct Change {
    name: String,
    first: Option<String>,
    second: Option<String>,
}

fn changes<K: Ord + ToString>([first, mut second]: [BTreeMap<K, String>; 2]) -> Vec<Change> {
    let mut all: Vec<_> = first
        .into_iter()
        .map(|(key, value)| Change { name: key.to_string(), first: Some(value), second: second.remove(&key) })
        .collect();
    all.extend(second.into_iter().map(|(key, value)| Change {
        name: key.to_string(),
        first: None,
        second: Some(value),
    }));
    all.retain(|change| {
        change.first.as_deref().map(without_addresses) != change.second.as_deref().map(without_addresses)
    });
    all
}

/// A small number is an offset from null, and says something. The text of a string is left alone.
fn without_addresses(text: &str) -> String {
    let strip = |(index, part): (usize, &str)| {
        let mut pieces = part.split("0x");
        let first = pieces.next().unwrap_or_default().to_owned();
        let join = |all: String, piece: &str| {
            let rest = piece.trim_start_matches(|digit: char| digit.is_ascii_hexdigit());
            all + "0x" + if index % 2 == 0 && piece.len() - rest.len() > 5 { rest } else { piece }
        };
        pieces.fold(first, join)
    };
    text.split('"').enumerate().map(strip).collect::<Vec<_>>().join("\"")
}

fn identify(frame: &Frame) -> String {
    frame.function.clone().unwrap_or_else(|| frame.place())
}

/// Pairs of frames, by the longest run of functions that both have in the same order.
fn align([first, second]: [&[Frame]; 2]) -> Vec<[Option<&Frame>; 2]> {
    let [left, right] = [first, second].map(|frames| frames.iter().take(MAX_FRAMES).map(identify).collect::<Vec<_>>());
    let mut shared = vec![vec![0u16; right.len() + 1]; left.len() + 1];
    for (row, column) in (0..left.len()).rev().flat_map(|row| (0..right.len()).rev().map(move |column| (row, column))) {
        shared[row][column] = if left[row] == right[column] {
            shared[row + 1][column + 1] + 1
        } else {
            shared[row + 1][column].max(shared[row][column + 1])
        };
    }
    let (mut row, mut column, mut pairs) = (0, 0, Vec::new());
    while row < left.len() || column < right.len() {
        let is_pair = left.get(row) == right.get(column);
        let is_left = column == right.len() || row < left.len() && shared[row + 1][column] >= shared[row][column + 1];
        let pair = [(is_pair || is_left).then(|| &first[row]), (is_pair || !is_left).then(|| &second[column])];
        (row, column) = (row + usize::from(pair[0].is_some()), column + usize::from(pair[1].is_some()));
        pairs.push(pair);
    }
    pairs
}

impl Report {
    /// Compares causes, the stacks of the first threads, modules, and the variables of frames that both have.
    pub fn compare(&self, other: &Self) -> Comparison {
        let both = [self, other];
        let facts = |report: &Self| {
            let facts = [
                ("summary", Some(report.cause.summary.clone())),
                ("signal", report.signal.as_ref().map(|signal| signal.name.clone())),
                ("message", report.cause.message.clone()),
                ("architecture", Some(report.arch.to_string())),
                ("command", Some(report.process.command.clone())),
                ("threads", Some(report.threads.len().to_string())),
            ];
            facts.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
        };
        let builds = |report: &Self| {
            report
                .modules
                .iter()
                .map(|module| (module.name.clone(), module.build_id.clone().unwrap_or("no build id".into())))
                .collect()
        };
        let pairs = align(both.map(|report| &report.threads[0].frames[..]));
        let mut variables = Vec::new();
        for (number, pair) in pairs.iter().filter(|pair| pair[0].is_some()).enumerate() {
            let [Some(first), Some(second)] = *pair else { continue };
            let values = |frame: &Frame| {
                frame
                    .variables
                    .iter()
                    .map(|variable| {
                        (format!("#{number} {}: {}", identify(frame), variable.name), variable.value.clone())
                    })
                    .collect()
            };
            variables.extend(changes([first, second].map(values)).into_iter().filter(|_| !first.is_system));
        }
        let place = |frame: &Frame| {
            frame.place()
                + &frame.folded.as_ref().map(|folded| format!(", and {} more frames", folded.count)).unwrap_or_default()
        };
        let frame = |[first, second]: [Option<&Frame>; 2]| Change {
            name: first.or(second).map(identify).unwrap_or_default(),
            first: first.map(place),
            second: second.map(place),
        };
        Comparison {
            schema: 1,
            is_same_bug: self.signature == other.signature,
            cause: changes(both.map(facts)),
            stack: pairs.into_iter().map(frame).collect(),
            modules: changes(both.map(builds)),
            variables,
        }
    }
}

impl Comparison {
    /// For people, with `-` for the first report and `+` for the second.
    pub fn write_text(&self, mut out: impl Write) -> io::Result<()> {
        writeln!(
            out,
            "{}",
            if self.is_same_bug { "the same bug, by signature" } else { "different bugs, by signature" }
        )?;
        for (title, changes) in
            [("cause", &self.cause), ("stack", &self.stack), ("modules", &self.modules), ("variables", &self.variables)]
        {
            if changes.iter().all(|change| change.first == change.second) {
                writeln!(out, "\n{title}: the same")?;
                continue;
            }
            writeln!(out, "\n{title}")?;
            for Change { name, first, second } in changes {
                let sides = if first == second { [(' ', first), (' ', &None)] } else { [('-', first), ('+', second)] };
                for (sign, value) in sides.into_iter().filter_map(|(sign, value)| Some((sign, value.as_ref()?))) {
                    writeln!(out, "{sign} {}  {}", printable(name), printable(value))?;
                }
            }
        }
        Ok(())
    }

    /// As one JSON document.
    pub fn write_json(&self, mut out: impl Write) -> io::Result<()> {
        out.write_all(terminal_safe_json(&serde_json::to_string_pretty(self)?).as_bytes())
    }
}
