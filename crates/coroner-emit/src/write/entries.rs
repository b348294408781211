//! Writes the entries of `.debug_info`, each value in its smallest form, and shares their abbreviations.

use gimli::{DwAt, DwForm, DwTag, constants as dw};
use rustc_hash::FxHashMap;

use super::section::push_unsigned;
use super::{Section, Value};
use crate::unit::source::Spot;
use crate::unit::strings::Name;

pub(super) struct Entries<'a> {
    pub info: Section<'a>,
    abbreviations: Section<'a>,
    codes: FxHashMap<Vec<u8>, u32>,
    /// The abbreviation of the entry that is being written.
    shape: Vec<u8>,
    start: usize,
    /// Where each type's entry is, or 0.
    type_offsets: Vec<u32>,
    /// References to types that were not written yet.
    forward: Vec<(usize, u32)>,
}

impl<'a> Entries<'a> {
    /// A unit that is split has an id, after its header.
    pub fn new(kind: gimli::DwUt, type_count: usize) -> Self {
        let mut info = Section::versioned(".debug_info", 5, &[kind.0, 8]);
        info.relocated(Value::Offset(".debug_abbrev", 0), 4);
        if kind != dw::DW_UT_compile {
            info.fixed(0, 8);
        }
        Self {
            info,
            abbreviations: Section::new(".debug_abbrev"),
            codes: FxHashMap::default(),
            shape: Vec::new(),
            start: 0,
            type_offsets: vec![0; type_count],
            forward: Vec::new(),
        }
    }

    #[inline]
    pub fn begin(&mut self, tag: DwTag) -> &mut Self {
        self.shape.clear();
        self.shape.extend([tag.0 as u8, 0]);
        self.start = self.info.bytes.len();
        self.info.byte(0);
        self
    }

    pub fn begin_type(&mut self, index: usize, tag: DwTag) -> &mut Self {
        self.type_offsets[index] = self.info.here();
        self.begin(tag)
    }

    pub fn end(&mut self, has_children: bool) {
        self.shape[1] = has_children.into();
        let code = self.codes.get(&self.shape).copied().unwrap_or_else(|| {
            let code = self.codes.len() as u32 + 1;
            self.abbreviations.unsigned(code);
            self.abbreviations.bytes.extend(self.shape.iter().chain(&[0, 0]));
            self.codes.insert(self.shape.clone(), code);
            code
        });
        if code < 0x80 {
            self.info.bytes[self.start] = code as u8;
        } else {
            self.widen_code(code);
        }
    }

    /// One byte was left for the code.
    fn widen_code(&mut self, code: u32) {
        let (mut bytes, start) = (Vec::new(), self.start);
        push_unsigned(&mut bytes, code.into());
        let growth = bytes.len() - 1;
        self.info.bytes.splice(start..=start, bytes);
        for relocation in
            self.info.relocations.iter_mut().rev().take_while(|relocation| relocation.offset as usize > start)
        {
            relocation.offset = relocation.offset.wrapping_add(growth as u32);
        }
        self.forward
            .iter_mut()
            .rev()
            .take_while(|(offset, _)| *offset > start)
            .for_each(|(offset, _)| *offset += growth);
    }

    #[inline]
    pub fn end_children(&mut self) {
        self.info.byte(0);
    }

    /// The caller writes the value.
    #[inline]
    pub fn attribute(&mut self, name: DwAt, form: DwForm) -> &mut Section<'a> {
        push_unsigned(&mut self.shape, name.0.into());
        self.shape.push(form.0 as u8);
        &mut self.info
    }

    #[inline]
    fn smallest(&mut self, name: DwAt, value: u64, forms: [(DwForm, u8); 4]) -> &mut Self {
        let needed = (71 - value.leading_zeros() as u8) / 8;
        let (form, size) = forms.into_iter().find(|&(_, size)| size >= needed).unwrap_or(forms[3]);
        self.attribute(name, form).fixed(value, size);
        self
    }

    #[inline]
    pub fn number(&mut self, name: DwAt, value: impl Into<u64>) -> &mut Self {
        self.smallest(
            name,
            value.into(),
            [(dw::DW_FORM_data1, 1), (dw::DW_FORM_data2, 2), (dw::DW_FORM_data4, 4), (dw::DW_FORM_data8, 8)],
        )
    }

    /// For values whose sign a reader would otherwise have to guess.
    pub fn integer(&mut self, name: DwAt, value: i64, is_signed: bool) -> &mut Self {
        if is_signed {
            self.attribute(name, dw::DW_FORM_sdata).signed(value);
        } else {
            self.attribute(name, dw::DW_FORM_udata).unsigned(value as u64);
        }
        self
    }

    #[inline]
    pub fn flag(&mut self, name: DwAt, is_set: bool) -> &mut Self {
        if is_set {
            self.attribute(name, dw::DW_FORM_flag_present);
        }
        self
    }

    #[inline]
    pub fn string(&mut self, name: DwAt, string: Name) -> &mut Self {
        if string == Name::NONE {
            return self;
        }
        self.smallest(
            name,
            string.0.into(),
            [(dw::DW_FORM_strx1, 1), (dw::DW_FORM_strx2, 2), (dw::DW_FORM_strx3, 3), (dw::DW_FORM_strx4, 4)],
        )
    }

    pub fn text(&mut self, name: DwAt, text: &[u8]) -> &mut Self {
        self.attribute(name, dw::DW_FORM_string).string(text);
        self
    }

    #[inline]
    pub fn name(&mut self, name: Name) -> &mut Self {
        self.string(dw::DW_AT_name, name)
    }

    /// To an entry that has been written.
    #[inline]
    pub fn reference(&mut self, name: DwAt, offset: u32) -> &mut Self {
        self.smallest(
            name,
            offset.into(),
            [(dw::DW_FORM_ref1, 1), (dw::DW_FORM_ref2, 2), (dw::DW_FORM_ref4, 4), (dw::DW_FORM_ref8, 8)],
        )
    }

    #[inline]
    pub fn of_type(&mut self, index: u32) -> &mut Self {
        match self.type_offsets[index as usize] {
            _ if index == 0 => {}
            0 => {
                self.forward.push((self.info.bytes.len(), index));
                self.attribute(dw::DW_AT_type, dw::DW_FORM_ref4).fixed(0, 4);
            }
            offset => _ = self.reference(dw::DW_AT_type, offset),
        }
        self
    }

    pub fn offset(&mut self, name: DwAt, section: &'static str, offset: u32) -> &mut Self {
        self.attribute(name, dw::DW_FORM_sec_offset).relocated(Value::Offset(section, offset), 4);
        self
    }

    #[inline]
    pub fn declared_at(&mut self, spot: Spot) -> &mut Self {
        if spot.line == 0 {
            return self;
        }
        self.spot(spot, [dw::DW_AT_decl_file, dw::DW_AT_decl_line, dw::DW_AT_decl_column])
    }

    #[inline]
    pub fn spot(&mut self, spot: Spot, [file, line, column]: [DwAt; 3]) -> &mut Self {
        self.number(file, spot.file).number(line, spot.line);
        if spot.column == 0 { self } else { self.number(column, spot.column) }
    }

    pub fn finish(mut self) -> [Section<'a>; 2] {
        for (offset, index) in self.forward {
            self.info.patch(offset, self.type_offsets[index as usize]);
        }
        self.abbreviations.byte(0);
        [self.info.close(), self.abbreviations]
    }
}
