//! Turns a unit into the sections of DWARF 5.
//!
//! Entries refer to strings, addresses and lists by index. That takes the fewest relocations, and lets
//! the same entries go into a separate file.

mod body;
mod entries;
mod frames;
mod functions;
mod lines;
mod lists;
mod macros;
mod section;
mod types;
mod variables;

use std::path::Path;

pub(crate) use body::{Body, Groups};
use entries::Entries;
pub(crate) use frames::Pointers;
use functions::Functions;
use gimli::constants as dw;
use lines::Lines;
use lists::Lists;
pub use section::{Address, Relocation, Section, Value};
use variables::Variables;

use crate::error::require;
use crate::unit::code::Row;
use crate::{Language, Result, Unit};

/// Where the entries of `.debug_addr` and `.debug_str_offsets` start.
const TABLE_HEADER_SIZE: u32 = 8;
const SPLIT_ID: std::ops::Range<usize> = 12..20;

#[derive(Clone, Copy)]
pub(crate) struct Style<'a> {
    pub may_shrink: bool,
    pub pointers: Pointers,
    /// The path of a separate file for the entries.
    pub separate: Option<&'a Path>,
}

#[derive(Default)]
pub(crate) struct Written<'a> {
    pub sections: Vec<Section<'a>>,
    /// Their names lack `.dwo`, and their relocations need not be applied.
    pub separate: Vec<Section<'a>>,
}

struct AddressTable<'a>(Section<'a>);

impl<'a> AddressTable<'a> {
    fn add(&mut self, address: Address<'a>) -> u32 {
        self.0.relocated(Value::Absolute(address), 8);
        self.0.relocations.len() as u32 - 1
    }
}

impl Unit {
    pub(crate) fn style(&self) -> Style<'static> {
        Style { may_shrink: self.may_shrink, pointers: Pointers::Relative32, separate: None }
    }

    pub(crate) fn rows(&self) -> Groups<'_, Row> {
        Groups::new(&self.code.rows[..], self.functions.len(), |row| (row.function, row.position))
    }

    pub(crate) fn write(&self, style: Style) -> Result<Written<'_>> {
        self.check()?;
        let bodies: Vec<_> = Body::all(self, style.may_shrink).collect();
        self.check_code(&bodies)?;
        let mut written = if self.is_unwind_only {
            Written::default()
        } else {
            self.write_debug_info(&bodies, style, self.code.moves.iter().any(|found| found.position.is_some()))?
        };
        written.sections.extend(frames::write(self, &bodies, style.pointers)?);
        for section in written.sections.iter().chain(&written.separate) {
            require!(
                section.bytes.len() < 0xffff_fff0,
                "{} is beyond the limit of 4 GiB; use more units",
                section.name
            );
        }
        Ok(written)
    }

    fn check_code(&self, bodies: &[Body]) -> Result<()> {
        let described = self.code.rows.iter().map(|row| row.function).chain(self.code.steps.iter().map(|step| step.0));
        for function in described.map(|index| &self.functions[index as usize]) {
            require!(
                function.extent.is_some(),
                "function `{}` has rows or steps, but is never given its code",
                self.names.get(function.name)
            );
        }
        let mut is_taken = vec![false; self.symbols.count()];
        for Body { extent, .. } in bodies {
            let was_taken = std::mem::replace(&mut is_taken[extent.symbol.0 as usize], true);
            require!(!was_taken, "two functions have the symbol `{}`", self.symbols.get(extent.symbol));
        }
        Ok(())
    }

    /// The first entry must say whether there are location lists, and readelf objects to an empty section of them.
    fn write_debug_info<'a>(&'a self, bodies: &[Body<'a>], style: Style, has_locations: bool) -> Result<Written<'a>> {
        let is_split = style.separate.is_some();
        let are_rigid = bodies.iter().all(|body| body.is_rigid);
        require!(
            are_rigid || !is_split,
            "a separate debug file needs offsets, not labels, in code that the linker does not shorten"
        );
        let mut addresses = AddressTable(Section::versioned(".debug_addr", 5, &[8, 0]));
        let mut code = Lists::of_ranges();
        if !bodies.is_empty() {
            code.begin();
            bodies.iter().for_each(|body| code.whole_function(body, addresses.add(body.start())));
            code.end();
        }
        let (code, inner_ranges) = if is_split { (Some(code), Lists::of_ranges()) } else { (None, code) };

        let macros = macros::write(&self.sources)?;
        let mut out =
            Entries::new(if is_split { dw::DW_UT_split_compile } else { dw::DW_UT_compile }, self.types.all.len());
        out.begin(dw::DW_TAG_compile_unit);
        if !is_split {
            out.offset(dw::DW_AT_str_offsets_base, ".debug_str_offsets", TABLE_HEADER_SIZE);
            if has_locations {
                out.offset(dw::DW_AT_loclists_base, ".debug_loclists", lists::HEADER_SIZE);
            }
            self.write_linked_attributes(!bodies.is_empty(), &mut out)?;
        }
        self.write_identity(macros.is_some(), &mut out)?;
        out.end(true);
        types::write(self, &mut out)?;
        let (mut variables, mut lines) = (Variables::new(self, addresses, is_split), Lines::new(self)?);
        variables.write_globals(&mut out)?;
        let (mut functions, given, mut rows) = (Functions::new(self, inner_ranges, &mut out), self.rows(), Vec::new());
        for (body, address) in bodies.iter().zip(0..) {
            body.settle_rows(given.get(body.index), &mut rows)?;
            lines.add(body, &rows);
            functions.write(body, address, &rows, &mut variables, &mut out)?;
        }
        out.end_children();

        let locations = variables.lists.finish();
        if has_locations && locations.is_none() {
            return self.write_debug_info(bodies, style, false);
        }
        let lists = functions.lists.finish().into_iter().chain(locations);
        let mut entries: Vec<_> =
            out.finish().into_iter().chain(self.string_sections()).chain(lists).chain(macros).collect();
        let linked = lines.finish().into_iter().chain([variables.addresses.0.close()]).chain(address_ranges(bodies));
        let Some((path, code)) = style.separate.zip(code) else {
            return Ok(Written { sections: entries.into_iter().chain(linked).collect(), separate: Vec::new() });
        };
        let mut skeleton = self.skeleton(path, !bodies.is_empty())?;
        let mut digest = md5::Context::new();
        entries.iter().for_each(|section| digest.consume(&section.bytes));
        let id = digest.finalize();
        for info in [&mut entries[0], &mut skeleton[0]] {
            info.bytes[SPLIT_ID].copy_from_slice(&id[..8]);
        }
        Ok(Written { sections: skeleton.into_iter().chain(code.finish()).chain(linked).collect(), separate: entries })
    }

    /// What stays in the object file when the entries go elsewhere.
    fn skeleton(&self, path: &Path, has_code: bool) -> Result<[Section<'static>; 2]> {
        let mut out = Entries::new(dw::DW_UT_skeleton, 0);
        self.write_linked_attributes(has_code, out.begin(dw::DW_TAG_skeleton_unit))?;
        out.text(dw::DW_AT_dwo_name, &self.sources.remapped(path)?).end(false);
        Ok(out.finish())
    }

    fn write_identity(&self, has_macros: bool, out: &mut Entries) -> Result<()> {
        let language = match self.language {
            Language::C => dw::DW_LANG_C11.0,
            Language::Cpp => dw::DW_LANG_C_plus_plus_14.0,
            Language::Rust => dw::DW_LANG_Rust.0,
            Language::Code(code) => code,
        };
        out.string(dw::DW_AT_producer, self.producer).number(dw::DW_AT_language, language);
        out.text(dw::DW_AT_name, &self.sources.remapped(&self.sources.files[0].0)?);
        if has_macros {
            out.offset(dw::DW_AT_macros, ".debug_macro", 0);
        }
        Ok(())
    }

    fn write_linked_attributes(&self, has_code: bool, out: &mut Entries) -> Result<()> {
        out.offset(dw::DW_AT_addr_base, ".debug_addr", TABLE_HEADER_SIZE);

        out.offset(dw::DW_AT_stmt_list, ".debug_line", 0)
            .text(dw::DW_AT_comp_dir, &self.sources.remapped(&self.directory)?);
        if has_code {
            out.offset(dw::DW_AT_rnglists_base, ".debug_rnglists", lists::HEADER_SIZE);
            out.attribute(dw::DW_AT_low_pc, dw::DW_FORM_addr).fixed(0, 8);
            out.attribute(dw::DW_AT_ranges, dw::DW_FORM_rnglistx).unsigned(0u8);
        }
        Ok(())
    }

    fn string_sections(&self) -> [Section<'static>; 2] {
        let (mut strings, mut offsets) =
            (Section::new(".debug_str"), Section::versioned(".debug_str_offsets", 5, &[0, 0]));
        strings.bytes.extend_from_slice(self.names.bytes());
        self.names
            .offsets()
            .iter()
            .for_each(|&offset| offsets.relocated(Value::Offset(strings.name, offset as u32), 4));
        [strings, offsets.close()]
    }
}

fn address_ranges<'a>(bodies: &[Body<'a>]) -> Option<Section<'a>> {
    let mut out = Section::versioned(".debug_aranges", 2, &[]);
    out.relocated(Value::Offset(".debug_info", 0), 4);
    out.bytes.extend([8, 0, 0, 0, 0, 0]);
    for body in bodies {
        out.relocated(Value::Absolute(body.start()), 8);
        body.write_distance(body.extent.start, body.extent.end, 8, &mut out);
    }
    out.bytes.extend([0; 16]);
    (!bodies.is_empty()).then(|| out.close())
}
