//! Split DWARF: a skeleton unit in the binary, and the rest in a `.dwo` file or a `.dwp` package.

use std::sync::{Arc, OnceLock};

use gimli::{DebugTypeSignature, DwoId, UnitType};

use super::file::{DwarfFile, load, section};
use super::{Dwarf, Slice, UnitRef};
use crate::debuginfo::image::Image;
use crate::text::path_from_bytes;

pub(super) struct Package {
    sections: gimli::DwarfPackage<Slice>,
    /// By row of the package's index.
    type_units: Vec<OnceLock<Option<Box<DwarfFile>>>>,
    image: Arc<Image>,
}

impl Package {
    fn open(image: Image) -> Option<Self> {
        let image = Arc::new(image);
        let sections =
            gimli::DwarfPackage::load(|id| Ok::<_, gimli::Error>(section(&image, id.dwo_name())), Slice::default())
                .ok()?;
        // The count is checked against the size of the index when that is parsed.
        let type_units = (0..=sections.tu_index.unit_count()).map(|_| OnceLock::new()).collect();
        Some(Self { sections, type_units, image })
    }
}

impl Dwarf {
    fn package(&self) -> Option<&Package> {
        self.package
            .get_or_init(|| self.search.packages(&self.binary_path, &self.image().path).find_map(Package::open))
            .as_ref()
    }

    /// The part of the package that holds one type unit.
    pub(super) fn packaged_type(&self, signature: DebugTypeSignature) -> Option<&DwarfFile> {
        let package = self.package.get()?.as_ref()?;
        let row = package.sections.tu_index.find(signature.0)?;
        let open = || {
            Some(Box::new(DwarfFile::new(
                package.image.clone(),
                package.sections.tu_sections(row, &self.main.sections).ok()?,
            )))
        };
        package.type_units.get(row as usize)?.get_or_init(open).as_deref()
    }
}

impl<'a> UnitRef<'a> {
    /// The unit that this one is the skeleton of, if it is one and that can be found.
    pub(super) fn split(self) -> Option<Self> {
        let id = self.raw().dwo_id.filter(|_| std::ptr::eq(self.file, &self.dwarf.main))?;
        let (file, index) = self.unit.split.get_or_init(|| self.find_split(id).map(Box::new)).as_deref()?;
        self.dwarf.unit_in(file, *index)
    }

    fn find_split(self, id: DwoId) -> Option<(DwarfFile, usize)> {
        let (dwarf, parent) = (self.dwarf, &self.file.sections);
        let packaged = dwarf
            .package()
            .and_then(|package| self.adopt(package.image.clone(), package.sections.find_cu(id, parent).ok()??, id));
        packaged.or_else(|| {
            let name = path_from_bytes(self.string(self.raw().dwo_name().ok()??)?);
            let directory = path_from_bytes(self.raw().comp_dir.as_deref().unwrap_or_default());
            let found =
                dwarf.search.split_objects(&dwarf.binary_path, &directory, &name).map(Arc::new).find_map(|image| {
                    let mut sections = load(|id| section(&image, id.dwo_name()));
                    sections.make_dwo(parent);
                    self.adopt(image, sections, id)
                });
            if found.is_none() {
                let problem = format!(
                    "inlined calls and variables are missing without a matching {}; supply it with --symbols",
                    name.display()
                );
                dwarf.image().note_problem(problem);
            }
            found
        })
    }

    /// Finds the unit with `id`, and gives it the addresses and the line table of this skeleton.
    fn adopt(self, image: Arc<Image>, mut sections: gimli::Dwarf<Slice>, id: DwoId) -> Option<(DwarfFile, usize)> {
        sections.debug_line_str = self.file.sections.debug_line_str;
        let file = DwarfFile::new(image, sections);
        let complete = |raw: &mut gimli::Unit<Slice>| {
            raw.copy_relocated_attributes(self.raw());
            raw.line_program.clone_from(&self.raw().line_program);
        };
        let index = file.headers().enumerate().position(|(index, header)| {
            // Before DWARF 5 the id is an attribute, not a part of the header.
            let may_be_it = header.type_() == UnitType::Compilation || header.type_() == UnitType::SplitCompilation(id);
            may_be_it && file.unit_with(index, complete).is_some_and(|unit| unit.raw.dwo_id == Some(id))
        })?;
        Some((file, index))
    }
}
