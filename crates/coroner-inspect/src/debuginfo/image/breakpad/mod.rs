//! Breakpad's symbol files: functions, lines, inlined calls and unwind rules, as text.

mod unwind;

use std::io::BufRead;
use std::ops::Range;
use std::path::Path;

use coroner_core::Arch;
use coroner_core::unwind::Rule;
use rustc_hash::FxHashMap;
use unwind::Rules;

use super::{Format, Image, Symbol, SymbolKind, Symbols};
use crate::bytes::Bytes;
use crate::debuginfo::range_map::RangeMap;
use crate::text::{count, hex, lossy, plain_lines};
use crate::{SourceFile, SourceFrame, SourceLocation};

/// Nothing says where the last public symbol ends.
const LAST_SYMBOL_REACH: u64 = 1 << 20;

/// A file's number, and a line in it.
type Line = (u32, u32);

struct Inlined {
    depth: u32,
    origin: u32,
    call: Line,
}

pub(crate) struct Tables {
    /// In capitals.
    pub id: String,
    files: FxHashMap<u32, SourceFile>,
    origins: FxHashMap<u32, String>,
    functions: RangeMap<String>,
    lines: RangeMap<Line>,
    inlined: RangeMap<Inlined>,
    rules: RangeMap<Rules>,
}

/// The id that Breakpad makes of a build id: a GUID, and an age of 0.
pub(crate) fn id_of(build_id: &[u8]) -> String {
    let mut guid: [u8; 16] = std::array::from_fn(|index| build_id.get(index).copied().unwrap_or(0));
    [0..4, 4..6, 6..8].into_iter().for_each(|field| guid[field].reverse());
    hex(&guid).to_ascii_uppercase() + "0"
}

/// Reports name a function without its parameters.
fn without_parameters(name: &str) -> &str {
    let (mut depth, end) =
        (0, name.rfind(')').filter(|&end| matches!(name[end + 1..].trim(), "" | "const" | "&" | "&&" | "const &")));
    let is_start = |&(_, byte): &(usize, u8)| {
        depth += i32::from(byte == b')') - i32::from(byte == b'(');
        depth == 0
    };
    let start = end.and_then(|end| name.bytes().enumerate().take(end + 1).rev().find(is_start));
    start.map_or(name, |(start, _)| &name[..start])
}

#[derive(Default)]
struct Parser {
    base: u64,
    files: FxHashMap<u32, SourceFile>,
    origins: FxHashMap<u32, String>,
    functions: Vec<(Range<u64>, String)>,
    lines: Vec<(Range<u64>, Line)>,
    inlined: Vec<(Range<u64>, Inlined)>,
    rules: Vec<(Range<u64>, Rules)>,
    symbols: Vec<Symbol>,
    names: Vec<u8>,
}

impl Parser {
    fn range(&self, address: &str, size: &str) -> Option<Range<u64>> {
        let start = u64::from_str_radix(address, 16).ok()?.checked_add(self.base)?;
        Some(start..start.checked_add(u64::from_str_radix(size, 16).ok()?)?)
    }

    fn add_symbol(&mut self, range: Range<u64>, name: &str) {
        self.symbols.push(Symbol::named(
            without_parameters(name).as_bytes(),
            range,
            SymbolKind::Function,
            &mut self.names,
        ));
    }

    /// `None` if it is malformed.
    fn add(&mut self, line: &str, arch: Option<Arch>) -> Option<()> {
        let (keyword, rest) = line.split_once(' ')?;
        let rest = rest.strip_prefix("m ").unwrap_or(rest);
        let fields = |count| rest.splitn(count, ' ').collect::<Vec<_>>();
        match keyword {
            "FILE" => {
                let (number, path) = rest.split_once(' ')?;
                self.files
                    .insert(number.parse().ok()?, SourceFile { path: path.into(), directory_length: 0, md5: None });
            }
            "INLINE_ORIGIN" => {
                let (number, name) = rest.split_once(' ')?;
                self.origins.insert(number.parse().ok()?, without_parameters(name).into());
            }
            "FUNC" => {
                let [address, size, _, name] = fields(4)[..] else { return None };
                self.add_symbol(self.range(address, size)?, name);
                self.functions.push((self.range(address, size)?, without_parameters(name).into()));
            }
            "PUBLIC" => {
                let [address, _, name] = fields(3)[..] else { return None };
                self.add_symbol(self.range(address, "0")?, name);
            }
            "INLINE" => {
                let [depth, line, file, origin, ref ranges @ ..] = fields(usize::MAX)[..] else { return None };
                let [depth, line, file, origin] = [depth, line, file, origin].map(|number| number.parse().ok());
                for pair in ranges.chunks(2) {
                    self.inlined.push((
                        self.range(pair[0], pair.get(1)?)?,
                        Inlined { depth: depth?, origin: origin?, call: (file?, line?) },
                    ));
                }
            }
            "STACK" => match (&fields(5)[..], arch) {
                (["CFI", "INIT", address, size, rules], Some(arch)) => {
                    let range = self.range(address, size)?;
                    self.rules.push((range.clone(), Rules::new(arch, range, rules)));
                }
                (["CFI", address, ..], Some(_)) => {
                    let address = self.range(address, "0")?.start;
                    self.rules.last_mut()?.1.add(address, fields(3).get(2)?);
                }
                _ => {}
            },
            "INFO" => {}
            address => {
                let mut numbers = rest.split(' ');
                let (range, line) = (self.range(address, numbers.next()?)?, numbers.next()?.parse().ok()?);
                self.lines.push((range, (numbers.next()?.parse().ok()?, line)));
            }
        }
        Some(())
    }
}

/// `None` if it is not such a file. Its addresses count from `base`.
pub(crate) fn parse(path: &Path, data: &[u8], base: u64) -> Option<Image> {
    // Another kind of file may have no end of line for gigabytes.
    let start: Vec<_> = data.iter().take(64).copied().filter(u8::is_ascii_uppercase).collect();
    start.starts_with(b"MODULE").then_some(())?;
    let lines =
        plain_lines(data).ok()?.split(b'\n').map_while(Result::ok).map(|line| lossy(line.trim_ascii())).zip(1u64..);
    let mut lines = lines.filter(|(line, _)| !line.is_empty());
    let (first, _) = lines.next()?;
    let ["MODULE", _, arch, id, ..] = first.split(' ').collect::<Vec<_>>()[..] else { return None };
    let arch = [("x86_64", Arch::X86_64), ("arm64", Arch::AArch64), ("riscv64", Arch::RiscV64)]
        .into_iter()
        .find(|known| arch.starts_with(known.0));
    let (arch, mut parser) = (arch.map(|(_, arch)| arch), Parser { base, ..Parser::default() });
    let mut malformed = lines.filter(|(line, _)| parser.add(line, arch).is_none()).map(|(_, number)| number);
    let malformed = malformed.next().map(|first| (first, 1 + malformed.count() as u64));

    let Parser { files, origins, functions, lines, inlined, rules, mut symbols, names, .. } = parser;
    let end = symbols.iter().map(|symbol| symbol.range().end).max().unwrap_or(0).saturating_add(LAST_SYMBOL_REACH);
    symbols.iter_mut().for_each(|symbol| symbol.section_end = end);
    let (functions, lines, inlined, rules) = (
        RangeMap::from_iter(functions),
        RangeMap::from_iter(lines),
        RangeMap::from_iter(inlined),
        RangeMap::from_iter(rules),
    );
    let breakpad =
        Some(Box::new(Tables { id: id.to_ascii_uppercase(), files, origins, functions, lines, inlined, rules }));
    let image = Image {
        symbols: Symbols::new(symbols).into(),
        arch,
        breakpad,
        ..Image::bare(path.to_owned(), Bytes::Owned(names), Format::SymbolFile)
    };
    if let Some((first, total)) = malformed {
        image.note_problem(format!(
            "line {first} is not a record of a Breakpad symbol file; {} ignored",
            count(total, "line")
        ));
    }
    Some(image)
}

impl Tables {
    /// Innermost first. Returns whether a function covers `address`.
    pub fn resolve<'a>(&'a self, address: u64, frames: &mut Vec<SourceFrame<'a>>) -> bool {
        let Some(function) = self.functions.get(address) else { return false };
        let place = |(file, line): Line| Some(SourceLocation::new(self.files.get(&file)?, line, 0, 0));
        let mut calls: Vec<_> = self.inlined.covering(address).map(|(_, call)| call).collect();
        calls.sort_by_key(|call| std::cmp::Reverse(call.depth));
        let mut location = self.lines.get(address).copied().and_then(place);
        for call in calls {
            let raw_name = self.origins.get(&call.origin).map(String::as_bytes);
            frames.push(SourceFrame {
                location: std::mem::replace(&mut location, place(call.call)),
                is_inlined: true,
                raw_name,
                ..SourceFrame::default()
            });
        }
        frames.push(SourceFrame { location, raw_name: Some(function.as_bytes()), ..SourceFrame::default() });
        true
    }

    pub fn rule(&self, address: u64) -> Option<Rule<'_>> {
        self.rules.get(address)?.at(address)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parameters_are_left_out_of_names() {
        for (full, name) in [
            ("f", "f"),
            ("a::f(int (*)(int)) const", "a::f"),
            ("(anonymous namespace)::f", "(anonymous namespace)::f"),
            ("a::operator()(int)", "a::operator()"),
        ] {
            assert_eq!(without_parameters(full), name);
        }
    }
}
