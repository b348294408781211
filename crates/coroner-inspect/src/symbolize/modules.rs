//! Finds the binary that a line of text names, and the address that it means there.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use coroner_core::Arch;
use rustc_hash::FxHashMap;

use super::mention::{Mention, Place};
use crate::code::{Flow, Instruction};
use crate::debuginfo::find::under;
use crate::debuginfo::image::{Format, Image};
use crate::target::PAGE_SIZE;
use crate::text::hex;
use crate::{DebugInfo, ProgramCounter, Result, SearchPaths};

/// The kernel names a library without its directory.
const LIBRARY_DIRECTORIES: [&str; 6] =
    ["/usr/lib/x86_64-linux-gnu", "/usr/lib64", "/usr/lib", "/lib", "/usr/local/lib", "/usr/bin"];
/// Each costs a mapping, and a log can name any number.
const MAX_MODULES: usize = 8192;

type Key = (String, Option<Vec<u8>>);

pub(super) struct Modules {
    search: Arc<SearchPaths>,
    pub program: Option<Arc<DebugInfo>>,
    known: Mutex<FxHashMap<Key, Option<Arc<DebugInfo>>>>,
    problems: Mutex<Vec<String>>,
}

impl Modules {
    pub fn new(search: &SearchPaths) -> Result<Self> {
        let program =
            search.executable.as_ref().map(|path| DebugInfo::open_with(path, search)).transpose()?.map(Arc::new);
        Ok(Self { search: Arc::new(search.clone()), program, known: Mutex::default(), problems: Mutex::default() })
    }

    fn complain(&self, problem: String) {
        if let Ok(mut problems) = self.problems.lock()
            && !problems.contains(&problem)
            && problems.len() < MAX_MODULES
        {
            problems.push(problem);
        }
    }

    pub fn warnings(self) -> Vec<String> {
        let opened = self.known.into_inner().unwrap_or_default().into_values().flatten().chain(self.program);
        let mut all: Vec<_> =
            opened.flat_map(|info| info.warnings()).chain(self.problems.into_inner().unwrap_or_default()).collect();
        all.sort();
        all.dedup();
        all
    }

    /// The binary of a mention, and the place in it.
    pub fn locate(&self, mention: &Mention) -> Option<(Arc<DebugInfo>, ProgramCounter)> {
        let info = match mention.module {
            Some(name) => {
                let mut known = self.known.lock().ok().filter(|known| known.len() < MAX_MODULES)?;
                known
                    .entry((name.to_owned(), mention.build_id.clone()))
                    .or_insert_with(|| self.find(name, mention.build_id.as_deref()))
                    .clone()?
            }
            None => self.program.clone()?,
        };
        let address = address_of(&info, &mention.place);
        if address.is_none() {
            self.complain(format!(
                "{} does not fit what the text says about it; is it the same build?",
                info.binary().path.display()
            ));
        }
        let follows_call = mention.is_return_address && follows_call(info.binary(), address?);
        Some((info, if follows_call { ProgramCounter::Return(address?) } else { ProgramCounter::Exact(address?) }))
    }

    fn find(&self, text: &str, build_id: Option<&[u8]>) -> Option<Arc<DebugInfo>> {
        // A path may have spaces in it, and a log may put a prefix before it.
        let names =
            || std::iter::once(text).chain(text.match_indices(' ').map(|(at, _)| &text[at + 1..])).map(Path::new);
        let is_wanted = |info: &DebugInfo| match build_id {
            Some(id) => info.build_id() == Some(id),
            None => names().any(|name| name.file_name() == info.binary().path.file_name()),
        };
        if let Some(program) = self.program.as_ref().filter(|program| is_wanted(program)) {
            return Some(program.clone());
        }
        let mut is_other_build = false;
        let images =
            names().flat_map(|name| self.candidates(name, build_id)).filter_map(|path| Image::open(&path).ok());
        let image = images.filter(|image| image.format != Format::SymbolFile).find(|image| {
            is_other_build = build_id.is_some() && image.build_id.as_deref() != build_id;
            !is_other_build
        });
        let by_id = || DebugInfo::without_binary(Path::new(text), build_id?, self.search.clone());
        let found = image.map(|image| DebugInfo::new(image, self.search.clone())).or_else(by_id).map(Arc::new);
        // The program may have been renamed, or been stripped from the file that --exe names.
        let renamed =
            self.program.as_ref().filter(|_| build_id.is_none() && !text.contains(".so") && !text.contains("vdso"));
        let found = match (found, renamed) {
            (Some(found), Some(program)) if found.build_id() == program.build_id() => Some(program.clone()),
            (None, Some(program)) => {
                self.complain(format!("{text} was not found, and is taken to be {}", program.binary().path.display()));
                Some(program.clone())
            }
            (found, _) => found,
        };
        if found.is_none() {
            let problem = build_id
                .filter(|_| is_other_build)
                .map_or("was not found".into(), |id| format!("is not the build {}", hex(id)));
            self.complain(format!("{text} {problem}; supply it with --exe, --symbols or --sysroot"));
        }
        found
    }

    fn candidates(&self, name: &Path, build_id: Option<&[u8]>) -> Vec<PathBuf> {
        let mut candidates = self.search.binary_candidates(name, build_id);
        if name.components().count() == 1 {
            let root = self.search.sysroot.as_deref().unwrap_or(Path::new("/"));
            let system = LIBRARY_DIRECTORIES.map(|directory| directory.replace("x86_64", std::env::consts::ARCH));
            candidates.extend(self.search.executable.iter().map(|program| program.with_file_name(name)));
            candidates.extend(system.iter().map(|directory| under(root, Path::new(directory)).join(name)));
        }
        candidates
    }
}

fn address_of(info: &DebugInfo, place: &Place) -> Option<u64> {
    let mut code = info.binary().loads().filter(|segment| segment.permissions.execute);
    match *place {
        Place::Address(address) => Some(address),
        Place::Symbol(name, offset) => info.symbol_called(name.as_bytes())?.address.checked_add(offset),
        Place::FileOffset(offset) => code.find_map(|segment| {
            segment.address.checked_add(offset.checked_sub(segment.offset).filter(|&inside| inside < segment.size)?)
        }),
        Place::InMapping { offset, size } => code.find_map(|segment| {
            let start = segment.address & !(PAGE_SIZE - 1);
            // The size is the only check that the file is the one that ran.
            (segment.range().end.checked_next_multiple_of(PAGE_SIZE)? - start == size)
                .then_some(start.checked_add(offset)?)
        }),
    }
}

/// Whether a call ends at `address`, as far as the file shows. A frame that a signal interrupted has none.
fn follows_call(binary: &Image, address: u64) -> bool {
    let Some(arch) = binary.arch.filter(|_| binary.bytes_from(address.wrapping_sub(1)).is_some()) else {
        return address > 0;
    };
    let sizes = if arch == Arch::X86_64 { &[5, 2, 3, 4, 6, 7][..] } else { &[4, 2] };
    let decode = |size| Instruction::decode(arch, address.checked_sub(size)?, binary.bytes_from(address - size)?);
    sizes
        .iter()
        .filter_map(|&size| decode(size))
        .any(|found| found.end() == address && matches!(found.flow, Flow::Call(_)))
}
