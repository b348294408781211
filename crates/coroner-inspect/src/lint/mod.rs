//! Finds what in a file's debug info will make a debugger misbehave.

mod code;
mod coverage;
mod entries;
mod rules;
mod scopes;

use std::collections::BTreeMap;
use std::io::{self, Write};

use coverage::Coverage;
use rules::Rule;
use serde::Serialize;

use crate::debuginfo::dwarf::Die;
use crate::text::{count, lossy, printable, terminal_safe_json};
use crate::{DebugInfo, Error, Result};

const MAX_SHOWN: usize = 5;
const MAX_KEPT: usize = 1000;

/// What is wrong with a file's debug info, and how much of the program it covers.
#[derive(Serialize)]
pub struct Lint {
    schema: u32,
    file: String,
    problems: Vec<Problem>,
    coverage: Coverage,
}

#[derive(Serialize)]
struct Problem {
    kind: Rule,
    summary: &'static str,
    effect: &'static str,
    advice: &'static str,
    count: u64,
    cases: Vec<String>,
}

#[derive(Default)]
struct Findings(BTreeMap<Rule, Problem>);

impl Findings {
    fn add(&mut self, kind: Rule, case: impl FnOnce() -> String) {
        let [summary, effect, advice] = kind.explanation();
        let problem =
            self.0.entry(kind).or_insert(Problem { kind, summary, effect, advice, count: 0, cases: Vec::new() });
        problem.count += 1;
        problem.cases.extend((problem.cases.len() < MAX_KEPT).then(case));
    }
}

/// Such as "variable `n` (entry 0x4c)".
fn describe(die: Die) -> String {
    let kind = match die.tag() {
        gimli::DW_TAG_subprogram => "function",
        gimli::DW_TAG_formal_parameter => "parameter",
        gimli::DW_TAG_lexical_block => "a block",
        gimli::DW_TAG_inlined_subroutine => "an inlined call of",
        gimli::DW_TAG_member => "field",
        other => other.static_string().map_or("an entry", |name| name.trim_start_matches("DW_TAG_")),
    };
    let name = die.name().map(|name| format!(" `{}`", lossy(name))).unwrap_or_default();
    format!("{}{name} (entry {:#x})", kind.replace('_', " "), die.section_offset())
}

impl Lint {
    /// Reads all of the debug info. It fails if there is none.
    pub fn new(info: &DebugInfo) -> Result<Self> {
        let path = &info.binary().path;
        let missing = || {
            Error::file(
                path,
                "has no debug info; compile with -g, or name the directory of its debug file with --symbols",
            )
        };
        let (dwarf, mut findings, mut coverage) =
            (info.dwarf().ok_or_else(missing)?, Findings::default(), Coverage::default());
        entries::check(dwarf, &mut findings);
        let functions = scopes::check(dwarf, &mut findings, &mut coverage);
        code::check(info, dwarf, &functions, &mut findings, &mut coverage);
        info.warnings().into_iter().for_each(|warning| findings.add(Rule::Unreadable, || warning));
        Ok(Self { schema: 1, file: path.display().to_string(), problems: findings.0.into_values().collect(), coverage })
    }

    /// Whether nothing is wrong.
    pub fn is_clean(&self) -> bool {
        self.problems.is_empty()
    }

    /// For people, with the first few cases of each problem.
    pub fn write_text(&self, mut out: impl Write) -> io::Result<()> {
        for problem in &self.problems {
            writeln!(out, "problem: {} ({})", problem.summary, count(problem.count, "case"))?;
            problem.cases.iter().take(MAX_SHOWN).try_for_each(|case| writeln!(out, "  --> {}", printable(case)))?;
            if let Some(more @ 1..) = problem.count.checked_sub(MAX_SHOWN as u64) {
                writeln!(out, "  … and {more} more")?;
            }
            writeln!(out, "   = {}\n   = {}\n", problem.effect, problem.advice)?;
        }
        writeln!(out, "coverage of {}", printable(&self.file))?;
        self.coverage.write_text(out)
    }

    /// As one JSON document.
    pub fn write_json(&self, mut out: impl Write) -> io::Result<()> {
        out.write_all(terminal_safe_json(&serde_json::to_string_pretty(self)?).as_bytes())
    }
}
