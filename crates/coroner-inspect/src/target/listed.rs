//! Modules as a dump lists them, where their headers are not in its memory.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use super::module::{Identity, Locator};
use super::{Capture, Module, PAGE_SIZE};
use crate::SearchPaths;
use crate::debuginfo::image::elf::Permissions;
use crate::debuginfo::image::{Image, Segment, SegmentKind, Substitute};

#[derive(Clone)]
pub(super) struct Listed {
    pub path: PathBuf,
    pub range: Range<u64>,
    pub bias: Option<u64>,
    pub identity: Identity,
    pub is_executable: bool,
    /// If there are none, they come from the file.
    pub segments: Vec<Segment>,
    pub substitute: Option<Substitute>,
}

impl Listed {
    pub fn module(&self, capture: &Capture, search: &Arc<SearchPaths>) -> Option<Module> {
        let mut locator = Locator::new(capture, search, &self.path, self.identity.clone(), self.is_executable);
        locator.substitute = self.substitute.clone();
        if self.path == *super::jit::NAME {
            return Some(Module::generated(&self.path, self.range.clone(), locator));
        }
        if let (Some(bias), [_, ..]) = (self.bias, &self.segments[..]) {
            return Module::new(self.path.clone(), bias, self.segments.clone(), locator);
        }
        let fits = |image: &Image| match (&self.identity, self.bias) {
            (Identity::BuildId(id), _) => image.is_identified_by(id),
            (Identity::Unknown, Some(bias)) => {
                image.build_id.is_none()
                    && image.loads().last().is_some_and(|last| last.range().end.wrapping_add(bias) == self.range.end)
            }
            (Identity::Unknown, None) => true,
            _ => false,
        };
        let debug_file = || {
            search
                .debug_file_by_id(&self.path, locator.identity.build_id()?)
                .filter(|image| image.loads().next().is_some())
        };
        let image = locator.first_image(fits).or_else(|| locator.download(&self.path)).or_else(debug_file);
        // Linkers put a program that is not position-independent at one of these.
        let usual_start =
            if self.is_executable && matches!(self.range.start, 0x20_0000 | 0x40_0000) { self.range.start } else { 0 };
        let first_load =
            image.as_ref().and_then(|image| image.loads().map(|load| load.address & !(PAGE_SIZE - 1)).min());
        // An empty range stands for wherever it was linked to run.
        let bias = self
            .bias
            .or(self.range.is_empty().then_some(0))
            .unwrap_or(self.range.start.wrapping_sub(first_load.unwrap_or(usual_start)));
        let outline = Segment {
            kind: SegmentKind::Load,
            address: self.range.start.wrapping_sub(bias),
            size: self.range.end.wrapping_sub(self.range.start),
            offset: 0,
            file_size: 0,
            alignment: 1,
            permissions: Permissions { read: true, write: false, execute: true },
        };
        Module::new(self.path.clone(), bias, image.map_or(vec![outline], |image| image.segments), locator)
    }
}
