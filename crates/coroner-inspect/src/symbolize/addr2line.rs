//! The questions and answers of GNU addr2line.

use std::io::{BufRead, Write};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;

use rustc_hash::FxHashMap;

use super::batches;
use crate::debuginfo::demangle::{Detail, demangle};
use crate::debuginfo::image::Format;
use crate::text::{lossy, parse_hex, printable};
use crate::{DebugInfo, Error, FileAddress, Result, SourceFrame};

/// When a thread has this many bytes of demangled names, it starts afresh.
const MAX_REMEMBERED: usize = 2 << 20;

/// The options of GNU addr2line, and its way of answering.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Addr2Line {
    /// `-a`: show each address before its answer.
    pub addresses: bool,
    /// `-f`: show function names.
    pub functions: bool,
    /// `-i`: also show the functions that the code was inlined into.
    pub inlines: bool,
    /// `-C`: demangle names.
    pub demangle: bool,
    /// `-p`: one line for each frame.
    pub pretty: bool,
    /// `-s`: leave out directories.
    pub basenames: bool,
    /// `-j`: addresses are offsets into this section.
    pub section: Option<String>,
    /// Blank lines get no answer, where GNU's gives `??`.
    pub skips_blank_lines: bool,
}

impl Addr2Line {
    /// Answers each line of `input`, and flushes whenever no more are waiting.
    pub fn serve(&self, info: &DebugInfo, input: impl BufRead + Send, output: impl Write + Send) -> Result<()> {
        let binary = info.binary();
        let sections = match &self.section {
            Some(name) => {
                let section = binary.sections.iter().find(|section| section.name == *name);
                Some(vec![section.ok_or_else(|| Error::file(&binary.path, format!("has no section {name}")))?.range()])
            }
            // In an object file every section starts at 0, and the first that has an answer gives it.
            None => (binary.format == Format::Relocatable).then(|| {
                binary.sections.iter().filter(|section| section.is_code()).map(|section| section.range()).collect()
            }),
        };
        let new_filter = || Answerer {
            options: self,
            info,
            sections: sections.as_deref(),
            frames: Vec::new(),
            names: Names::default(),
        };
        crate::text::plain_lines(input)
            .and_then(|input| batches::run(input, output, new_filter))
            .map_err(|error| Error::new("standard input or output", crate::error::describe_io(&error)))
    }
}

/// Demangled names by the address of the mangled one.
#[derive(Default)]
struct Names {
    known: FxHashMap<usize, Range<usize>>,
    text: Vec<u8>,
}

impl Names {
    fn demangled<'a>(&'a mut self, name: &'a [u8]) -> &'a [u8] {
        if !name.starts_with(b"_Z") && !name.starts_with(b"_R") {
            return name;
        }
        if self.text.len() > MAX_REMEMBERED {
            self.known.clear();
            self.text.clear();
        }
        let range = self.known.entry(name.as_ptr().addr()).or_insert_with(|| {
            let start = self.text.len();
            self.text
                .extend_from_slice(demangle(name, Detail::Signature).as_ref().map_or(name, |text| text.as_bytes()));
            start..self.text.len()
        });
        &self.text[range.clone()]
    }
}

struct Answerer<'a> {
    options: &'a Addr2Line,
    info: &'a DebugInfo,
    /// The sections that a question may be an offset into. `None` if it is an address.
    sections: Option<&'a [Range<u64>]>,
    frames: Vec<SourceFrame<'a>>,
    names: Names,
}

impl batches::Filter for Answerer<'_> {
    fn answer(&mut self, line: &[u8], out: &mut Vec<u8>) {
        if !(self.options.skips_blank_lines && line.trim_ascii().is_empty()) {
            self.answer_question(line.trim_ascii(), out);
        }
    }

    fn key(&self, line: &[u8]) -> u64 {
        parse_hex(line.trim_ascii()).unwrap_or(0)
    }

    fn expect_many(&self) {
        self.info.expect_many_lookups();
    }
}

impl Answerer<'_> {
    /// A number, or `symbol+offset`. As with `strtoul`, what follows the digits is ignored, and
    /// anything else is 0: perf relies on that to find the end of an answer.
    fn parse(&self, question: &[u8]) -> (u64, bool) {
        if let Some(number) = parse_hex(question) {
            return (number, false);
        }
        if question.first().is_some_and(|first| first.is_ascii_alphabetic() || b"_.$".contains(first)) {
            let plus = question
                .iter()
                .rposition(|&byte| byte == b'+')
                .filter(|&plus| question.get(plus + 1).is_some_and(|next| next.is_ascii_digit() || *next == b' '));
            let (name, offset) = plus.map_or((question, &b"0"[..]), |plus| {
                (question[..plus].trim_ascii(), question[plus + 1..].trim_ascii())
            });
            let offset = if offset.starts_with(b"0x") || offset.starts_with(b"0X") {
                parse_hex(offset)
            } else {
                lossy(offset).parse().ok()
            };
            if let Some(symbol) = self.info.symbol_called(name) {
                return (symbol.address.wrapping_add(offset.unwrap_or(0)), true);
            }
        }
        let digits = question.strip_prefix(b"0x").or_else(|| question.strip_prefix(b"0X")).unwrap_or(question);
        let digits = &digits[..digits.iter().take_while(|digit| digit.is_ascii_hexdigit()).count()];
        let is_name = !question.first().is_some_and(u8::is_ascii_digit)
            && question.get(digits.len()).is_some_and(|next| !next.is_ascii_whitespace());
        (if digits.is_empty() || is_name { 0 } else { parse_hex(digits).unwrap_or(u64::MAX) }, false)
    }

    fn answer_question(&mut self, question: &[u8], out: &mut Vec<u8>) {
        let (options, size) = (self.options, self.info.binary().address_size.clamp(1, 8));
        let (number, is_symbol) = self.parse(question);
        let number = number & u64::MAX >> (64 - 8 * size);
        match self.sections.filter(|_| !is_symbol) {
            None => self.info.resolve(FileAddress(number), &mut self.frames),
            Some(sections) => {
                self.frames.clear();
                for section in sections.iter().filter(|section| number < section.end - section.start) {
                    if self.frames.is_empty() {
                        self.info.resolve(FileAddress(section.start + number), &mut self.frames);
                    }
                }
            }
        }
        if options.addresses {
            out.extend(b"0x");
            out.extend((0..size * 2).rev().map(|digit| b"0123456789abcdef"[(number >> (4 * digit)) as usize & 15]));
            out.extend_from_slice(if options.pretty { b": " } else { b"\n" });
        }
        if self.frames.is_empty() {
            out.extend_from_slice(match (options.functions, options.pretty) {
                (false, _) => b"??:0\n",
                (true, false) => b"??\n??:0\n",
                (true, true) => b"?? ??:0\n",
            });
        }
        // GNU addr2line repeats the innermost frame's discriminator on the frames around it.
        let discriminator =
            self.frames.first().and_then(|frame| frame.location).map_or(0, |location| location.discriminator);
        for (index, frame) in self.frames.iter().take(if options.inlines { usize::MAX } else { 1 }).enumerate() {
            if index > 0 && options.pretty {
                out.extend(b" (inlined by) ");
            }
            if options.functions {
                let name = frame.raw_name.filter(|name| !name.is_empty()).unwrap_or(b"??");
                push_text(out, if options.demangle { self.names.demangled(name) } else { name });
                out.extend_from_slice(if options.pretty { b" at " } else { b"\n" });
            }
            self.push_place(frame, discriminator, out);
        }
    }

    fn push_place(&self, frame: &SourceFrame, discriminator: u32, out: &mut Vec<u8>) {
        let mapped = frame.location.and_then(|location| self.info.search().map_source(location.file.path()));
        let path = mapped
            .as_deref()
            .or(frame.location.map(|location| location.file.path()))
            .map(|path| path.as_os_str().as_bytes());
        let path = path.or_else(|| frame.symbol.as_ref()?.source).unwrap_or(b"??");
        push_text(
            out,
            &path[memchr::memrchr(b'/', path).filter(|_| self.options.basenames).map_or(0, |slash| slash + 1)..],
        );
        out.push(b':');
        match frame.location.and_then(|location| location.line) {
            Some(line) => {
                push_decimal(out, line);
                if discriminator != 0 {
                    out.extend(b" (discriminator ");
                    push_decimal(out, discriminator);
                    out.push(b')');
                }
            }
            None => out.push(b'?'),
        }
        out.push(b'\n');
    }
}

/// A control character in a name would break the protocol, or act on the terminal.
fn push_text(out: &mut Vec<u8>, text: &[u8]) {
    if text.iter().fold(true, |is_plain, byte| is_plain & (b' '..=b'~').contains(byte)) {
        return out.extend_from_slice(text);
    }
    text.utf8_chunks()
        .for_each(|chunk| out.extend(printable(chunk.valid()).bytes().chain(chunk.invalid().iter().copied())));
}

fn push_decimal(out: &mut Vec<u8>, number: u32) {
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}
