//! The runtime's basic report, found by its tokens in whatever text surrounds them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use coroner_core::Arch;
use coroner_core::journal::{Incident, Symbol, Text};
use coroner_core::token::{self, Kind, Record};

use super::log::Pieces;
use super::memory_map::MappedFile;
use super::module::{Identity, Locator};
use super::{Capture, MemoryMap, Module, Origin, Region};
use crate::debuginfo::image::elf::Permissions;
use crate::debuginfo::image::{Image, Segment, SegmentKind};
use crate::text::{count, lossy, path_from_bytes};
use crate::{Error, Result, SearchPaths};

/// Registered names are put into the target's memory from here, where nothing can be mapped.
const NAME_AREA: u64 = 0xffff_ff80_0000;

struct Token {
    kind: Kind,
    process: u32,
    numbers: [u64; 4],
    data: [Vec<u8>; 2],
}

/// A module as the report lists it.
pub(super) struct Listed(Token);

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

fn permissions(flags: u64) -> Permissions {
    Permissions { read: flags & 4 != 0, write: flags & 2 != 0, execute: flags & 1 != 0 }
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
            Kind::Module => listed.push(Listed(token)),
            Kind::Memory => _ = pieces.insert(first, token.data[0].clone()),
            Kind::Region => regions.push(Region {
                range: first..second,
                permissions: Some(permissions(third)),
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
    let mut capture = Capture {
        origin: Origin::BasicReport(path),
        arch: [(62, Arch::X86_64), (183, Arch::AArch64), (243, Arch::RiscV64)]
            .into_iter()
            .find(|known| known.0 == machine)?
            .1,
        pid: pid as u32,
        command: lossy(&start.data[1]),
        threads: Vec::new(),
        signal: None,
        map: MemoryMap::new(regions),
        auxv: Default::default(),
        memory: Rc::new(memory),
        warnings,
        listed,
        runtime: Default::default(),
        dump: None,
    };
    capture.wind_back_to(incident);
    capture.threads[0].name = Some(lossy(&start.data[0]));
    capture.runtime.symbols = symbols.into();
    Some(capture)
}

impl Listed {
    /// The report has no program headers, so they come from the file.
    pub fn module(&self, capture: &Capture, search: &Arc<SearchPaths>) -> Option<Module> {
        let Token { numbers: [start, end, bias, is_executable], data: [id, path], .. } = &self.0;
        let is_vdso = path.starts_with(b"linux-vdso");
        let path = if is_vdso { "[vdso]".into() } else { path_from_bytes(path) };
        let identity = if id.is_empty() { Identity::Unknown } else { Identity::BuildId(id.clone()) };
        let locator = Locator::new(capture, search, &path, identity, *is_executable == 1);
        let fits = |image: &Image| match &image.build_id {
            Some(own) => own == id,
            None => {
                id.is_empty() && image.loads().last().is_some_and(|last| last.range().end.wrapping_add(*bias) == *end)
            }
        };
        let outline = Segment {
            kind: SegmentKind::Load,
            address: start.wrapping_sub(*bias),
            size: end.wrapping_sub(*start),
            offset: 0,
            file_size: 0,
            alignment: 1,
            permissions: permissions(5),
        };
        let image = locator.first_image(fits).or_else(|| locator.download(&path));
        Module::new(path, *bias, image.map_or(vec![outline], |image| image.segments), locator)
    }
}
