//! Keeps the debug info of binaries open, for when many targets have the same ones.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use super::image::Format;
use super::{DebugInfo, Image};
use crate::SearchPaths;

const CAPACITY: usize = 256;

type Key = (PathBuf, Option<Vec<u8>>, Option<(String, String)>, usize);

/// The one that was used last is last.
#[derive(Default)]
pub(crate) struct Shelf(Mutex<Vec<(Key, Arc<DebugInfo>)>>);

impl std::fmt::Debug for Shelf {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str("Shelf")
    }
}

impl DebugInfo {
    /// The debug info of `binary`, from the shelf if `search` has one.
    pub(crate) fn shared(binary: Image, search: &Arc<SearchPaths>) -> Arc<Self> {
        if binary.format == Format::Substitute && binary.build_id.is_some() {
            let companions = Self::shared(binary.without_contents(), search).companions.clone();
            return Arc::new(Self { companions, ..Self::new(binary, search.clone()) });
        }
        // What was put together from one target's memory may differ in the next.
        let is_a_file = binary.is_mapped() || binary.format == Format::Index;
        let Some(shelf) = search.shelf.as_ref().filter(|_| is_a_file) else {
            return Arc::new(Self::new(binary, search.clone()));
        };
        let key = (binary.path.clone(), binary.build_id.clone(), binary.breakpad_name.clone(), binary.data().len());
        let mut open = shelf.0.lock().unwrap_or_else(PoisonError::into_inner);
        let info = match open.iter().rposition(|(known, _)| *known == key) {
            Some(index) => open.remove(index).1,
            // It must not keep its own shelf alive.
            None => Arc::new(Self::new(binary, Arc::new(SearchPaths { shelf: None, ..(**search).clone() }))),
        };
        if open.len() == CAPACITY {
            open.remove(0);
        }
        open.push((key, info.clone()));
        info
    }
}
