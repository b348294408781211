//! Finds the dumps in a serial log, and reads their lines.

use std::collections::BTreeMap;
use std::ops::Range;

use coroner_core::serial::{BEGIN, EMPTY_CHECKSUM, END, add_to_checksum};

use crate::text::parse_hex;

/// Nothing longer is a line of a dump, prefix included.
const MAX_LINE: usize = 512;
/// How long the prefix may be that a logger puts before the second half of a line.
const MAX_PREFIX: usize = 64;
/// A dump without its last line has this many at most. 64 KiB of stack take 2,048.
const MAX_LINES: usize = 8192;
const MAX_NAMED_LINES: usize = 8;
const WORDS: &str = "PC LR SP R0 R1 R2 R3 R4 R5 R6 R7 R8 R9 R10 R11 R12 XPSR CPSR MSP PSP EXC_RETURN \
    CFSR HFSR MMFAR BFAR DFSR DFAR IFSR IFAR";
const TEXTS: [&str; 7] = ["FAULT", "THREAD", "MESSAGE", "LOCATION", "STACK", "BUILD", "OTHER"];

#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) struct NamedThread {
    pub name: String,
    pub id: u32,
    /// `pc`, `lr`, `sp` and `r7`, unless it is the one that faulted.
    pub registers: Vec<u64>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
/// A saved dump has these fields in its section `device`, so none may be renamed.
pub(crate) struct Dump {
    /// Such as "HardFault (FORCED)".
    pub fault: Option<String>,
    pub thread: Option<NamedThread>,
    pub others: Vec<NamedThread>,
    /// The bounds of the thread's stack.
    pub stack: Option<Range<u64>>,
    pub message: Option<String>,
    pub location: Option<(String, u32)>,
    pub build_id: Option<Vec<u8>>,
    pub memory: BTreeMap<u64, Vec<u8>>,
    words: BTreeMap<String, u64>,
    /// What is damaged or missing.
    pub problems: Vec<String>,
}

/// The tails of `line` that start a word.
fn tails(line: &str) -> impl Iterator<Item = &str> {
    let is_start = |&(index, _): &(usize, char)| {
        !line[..index].ends_with(|last: char| last.is_ascii_alphanumeric() || last == '_')
    };
    line.char_indices().filter(|(_, first)| *first != ' ').filter(is_start).map(|(index, _)| &line[index..])
}

fn split_checksum(line: &str) -> Option<(&str, u64)> {
    let (text, digits) = line.trim_end().rsplit_once(" *").filter(|(_, digits)| digits.len() == 4)?;
    Some((text, parse_hex(digits.as_bytes())?))
}

/// The text that the checksum at the end of `line` vouches for, which leaves out any prefix.
fn verified(line: &str) -> Option<&str> {
    let (text, checksum) = split_checksum(line)?;
    tails(text).find(|tail| u64::from(tail.bytes().fold(EMPTY_CHECKSUM, add_to_checksum)) == checksum)
}

/// The label, in capitals, and what follows it.
fn field(text: &str) -> Option<(String, &str)> {
    let (label, value) = text.split_once(':').filter(|(label, _)| label.len() <= 12)?;
    let label = label.trim_end().to_ascii_uppercase();
    let is_known = WORDS.split_whitespace().chain(TEXTS).any(|known| known == label)
        || (label.starts_with('@') && label.len() == 9);
    is_known.then(|| (label, value.trim()))
}

/// Exactly eight digits: fewer mean that some were lost.
fn word(text: &str) -> Option<u64> {
    let digits = text.strip_prefix("0x").or(text.strip_prefix("0X")).unwrap_or(text);
    parse_hex(digits.as_bytes()).filter(|_| digits.len() == 8)
}

/// `led (id=1)`, and perhaps ` at` and the registers.
fn thread(text: &str) -> Option<NamedThread> {
    let (name, rest) = text.rsplit_once("(id=")?;
    let (id, rest) = rest.split_once(')')?;
    let registers = rest.split_whitespace().skip(1).map_while(word).collect();
    Some(NamedThread { name: name.trim().to_owned(), id: id.parse().ok()?, registers })
}

impl Dump {
    /// A register by its label, in capitals.
    /// What stands in for the dump of a chip that a debugger has halted.
    pub fn of_thread(thread: &crate::Thread) -> Self {
        let mut dump = Self::default();
        dump.set_word("PC", Some(thread.pc));
        thread.flags.into_iter().for_each(|(name, value)| dump.set_word(&name.to_ascii_uppercase(), Some(value)));
        let registers = coroner_core::Arch::Arm.registers();
        registers
            .for_each(|(register, name)| dump.set_word(&name.to_ascii_uppercase(), thread.registers.get(register)));
        dump
    }

    pub fn set_word(&mut self, label: &str, value: Option<u64>) {
        self.words.extend(value.map(|value| (label.to_owned(), value)));
    }

    pub fn word(&self, label: &str) -> Option<u64> {
        self.words.get(label).copied()
    }

    pub fn is_cortex_a(&self) -> bool {
        ["CPSR", "DFSR", "IFSR"].into_iter().any(|label| self.word(label).is_some())
    }

    /// `None` if the value is not of the form that the label calls for.
    fn take(&mut self, label: &str, value: &str) -> Option<()> {
        match label {
            "FAULT" => self.fault = Some(value.to_owned()),
            "MESSAGE" => self.message = Some(value.to_owned()),
            "THREAD" if value == "(none)" => {}
            "THREAD" => self.thread = Some(thread(value)?),
            "OTHER" => self.others.push(thread(value).filter(|other| other.registers.len() == 4)?),
            "LOCATION" => {
                self.location =
                    value.rsplit_once(':').and_then(|(file, line)| Some((file.to_owned(), line.parse().ok()?)))
            }
            "STACK" => {
                let (base, size) = value.strip_prefix("base=")?.split_once(" size=")?;
                let (base, size) = (word(base)?, size.parse::<u32>().ok()?);
                self.stack = (size > 0).then(|| base..base + u64::from(size));
            }
            "BUILD" => {
                self.build_id = value.as_bytes().chunks(2).map(|pair| parse_hex(pair).map(|byte| byte as u8)).collect()
            }
            _ if label.starts_with('@') => {
                let words: Option<Vec<_>> = value.split_whitespace().map(word).collect();
                self.memory.insert(
                    word(&label[1..])?,
                    words?.into_iter().flat_map(|word| (word as u32).to_le_bytes()).collect(),
                );
            }
            _ => {
                let label = WORDS.split_whitespace().find(|&known| known == label)?;
                self.words.insert(label.into(), word(value.split_whitespace().next()?)?);
            }
        }
        Some(())
    }

    /// `lines` are numbered, and lie between the markers.
    fn parse(lines: &[(usize, &str)]) -> Self {
        let has_checksums = lines.iter().filter(|(_, line)| split_checksum(line).is_some()).count() >= 2;
        let (mut dump, mut damaged) = (Self::default(), Vec::new());
        let mut lines = lines.iter().peekable();
        while let Some(&(number, line)) = lines.next() {
            let plain = || tails(line).find_map(field);
            // A logger may have broken the line where one read of the port ended.
            let rejoined = |next: &str| {
                let halves = (0..=MAX_PREFIX).filter_map(|skipped| next.get(skipped..));
                halves.map(|half| [line, half].concat()).find_map(|whole| {
                    verified(&whole)
                        .filter(|text| field(text).is_some() || text.starts_with("->") || text.ends_with(':'))
                        .map(str::to_owned)
                })
            };
            let text = match verified(line) {
                _ if !has_checksums => {
                    damaged.extend(
                        plain().and_then(|(label, value)| dump.take(&label, value).is_none().then_some(number)),
                    );
                    continue;
                }
                Some(text) => Some(text.to_owned()),
                None => lines
                    .peek()
                    .filter(|(_, next)| verified(next).is_none())
                    .and_then(|(_, next)| rejoined(next))
                    .inspect(|_| _ = lines.next()),
            };
            match text {
                Some(text) => _ = field(&text).and_then(|(label, value)| dump.take(&label, value)),
                None => damaged.extend((plain().is_some() || line.contains(" *")).then_some(number)),
            }
        }
        dump.problems.extend(
            damaged.iter().take(MAX_NAMED_LINES).map(|number| format!("line {number} is damaged, and is left out")),
        );
        dump.problems.extend(
            (damaged.len() > MAX_NAMED_LINES).then(|| format!("so are {} more lines", damaged.len() - MAX_NAMED_LINES)),
        );
        dump
    }

    /// The dumps in `log`, which has no colour codes.
    pub fn find_all(log: &str) -> Vec<Self> {
        let split =
            log.split('\n').zip(1..).flat_map(|(line, number)| line.split('\r').map(move |part| (number, part)));
        let lines: Vec<_> = split.filter(|(_, line)| !line.trim().is_empty() && line.len() <= MAX_LINE).collect();
        let has = |marker: &str, line: &str| line.contains("===") && line.to_ascii_uppercase().contains(marker);
        let mut starts: Vec<_> =
            (0..lines.len()).filter(|&index| has(BEGIN, lines[index].1)).map(|index| index + 1).collect();
        let is_headless = starts.is_empty();
        if is_headless {
            let is_pc = |line| {
                tails(line)
                    .find_map(field)
                    .is_some_and(|(label, value)| label == "PC" && value.split(' ').next().and_then(word).is_some())
            };
            starts.extend(
                lines
                    .iter()
                    .position(|(_, line)| line.contains("PC") && is_pc(line))
                    .map(|index| index.saturating_sub(5)),
            );
        }
        let parse = |start: usize| {
            let rest = &lines[start..lines.len().min(start + MAX_LINES)];
            let size = rest.iter().position(|(_, line)| has(END, line) || has(BEGIN, line)).unwrap_or(rest.len());
            let mut dump = Self::parse(&rest[..size]);
            dump.problems.extend(is_headless.then(|| "the dump's first line is missing".into()));
            dump.problems
                .extend(rest.get(size).is_none_or(|(_, line)| !has(END, line)).then(|| "the dump is cut short".into()));
            dump
        };
        starts.into_iter().map(parse).collect()
    }
}
