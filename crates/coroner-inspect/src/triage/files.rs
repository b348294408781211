//! The files in folders, one at a time.

use std::fs::ReadDir;
use std::path::PathBuf;

use crate::Error;

pub(super) struct Walk<'a> {
    roots: std::slice::Iter<'a, PathBuf>,
    open: Vec<(PathBuf, ReadDir)>,
}

impl<'a> Walk<'a> {
    pub fn new(roots: &'a [PathBuf]) -> Self {
        Self { roots: roots.iter(), open: Vec::new() }
    }
}

impl Iterator for Walk<'_> {
    /// A file, or a folder that cannot be listed.
    type Item = (PathBuf, Option<Error>);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let (path, is_folder) = match self.open.last_mut().map(|(folder, entries)| (folder, entries.next())) {
                None => self.roots.next().map(|root| (root.clone(), root.is_dir()))?,
                // A link to a folder is not followed, since it may lead in a circle.
                Some((_, Some(Ok(entry)))) => (entry.path(), entry.file_type().is_ok_and(|kind| kind.is_dir())),
                Some((_, end)) => {
                    let (folder, _) = self.open.pop()?;
                    let Some(Err(error)) = end else { continue };
                    return Some((folder.clone(), Some(Error::io(&folder, &error))));
                }
            };
            match is_folder.then(|| path.read_dir()) {
                None => return Some((path, None)),
                Some(Ok(entries)) => self.open.push((path, entries)),
                Some(Err(error)) => return Some((path.clone(), Some(Error::io(&path, &error)))),
            }
        }
    }
}
