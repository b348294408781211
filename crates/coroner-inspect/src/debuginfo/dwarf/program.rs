//! All the DWARF of one binary, however many files it is spread over, and the way from an address to a unit.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use gimli::{UnitHeader, UnitType};
use rustc_hash::FxHashSet;

use super::file::{DwarfFile, load_eager};
use super::split::Package;
use super::{Slice, UnitRef};
use crate::SearchPaths;
use crate::debuginfo::image::{Format, Image};
use crate::debuginfo::range_map::RangeMap;

pub(crate) struct Dwarf {
    pub(super) main: DwarfFile,
    /// What dwz moved out of `main`.
    pub(super) supplement: Option<DwarfFile>,
    pub(super) package: OnceLock<Option<Package>>,
    /// Units by address, from `.debug_aranges`, and which units those are.
    listed: OnceLock<(RangeMap<usize>, FxHashSet<usize>)>,
    /// Units by address that `.debug_aranges` leaves out, which takes longer to find.
    unlisted: OnceLock<RangeMap<usize>>,
    code: RangeMap<()>,
    /// Whether to find all the names of a unit while its entries are at hand.
    pub(super) is_eager: AtomicBool,
    pub(super) binary_path: PathBuf,
    pub(super) search: Arc<SearchPaths>,
}

impl Dwarf {
    pub fn new(image: Arc<Image>, binary_path: PathBuf, search: Arc<SearchPaths>) -> Self {
        let mut sections = load_eager(&image);
        let supplement = search.supplementary_file(&image).map(Arc::new).map(|image| {
            sections.set_sup(load_eager(&image));
            DwarfFile::new(image.clone(), load_eager(&image))
        });
        Self {
            code: image.code_ranges().into_iter().map(|range| (range, ())).collect(),
            main: DwarfFile::new(image, sections),
            supplement,
            is_eager: AtomicBool::new(false),
            package: OnceLock::new(),
            listed: OnceLock::new(),
            unlisted: OnceLock::new(),
            binary_path,
            search,
        }
    }

    pub fn expect_many_lookups(&self) {
        self.is_eager.store(true, Ordering::Relaxed);
    }

    pub(super) fn image(&self) -> &Image {
        &self.main.image
    }

    /// Whether `range` starts in real code. The linker leaves the debug info of what it discards
    /// behind, at address 0 or another tombstone.
    pub(super) fn is_live(&self, range: &Range<u64>) -> bool {
        range.start < range.end && self.code.get(range.start).is_some()
    }

    /// Whether discarded code may be posing as the code at `range`, on a chip where 0 is real.
    pub(super) fn is_contested(&self, range: &Range<u64>) -> bool {
        range.start == 0 && self.image().format == Format::Elf
    }

    pub(super) fn unit_in<'a>(&'a self, file: &'a DwarfFile, index: usize) -> Option<UnitRef<'a>> {
        Some(UnitRef { dwarf: self, file, unit: file.unit(index)? })
    }

    /// The unit, or the split unit that it is the skeleton of.
    fn full_unit(&self, index: usize) -> Option<UnitRef<'_>> {
        self.unit_in(&self.main, index).map(|unit| unit.split().unwrap_or(unit))
    }

    /// Every unit that can define something.
    pub fn units<'a>(&'a self) -> impl Iterator<Item = UnitRef<'a>> {
        let all_of = move |file| (0..DwarfFile::unit_count(file)).filter_map(move |index| self.unit_in(file, index));
        let with_siblings =
            move |unit: UnitRef<'a>| unit.split().map_or(vec![unit], |split| all_of(split.file).collect());
        all_of(&self.main).flat_map(with_siblings).chain(self.supplement.iter().flat_map(all_of))
    }

    /// How many units `code_unit` can be asked for.
    pub fn unit_count(&self) -> usize {
        self.main.unit_count()
    }

    pub fn code_unit(&self, index: usize) -> Option<UnitRef<'_>> {
        self.main.headers().nth(index).filter(|header| can_have_code(header)).and_then(|_| self.full_unit(index))
    }

    /// The units that claim `address`. Several do where the linker kept one copy of a function.
    pub fn units_at(&self, address: u64) -> impl Iterator<Item = UnitRef<'_>> {
        let unlisted = std::iter::once_with(move || self.unlisted().covering(address)).flatten();
        self.listed().0.covering(address).chain(unlisted).filter_map(|(_, &index)| self.full_unit(index))
    }

    /// The addresses at which the answer of `units_at` can change.
    pub fn unit_boundaries(&self) -> impl Iterator<Item = u64> {
        self.listed().0.ranges().chain(self.unlisted().ranges()).flat_map(|range| [range.start, range.end])
    }

    fn listed(&self) -> &(RangeMap<usize>, FxHashSet<usize>) {
        self.listed.get_or_init(|| {
            let mut ranges = Vec::new();
            let mut units = FxHashSet::default();
            for header in self.main.sections.debug_aranges.headers().map_while(Result::ok) {
                let Some(index) = self.main.index_containing(header.debug_info_offset()) else { continue };
                let mut entries = header.entries().map_while(Result::ok).peekable();
                units.extend(entries.peek().map(|_| index));
                let entries = entries.map(|entry| entry.range().begin..entry.range().end);
                ranges.extend(entries.filter(|range| self.is_live(range)).map(|range| (range, index)));
            }
            (ranges.into_iter().collect(), units)
        })
    }

    fn unlisted(&self) -> &RangeMap<usize> {
        self.unlisted.get_or_init(|| {
            let is_wanted = |&(index, header): &(usize, _)| can_have_code(header) && !self.listed().1.contains(&index);
            let ranges = |(index, &header): (usize, &UnitHeader<Slice>)| {
                let quick = super::root::code_ranges(self, header);
                let ranges = quick.or_else(|| Some(self.unit_in(&self.main, index)?.code_ranges())).unwrap_or_default();
                ranges.into_iter().map(move |range| (range, index))
            };
            self.main.headers().enumerate().filter(is_wanted).flat_map(ranges).collect()
        })
    }
}

fn can_have_code(header: &UnitHeader<Slice>) -> bool {
    matches!(header.type_(), UnitType::Compilation | UnitType::Skeleton(_))
}
