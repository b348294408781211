//! Recognises the ways in which programs and tools print a code address.

use std::sync::LazyLock;

use regex_lite::{Captures, Regex};

use crate::text::parse_hex;

/// An address in a line of text.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Mention<'a> {
    /// The path or name of the module. `None` stands for the program.
    pub module: Option<&'a str>,
    pub build_id: Option<Vec<u8>>,
    pub place: Place<'a>,
    /// Whether it is probably the address after a call, which may belong to the next line.
    pub is_return_address: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Place<'a> {
    /// An address as it was linked.
    Address(u64),
    Symbol(&'a str, u64),
    FileOffset(u64),
    /// An offset into the module's executable mapping, which has this size.
    InMapping {
        offset: u64,
        size: u64,
    },
}

fn pattern(text: &str) -> Regex {
    Regex::new(&text.replace("HEX", "[0-9a-fA-F]+")).expect("the patterns are constant")
}

/// `app[7]: segfault at 0 ip 000055d0 sp 00007ffd error 4 in app[55d0000+1000]`, and `traps:` lines.
static KERNEL: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"\bip[ :](HEX) sp[ :]HEX error.* in (.+?)\[(?:(HEX),)?(HEX)\+(HEX)\]"));
/// `./app(main+0x1a)[0x55d0]`, `./app(+0x1139) [0x55d0]` or `./app[0x401136]`.
static GLIBC: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"([^\s(\[][^(\[]*?)(?:\(([^()+]*)(?:\+(?:0x)?(HEX))?\))? ?\[0x(HEX)\]"));
/// `#1 0x55d0 in main (/bin/app+0x1139) (BuildId: 12ab)`, from a sanitizer or from coroner's runtime.
static SANITIZER: LazyLock<Regex> = LazyLock::new(|| pattern(r"\(([^()]+)\+0x(HEX)\)(?: \(BuildId: (HEX)\))?"));
/// `#1 main+0x14  app+0x1139`, from a report without debug info.
static REPORT: LazyLock<Regex> = LazyLock::new(|| pattern(r"^\s*#(\d+) .*  (\S+)\+0x(HEX)(?:  \(.*\))?\s*$"));

fn number(captures: &Captures, index: usize) -> Option<u64> {
    parse_hex(captures.get(index)?.as_str().as_bytes())
}

fn in_module<'a>(
    module: Option<regex_lite::Match<'a>>,
    place: Place<'a>,
    is_return_address: bool,
) -> Option<Mention<'a>> {
    Some(Mention { module: Some(module?.as_str()), build_id: None, place, is_return_address })
}

/// The address in a line of one of the known formats. The cheap tests spare most lines a search.
pub(super) fn structured(line: &str) -> Option<Mention<'_>> {
    if let Some(found) = line.contains(" error").then(|| KERNEL.captures(line)).flatten() {
        let in_mapping = || {
            Some(Place::InMapping {
                offset: number(&found, 1)?.checked_sub(number(&found, 4)?)?,
                size: number(&found, 5)?,
            })
        };
        return in_module(found.get(2), number(&found, 3).map(Place::FileOffset).or_else(in_mapping)?, false);
    }
    if let Some(found) = line.contains("[0x").then(|| GLIBC.captures(line)).flatten() {
        let place = match (found.get(2).map(|name| name.as_str()), number(&found, 3)) {
            (Some(""), Some(offset)) => Place::Address(offset),
            (Some(name), Some(offset)) => Place::Symbol(name, offset),
            _ => Place::Address(number(&found, 4)?),
        };
        return in_module(found.get(1), place, true);
    }
    if !line.contains("+0x") {
        return None;
    }
    if let Some(found) = SANITIZER.captures(line) {
        let pairs = found
            .get(3)
            .map(|id| id.as_str().as_bytes().chunks(2).filter_map(parse_hex).map(|byte| byte as u8).collect());
        // A sanitizer has already moved each return address back into its call.
        return Some(Mention {
            build_id: pairs,
            ..in_module(found.get(1), Place::Address(number(&found, 2)?), false)?
        });
    }
    let found = REPORT.captures(line)?;
    in_module(found.get(2), Place::Address(number(&found, 3)?), &found[1] != "0")
}

/// The numbers in a line that could be addresses in the program, each with its text.
pub(super) fn bare(line: &str) -> impl Iterator<Item = (&str, Mention<'_>)> {
    let frame_number =
        line.split_whitespace().find_map(|word| word.strip_prefix('#')?.trim_end_matches(':').parse::<u32>().ok());
    let words = line.split(|character: char| !character.is_ascii_alphanumeric() && !matches!(character, '_' | '+'));
    words.filter_map(move |word| {
        let is_marked =
            word.starts_with("0x") || word.starts_with("0X") || matches!(word.len(), 8 | 16) || word == line.trim();
        let place = Place::Address(parse_hex(word.as_bytes()).filter(|_| is_marked)?);
        Some((
            word,
            Mention {
                module: None,
                build_id: None,
                place,
                is_return_address: frame_number.is_some_and(|number| number > 0),
            },
        ))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(line: &str) -> (&str, Place<'_>) {
        structured(line).map(|mention| (mention.module.unwrap(), mention.place)).unwrap()
    }

    #[test]
    fn each_format_gives_its_module_and_place() {
        assert_eq!(parts("./my app(main+0x1a)[0x55d0]"), ("./my app", Place::Symbol("main", 0x1a)));
        assert_eq!(parts("/lib/libc.so.6(+0x2724a) [0x7f00]"), ("/lib/libc.so.6", Place::Address(0x2724a)));
        assert_eq!(parts("./app() [0x401136]"), ("./app", Place::Address(0x401136)));
        assert_eq!(
            parts("    #1 0x55d0 in f(int) (/bin/app+0x1139) (BuildId: 12ab)"),
            ("/bin/app", Place::Address(0x1139))
        );
        assert_eq!(parts("  #1 main+0x14  app+0x1139  (by frame pointer)"), ("app", Place::Address(0x1139)));
        let in_mapping = Place::InMapping { offset: 0x139, size: 0x1000 };
        assert_eq!(
            parts(
                "[ 1.5] app[7]: segfault at 0 ip 000055d01139 sp 00007ffd error 4 in app[55d01000+1000] likely on CPU 1"
            ),
            ("app", in_mapping)
        );
        assert_eq!(
            parts("traps: app[7] trap divide error ip:55d01139 sp:7ffd error:0 in app[1139,55d01000+1000]"),
            ("app", Place::FileOffset(0x1139))
        );
    }

    #[test]
    fn only_what_looks_like_an_address_is_one() {
        let words = |line| bare(line).map(|(word, _)| word).collect::<Vec<_>>();
        assert_eq!(words("PC: 08001234, at 0x40 or f+0x10, 1234 times, face"), ["08001234", "0x40"]);
        assert_eq!(words(" 1139\r\n"), ["1139"]);
    }
}
