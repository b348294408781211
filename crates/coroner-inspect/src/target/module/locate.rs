//! Finds the file of a module, and makes sure that it is the one that ran.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use coroner_core::{Arch, Memory};

use super::{Module, reconstruct};
use crate::bytes::Bytes;
use crate::debuginfo::find::debuginfod::{self, Artifact};
use crate::debuginfo::find::under;
use crate::debuginfo::image::{Format, Image, Substitute};
use crate::target::{Capture, Origin};
use crate::text::{hex, hex_bytes};
use crate::{DebugInfo, SearchPaths};

/// What the process's memory tells about the file that it loaded.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::target) enum Identity {
    BuildId(#[serde(with = "hex_bytes")] Vec<u8>),
    /// The first bytes of a file that has no build id.
    Headers(#[serde(with = "hex_bytes")] Vec<u8>),
    /// Breakpad's name for a module of Windows or macOS.
    Foreign {
        debug_file: String,
        id: String,
    },
    /// The dump leaves the file's first page out.
    Unknown,
}

impl Identity {
    pub fn build_id(&self) -> Option<&[u8]> {
        if let Self::BuildId(id) = self { Some(id) } else { None }
    }
}

#[derive(Clone)]
pub(in crate::target) struct Locator {
    pub identity: Identity,
    pub is_executable: bool,
    /// Paths that lead to the very file that is mapped, even if it has been deleted.
    pub handles: Vec<PathBuf>,
    /// Where the file may be, best first.
    pub candidates: Vec<PathBuf>,
    /// Where the file is in the memory of the process, if it exists only there.
    pub in_memory: Option<Range<u64>>,
    pub substitute: Option<Substitute>,
    arch: Arch,
    origin: Origin,
    memory: Rc<dyn Memory>,
    search: Arc<SearchPaths>,
}

impl Locator {
    pub fn new(
        capture: &Capture,
        search: &Arc<SearchPaths>,
        path: &Path,
        identity: Identity,
        is_executable: bool,
    ) -> Self {
        let mut candidates: Vec<_> = search.executable.iter().filter(|_| is_executable).cloned().collect();
        if let (Origin::Process, Some(thread)) = (&capture.origin, capture.threads.first()) {
            // The process may live in a container.
            candidates.push(under(Path::new(&format!("/proc/{}/root", thread.id)), path));
        }
        candidates.extend(search.binary_candidates(path, identity.build_id()));
        let file = match &capture.origin {
            Origin::Core(file) | Origin::BasicReport(file) | Origin::Minidump(file) | Origin::Saved(file) => Some(file),
            Origin::Remote => Some(&None),
            Origin::Process | Origin::Serial => None,
        };
        if let Some(core) = file {
            let name = path.file_name().unwrap_or_default();
            candidates.extend(core.iter().chain(&search.executable).map(|neighbour| neighbour.with_file_name(name)));
            // Crashpad names a library without its directory.
            let usual = [format!("/usr/lib/{}-linux-gnu", capture.arch.name()), "/usr/lib64".into(), "/usr/lib".into()];
            let usual = usual.iter().filter(|_| path == name && identity.build_id().is_some());
            let root = search.sysroot.as_deref().unwrap_or(Path::new("/"));
            candidates.extend(usual.map(|directory| under(root, &Path::new(directory).join(name))));
            // Debian keeps the libraries of a cross compiler here.
            let cross_libraries = format!("/usr/{}-linux-gnu/lib", capture.arch.name());
            candidates.extend(search.sysroot.is_none().then(|| Path::new(&cross_libraries).join(name)));
        }
        candidates
            .retain(|_| !matches!(identity, Identity::Foreign { .. }) && path != Path::new(crate::target::jit::NAME));
        Self {
            identity,
            is_executable,
            handles: Vec::new(),
            candidates,
            in_memory: None,
            substitute: None,
            arch: capture.arch,
            origin: capture.origin.clone(),
            memory: capture.memory.clone(),
            search: search.clone(),
        }
    }

    /// The first candidate of the right architecture, for a module whose headers are not in memory.
    pub fn first_image(&self, fits: impl Fn(&Image) -> bool) -> Option<Image> {
        self.candidates
            .iter()
            .filter_map(|path| Image::open(path).ok())
            .find(|image| image.arch == Some(self.arch) && fits(image))
    }

    /// Why `image` is not the module's file.
    fn mismatch(&self, image: &Image, module: &Module) -> Option<String> {
        let layout = |segment: &crate::debuginfo::image::Segment| (segment.address, segment.size);
        let has_layout = || image.loads().map(layout).eq(module.loaded_segments().map(|(_, segment)| layout(segment)));
        match (&self.identity, &image.build_id) {
            _ if image.arch != Some(self.arch) => Some(format!("is not for {}", self.arch.name())),
            (Identity::BuildId(wanted), Some(found)) if wanted != found => {
                Some(format!("has build id {}, but the process ran {}", hex(found), hex(wanted)))
            }
            (Identity::BuildId(wanted), None) if image.is_identified_by(wanted) => None,
            (Identity::BuildId(wanted), None) => Some(format!("has no build id, but the process ran {}", hex(wanted))),
            (Identity::BuildId(_), Some(_)) => None,
            // Stripping changes the file header, so the comparison starts after it.
            (Identity::Headers(bytes), _) if image.data().get(64..bytes.len()) != bytes.get(64..) => {
                Some("differs from what the process ran".into())
            }
            _ => (!has_layout()).then(|| "is laid out differently from what the process ran".into()),
        }
    }

    pub(super) fn locate(&self, module: &Module) -> (Option<Arc<DebugInfo>>, Option<String>) {
        if let Some(file) = &self.in_memory {
            let mut bytes = vec![0; (file.end - file.start) as usize];
            let image = self
                .memory
                .read(file.start, &mut bytes)
                .and_then(|()| Image::parse(module.path().to_owned(), Bytes::Owned(bytes)).ok());
            let warning = image
                .is_none()
                .then(|| format!("the JIT's description of its code at {:#x} cannot be read", module.range().start));
            return (image.map(|image| DebugInfo::shared(image, &self.search)), warning);
        }
        let mut rejection = None;
        let mut open = |path: &PathBuf| {
            let is_explicit = self.is_executable && self.search.executable.as_ref() == Some(path);
            let problem = match Image::open(path) {
                Ok(image) => match self.mismatch(&image, module) {
                    None => return Some(image),
                    Some(reason) => {
                        format!("{} does not match and is not used: it {reason}", self.shown(path, module).display())
                    }
                },
                Err(error) if is_explicit => error.to_string(),
                Err(_) => return None,
            };
            rejection.get_or_insert((problem, is_explicit));
            None
        };
        let explicit = self.candidates.first().filter(|_| self.is_executable && self.search.executable.is_some());
        let found = explicit.into_iter().chain(&self.handles).chain(&self.candidates).find_map(&mut open);
        let (image, warning) = match found.or_else(|| self.download(module.path())) {
            Some(mut image) => {
                image.path = self.shown(&image.path, module).to_owned();
                let ignored = rejection.filter(|&(_, is_explicit)| is_explicit).map(|(problem, _)| problem);
                let warning = ignored.or_else(|| self.doubt(&image));
                (Some(image), warning)
            }
            None => self.without_file(module, rejection.map(|(problem, _)| problem)),
        };
        if let Some(image) = image {
            return (Some(DebugInfo::shared(image, &self.search)), warning);
        }
        let substitute =
            self.substitute.as_ref().and_then(|substitute| substitute.image(module.path(), module.segments()));
        let has_substitute = substitute.is_some();
        let mut image = substitute
            .unwrap_or_else(|| Image::bare(module.path().to_owned(), Bytes::Owned(Vec::new()), Format::Index));
        (image.build_id, image.base) = (module.build_id().map(Vec::from), module.file_address(module.range().start).0);
        if let Identity::Foreign { debug_file, id } = &self.identity {
            image.breakpad_name = Some((debug_file.clone(), id.clone()));
        }
        let info = DebugInfo::shared(image, &self.search);
        // With its unwind rules and its debug info, the file itself would add little.
        let is_enough = module.is_generated() || info.breakpad().is_some() || has_substitute && info.has_dwarf();
        (Some(info).filter(|info| has_substitute || info.has_companions()), warning.filter(|_| !is_enough))
    }

    /// A failing server is reported when it is asked for the debug info.
    pub fn download(&self, path: &Path) -> Option<Image> {
        let Identity::BuildId(id) = &self.identity else { return None };
        (!path.starts_with("[vdso]")).then_some(())?;
        Image::open(&debuginfod::fetch(&self.search, id, Artifact::Executable).ok()??).ok()
    }

    /// The path to show, and to look for debug files beside, in place of one under `/proc`.
    fn shown<'a>(&self, path: &'a Path, module: &'a Module) -> &'a Path {
        if path.starts_with("/proc") { module.path() } else { path }
    }

    fn doubt(&self, image: &Image) -> Option<String> {
        let reason = match (&self.origin, &self.identity) {
            (Origin::Process, _) | (_, Identity::BuildId(_) | Identity::Foreign { .. }) => return None,
            (Origin::Remote, Identity::Unknown) => return None,
            (Origin::Serial, _) => "the dump has no build id",
            (_, Identity::Headers(_)) | (Origin::BasicReport(_), _) => "it has no build id (link with -Wl,--build-id)",
            (Origin::Minidump(_) | Origin::Saved(_), _) => "the dump does not hold its build id",
            (_, Identity::Unknown) => "the core does not hold its build id",
        };
        Some(format!("{} is used unverified: {reason}", image.path.display()))
    }

    fn without_file(&self, module: &Module, rejection: Option<String>) -> (Option<Image>, Option<String>) {
        // Of the copy in memory, a saved dump has only scraps.
        let is_whole = self.substitute.is_none() || module.path().starts_with("[vdso]");
        let from_memory = is_whole.then(|| reconstruct::image(module, &*self.memory)).flatten();
        if module.path().starts_with("[vdso]") {
            return (from_memory, None);
        }
        if let Identity::Foreign { debug_file, id } = &self.identity {
            return (
                None,
                Some(format!(
                    "there is no Breakpad symbol file for {debug_file} with id {id}; supply it with --symbols"
                )),
            );
        }
        let problem = rejection.unwrap_or_else(|| format!("{} was not found", module.path().display()));
        let advice = if self.is_executable {
            if self.origin == Origin::Serial {
                "name the right file with --elf"
            } else {
                "name the right file with --exe"
            }
        } else {
            "supply it with --sysroot or --symbols"
        };
        if from_memory.is_some() {
            return (from_memory, Some(format!("{problem}; its copy in memory has no debug info, so {advice}")));
        }
        (None, Some(format!("{problem}; {advice}")))
    }
}
