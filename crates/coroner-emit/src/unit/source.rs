//! Source files, places in them, and macros.

use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use super::{Id, Unit};
use crate::Result;
use crate::error::require;

/// A source file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct File(pub(crate) Id);

impl File {
    /// The one that the unit was made with.
    pub const PRIMARY: Self = Self(Id::FIRST);
}

/// A place in the source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    file: File,
    line: u32,
    column: u32,
}

impl Place {
    /// For what the compiler made up.
    pub const NONE: Self = Self::new(File::PRIMARY, 0, 0);

    /// Lines and columns count from 1, columns in bytes. A column of 0 is unknown.
    pub const fn new(file: File, line: u32, column: u32) -> Self {
        Self { file, line, column }
    }
}

/// A place that is known to be of this unit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Spot {
    pub file: u32,
    pub line: u32,
    pub column: u32,
}

pub(crate) enum Macro {
    Define { line: u32, text: String },
    Undefine { line: u32, name: String },
    BeginFile { line: u32, file: u32 },
    EndFile,
}

#[derive(Default)]
pub(crate) struct Sources {
    /// With their checksums.
    pub files: Vec<(PathBuf, Option<[u8; 16]>)>,
    indexes: FxHashMap<PathBuf, usize>,
    remappings: Vec<(PathBuf, PathBuf)>,
    pub macros: Vec<Macro>,
    pub open_includes: usize,
}

impl Sources {
    /// The path as it is written out.
    pub fn remapped(&self, path: &Path) -> Result<Vec<u8>> {
        let remapped = self.remappings.iter().find_map(|(old, new)| {
            let rest = path.strip_prefix(old).ok()?;
            Some(if rest.as_os_str().is_empty() { new.clone() } else { new.join(rest) })
        });
        let bytes = remapped.unwrap_or_else(|| path.to_owned()).into_os_string().into_encoded_bytes();
        require!(!bytes.contains(&0), "the path {path:?} has a NUL in it");
        Ok(if bytes.is_empty() { b".".into() } else { bytes })
    }
}

impl Unit {
    /// The source file at `path`.
    pub fn file(&mut self, path: impl AsRef<Path>) -> File {
        self.attempt(File::PRIMARY, |unit| {
            let (path, sources) = (path.as_ref(), &mut unit.sources);
            require!(!path.as_os_str().is_empty(), "a source file needs a path");
            let index = sources.indexes.get(path).copied().unwrap_or_else(|| {
                sources.indexes.insert(path.to_owned(), sources.files.len());
                sources.files.push((path.to_owned(), None));
                sources.files.len() - 1
            });
            Ok(if index == 0 { File::PRIMARY } else { File(unit.id(index)) })
        })
    }

    /// Records a checksum of the file's bytes, by which a debugger notices that it has changed.
    pub fn set_contents(&mut self, file: File, contents: &[u8]) {
        self.attempt((), |unit| {
            let index = unit.file_index(file)?;
            unit.sources.files[index as usize].1 = Some(md5::compute(contents).0);
            Ok(())
        });
    }

    /// Writes each path that starts with the directory `old` as if it started with `new`. The first match wins.
    pub fn remap_path(&mut self, old: impl AsRef<Path>, new: impl AsRef<Path>) {
        self.sources.remappings.push((old.as_ref().to_owned(), new.as_ref().to_owned()));
    }

    /// Defines a macro at a line of the file that is being read. `name` includes any parameters, as in `MAX(a,b)`.
    pub fn define_macro(&mut self, line: u32, name: &str, body: &str) {
        self.add_macro(name, body, || Macro::Define { line, text: format!("{name} {body}") });
    }

    /// Ends the definition of a macro.
    pub fn undefine_macro(&mut self, line: u32, name: &str) {
        self.add_macro(name, "", || Macro::Undefine { line, name: name.into() });
    }

    /// Says that the macros up to [`Self::end_include`] are in `file`, which is included at `line`.
    pub fn begin_include(&mut self, line: u32, file: File) {
        self.attempt((), |unit| {
            unit.sources.macros.push(Macro::BeginFile { line, file: unit.file_index(file)? });
            unit.sources.open_includes += 1;
            Ok(())
        });
    }

    /// Returns to the including file.
    pub fn end_include(&mut self) {
        self.attempt((), |unit| {
            require!(unit.sources.open_includes > 0, "an include is ended that was not begun");
            unit.sources.macros.push(Macro::EndFile);
            unit.sources.open_includes -= 1;
            Ok(())
        });
    }

    fn add_macro(&mut self, name: &str, body: &str, make: impl FnOnce() -> Macro) {
        self.attempt((), |unit| {
            require!(
                !name.is_empty() && !name.contains([' ', '\0']),
                "the macro name {name:?} is empty, or has a space or NUL"
            );
            require!(!body.contains('\0'), "macro `{name}` has a NUL in it");
            unit.sources.macros.push(make());
            Ok(())
        });
    }

    #[inline]
    fn file_index(&self, file: File) -> Result<u32> {
        self.index_of(file.0, self.sources.files.len(), "file")
    }

    #[inline]
    pub(super) fn spot(&self, Place { file, line, column }: Place) -> Result<Spot> {
        Ok(Spot { file: self.file_index(file)?, line, column })
    }
}
