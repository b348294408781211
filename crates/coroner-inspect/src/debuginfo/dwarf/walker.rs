//! Walks the entries of a unit, passing over most without decoding them.

use gimli::{Abbreviation, Attribute, DwTag, EntriesRaw, Reader, UnitOffset, constants as dw};

use super::{AttributeValue, Slice};

/// What an abbreviation tells about the entries that use it.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub tag: DwTag,
    pub has_children: bool,
    /// It has an address range.
    pub has_code: bool,
    pub is_declaration: bool,
    has_sibling: bool,
    /// The size of its attributes, if all have a fixed one.
    size: Option<u16>,
}

impl Shape {
    fn new(abbreviation: &Abbreviation, unit: &gimli::Unit<Slice>) -> Self {
        let attributes = abbreviation.attributes();
        let has = |name| attributes.iter().any(|attribute| attribute.name() == name);
        let size: Option<usize> = attributes.iter().map(|attribute| attribute.size(&unit.header)).sum();
        Self {
            tag: abbreviation.tag(),
            has_children: abbreviation.has_children(),
            has_code: has(dw::DW_AT_high_pc) || has(dw::DW_AT_ranges),
            is_declaration: has(dw::DW_AT_declaration),
            has_sibling: has(dw::DW_AT_sibling),
            size: size.and_then(|size| size.try_into().ok()),
        }
    }
}

/// Shapes by abbreviation code, for as long as the codes count up from 1.
pub(super) struct Shapes(Vec<Shape>);

impl Shapes {
    pub fn new(unit: &gimli::Unit<Slice>) -> Self {
        Self((1..).map_while(|code| unit.abbreviations.get(code)).map(|found| Shape::new(found, unit)).collect())
    }
}

/// An entry that the walker stands in. Exactly one of `skip`, `skip_children` or `read` must follow.
#[derive(Clone, Copy)]
pub(super) struct Visit {
    pub offset: UnitOffset,
    /// 0 for the entry at which the walk began.
    pub depth: isize,
    pub shape: Shape,
    code: u64,
}

pub(super) struct Walker<'a> {
    unit: &'a gimli::Unit<Slice>,
    shapes: &'a Shapes,
    rest: Slice,
    end: usize,
    depth: isize,
}

impl<'a> Walker<'a> {
    pub fn new(unit: &'a gimli::Unit<Slice>, shapes: &'a Shapes, from: UnitOffset) -> Self {
        let rest = if from.is_in_bounds(&unit.header) { unit.header.range_from(from..).ok() } else { None };
        let rest = rest.unwrap_or_default();
        Self { unit, shapes, rest, end: from.0 + rest.len(), depth: 0 }
    }

    pub fn position(&self) -> UnitOffset {
        UnitOffset(self.end - self.rest.len())
    }

    /// The next entry, until the subtree in which the walk began is over or damaged.
    #[inline]
    pub fn next(&mut self) -> Option<Visit> {
        loop {
            let offset = self.position();
            let code = self.rest.read_uleb128().ok()?;
            let Some(index) = code.checked_sub(1) else {
                self.depth -= 1;
                if self.depth <= 0 {
                    return None;
                }
                continue;
            };
            let shape = match self.shapes.0.get(index as usize) {
                Some(&shape) => shape,
                None => Shape::new(self.unit.abbreviations.get(code)?, self.unit),
            };
            let depth = self.depth;
            self.depth += isize::from(shape.has_children);
            return Some(Visit { offset, depth, shape, code });
        }
    }

    /// Moves past the entry's attributes, to its first child if it has one.
    #[inline]
    pub fn skip(&mut self, visit: &Visit) {
        match visit.shape.size {
            Some(size) => self.advance(Some(size.into())),
            // gimli adds up the sizes, which an absurd block makes overflow. Without the check, that is harmless.
            None if cfg!(debug_assertions) => self.decode(visit, |entries, abbreviation| {
                abbreviation.attributes().chunks(1).try_for_each(|one| entries.skip_attributes(one))
            }),
            None => self.decode(visit, |entries, abbreviation| entries.skip_attributes(abbreviation.attributes())),
        }
    }

    /// Like `skip`, but also moves past the children if the entry says where they end.
    #[inline]
    pub fn skip_children(&mut self, visit: &Visit) {
        if !(visit.shape.has_sibling && visit.shape.has_children) {
            return self.skip(visit);
        }
        let mut sibling = None;
        self.read(visit, |attribute| {
            if let (dw::DW_AT_sibling, AttributeValue::UnitRef(offset)) = (attribute.name(), attribute.raw_value()) {
                sibling = Some(offset);
            }
        });
        if let Some(distance) = sibling.and_then(|sibling| sibling.0.checked_sub(self.position().0)) {
            self.advance(Some(distance));
            self.depth -= 1;
        }
    }

    /// Like `skip`, but decodes each attribute for `take`.
    #[inline]
    pub fn read(&mut self, visit: &Visit, mut take: impl FnMut(Attribute<Slice>)) {
        self.decode(visit, |entries, abbreviation| {
            abbreviation.attributes().iter().try_for_each(|&spec| entries.read_attribute_inline(spec).map(&mut take))
        });
    }

    #[inline]
    fn decode(&mut self, visit: &Visit, run: impl FnOnce(&mut EntriesRaw<Slice>, &Abbreviation) -> gimli::Result<()>) {
        let abbreviations = &self.unit.abbreviations;
        let mut entries = EntriesRaw::new(self.rest, self.unit.encoding(), abbreviations, UnitOffset(0));
        let result = abbreviations.get(visit.code).and_then(|abbreviation| run(&mut entries, abbreviation).ok());
        self.advance(result.map(|()| entries.next_offset().0));
    }

    /// Ends the walk if `size` is unknown or too large.
    #[inline]
    fn advance(&mut self, size: Option<usize>) {
        if size.is_none_or(|size| self.rest.skip(size).is_err()) {
            self.rest = Slice::default();
        }
    }
}
