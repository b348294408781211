//! The runtime's basic report, found by its tokens in whatever text surrounds them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use coroner_core::journal::{Incident, Symbol, Text};
use coroner_core::token::{self, Kind, Record};

use super::listed::Listed;
use super::log::Pieces;
use super::memory_map::MappedFile;
use super::module::Identity;
use super::{Capture, MemoryMap, Origin, Region};
use crate::debuginfo::image::elf::Permissions;

use crate::text::{count, lossy, path_from_bytes};
use crate::{Error, Result};

/// Registered names are put into the target's memory from here, where nothing can be mapped.
const NAME_AREA: u64 = 0xffff_ff80_0000;

struct Token {
    kind: Kind,
    process: u32,
    numbers: [u64; 4],
    data: [Vec<u8>; 2],
}

/// The intact tokens.
fn tokens(text: &[u8]) -> Vec<Token> {
    let mut buffer = [0; token::MAX_SIZE];
    let starts = memchr::memmem::find_iter(text, token::PREFIX).map(|start| &text[start + token::PREFIX.len()..]);
    let parse = |rest: &[u8]| {
        let digits = rest.split(|&byte| !token::is_digit(byte)).next()?;
        let Record { kind, process, numbers, data } = Record::decode(digits, &mut buffer)?;
        Some(Token { kind, process, numbers, data: data.map(<[u8]>::to_vec) })
    };
    starts.filter_map(parse).collect()
}

/// `None` if there is no trace of a basic report in `log`.
pub(super) fn parse(log: &[u8], name: &Path, path: Option<PathBuf>) -> Option<Result<Capture>> {
    let mut all = tokens(log);
    let reports = all.iter().filter(|token| token.kind == Kind::Start).count();
    let Some(start) = all.iter().rposition(|token| token.kind == Kind::Start) else {
        let lost = || Err(Error::file(name, "holds a basic report whose first line of data is missing or damaged"));
        let is_full = log.starts_with(b"{\n  \"schema\"") || log.starts_with(b"crash: ");
        let complete =
            || Err(Error::file(name, "is a report with no data to add to; a full report needs no completing"));
        return (!all.is_empty()).then(lost).or(is_full.then(complete));
    };
    let mut own = all.split_off(start);
    let start = own.remove(0);
    own.retain(|token| token.process == start.process);

    let mut warnings = Vec::new();
    warnings
        .extend((reports > 1).then(|| format!("{} holds {reports} basic reports; this is the last", name.display())));
    match own.iter().position(|token| token.kind == Kind::End).map(|index| (index as u64 + 1, own[index].numbers)) {
        Some((found, [written, left_out, ..])) if found >= written => warnings.extend((left_out > 0).then(|| {
            format!("the stack has {}, which only the basic report's own text shows", count(left_out, "more frame"))
        })),
        Some((found, [written, ..])) => warnings.push(format!(
            "{} has lost {} of data, so frames and values may be missing",
            name.display(),
            count(written - found, "line")
        )),
        None => warnings.push(format!("{} is cut off, so frames and values may be missing", name.display())),
    }
    Some(
        capture(start, own, warnings, path)
            .ok_or_else(|| Error::file(name, "holds a basic report whose registers are lost")),
    )
}

fn capture(start: Token, rest: Vec<Token>, warnings: Vec<String>, path: Option<PathBuf>) -> Option<Capture> {
    let (mut pieces, mut regions, mut listed, mut symbols) = (BTreeMap::new(), Vec::new(), Vec::new(), Vec::new());
    for token in rest {
        let [first, second, third, fourth] = token.numbers;
        match token.kind {
            Kind::Module => listed.push(module(token)),
            Kind::Memory => _ = pieces.insert(first, token.data[0].clone()),
            Kind::Region => regions.push(Region {
                range: first..second,
                permissions: Some(Permissions::from_flags(third)),
                file: Some(&token.data[0]).filter(|path| !path.is_empty()).map(|path| MappedFile::new(path, fourth)),
            }),
            Kind::Symbol => {
                let address = NAME_AREA + ((symbols.len() as u64) << 12);
                symbols.push(Symbol::new(first, second, Text::new(address, token.data[0].len())));
                pieces.insert(address, token.data[0].clone());
            }
            _ => {}
        }
    }
    let [address, machine, pid, _] = start.numbers;
    let memory = Pieces(pieces);
    let incident = Incident::read(&memory, address)?;
    let (arch, _) = super::saved::MACHINES
        .into_iter()
        .find(|&(arch, known)| u64::from(known) == machine && arch.word_size() == 8)?;
    let mut capture = Capture {
        pid: pid as u32,
        command: lossy(&start.data[1]),
        map: MemoryMap::new(regions),
        warnings,
        listed,
        ..Capture::new(Origin::BasicReport(path), arch, Rc::new(memory))
    };
    capture.wind_back_to(incident, address);
    capture.threads[0].name = Some(lossy(&start.data[0]));
    capture.runtime.symbols = symbols.into();
    Some(capture)
}

fn module(token: Token) -> Listed {
    let Token { numbers: [start, end, bias, is_executable], data: [id, path], .. } = token;
    Listed {
        path: if path.starts_with(b"linux-vdso") { "[vdso]".into() } else { path_from_bytes(&path) },
        range: start..end,
        bias: Some(bias),
        identity: if id.is_empty() { Identity::Unknown } else { Identity::BuildId(id) },
        is_executable: is_executable == 1,
        segments: Vec::new(),
        substitute: None,
    }
}
