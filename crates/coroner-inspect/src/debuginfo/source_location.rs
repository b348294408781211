use std::path::{Path, PathBuf};

/// A source file, as the compiler recorded it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SourceFile {
    pub(crate) path: PathBuf,
    /// How many leading bytes of `path` are the compilation directory.
    pub(crate) directory_length: usize,
    pub(crate) md5: Option<[u8; 16]>,
}

/// A build in another directory records `build/../src/a.c`, which an editor knows as `src/a.c`.
fn without_detours(path: &Path) -> std::path::PathBuf {
    path.components().fold(std::path::PathBuf::new(), |mut all, part| {
        if part != std::path::Component::ParentDir || all.file_name().is_none() || !all.pop() {
            all.push(part);
        }
        all
    })
}

impl SourceFile {
    /// Whether `tail` is the end of its path.
    pub(crate) fn is_called(&self, tail: &Path) -> bool {
        self.path.file_name() == tail.file_name()
            && (self.path.ends_with(tail) || without_detours(&self.path).ends_with(tail))
    }

    /// The path, joined with the directory in which the compiler ran.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The path as it was given to the compiler, which is often relative.
    pub fn name(&self) -> &Path {
        use std::os::unix::ffi::OsStrExt;
        let bytes = self.path.as_os_str().as_bytes();
        Path::new(std::ffi::OsStr::from_bytes(bytes.get(self.directory_length..).unwrap_or(bytes)))
    }
}

/// A place in a source file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SourceLocation<'a> {
    /// The file.
    pub file: &'a SourceFile,
    /// The line, from 1. Code that the compiler made up or merged has none.
    pub line: Option<u32>,
    /// The column in bytes, from 1.
    pub column: Option<u32>,
    /// Tells apart the blocks of code on one line. 0 for most.
    pub(crate) discriminator: u32,
}

impl<'a> SourceLocation<'a> {
    /// DWARF uses 0 for an unknown line or column.
    pub(crate) fn new(file: &'a SourceFile, line: u32, column: u32, discriminator: u32) -> Self {
        Self { file, line: (line != 0).then_some(line), column: (column != 0).then_some(column), discriminator }
    }
}
