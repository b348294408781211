//! The entries of `.eh_frame` and `.debug_frame`: one for each function, and common ones that they share.

use core::ops::Range;

use super::CallFrameInfo;
use crate::Register;
use crate::unwind::reader::Reader;

/// A frame description entry, with what its common information entry adds.
pub(super) struct Entry<'a> {
    pub code: Range<u64>,
    pub code_alignment: u64,
    pub data_alignment: i64,
    pub return_column: Register,
    pub pointer_encoding: u8,
    pub is_signal_frame: bool,
    pub initial_instructions: Reader<'a>,
    pub instructions: Reader<'a>,
}

impl<'a> CallFrameInfo<'a> {
    /// The body of the entry at `offset`, and the offset of its common entry unless it is one itself.
    pub(super) fn body_at(&self, offset: usize) -> Option<(Reader<'a>, Option<usize>)> {
        const LONG_FORM: u64 = 0xffff_ffff;
        let mut reader = Reader { bytes: self.section, position: offset };
        let length = reader.unsigned(4)?;
        let is_long = length == LONG_FORM;
        let length = if is_long { reader.unsigned(8)? } else { length };
        let mut body = reader.part(length)?;
        let place = body.position as u64;
        let common = match self.address {
            Some(_) => {
                Some(body.unsigned(4)?).filter(|&distance| distance != 0).map(|distance| place.wrapping_sub(distance))
            }
            None if is_long => Some(body.unsigned(8)?).filter(|&id| id != u64::MAX),
            None => Some(body.unsigned(4)?).filter(|&id| id != LONG_FORM),
        };
        Some((body, common.map(|offset| offset.try_into().unwrap_or(usize::MAX))))
    }

    pub(super) fn entry_at(&self, offset: usize) -> Option<Entry<'a>> {
        let (mut body, common) = self.body_at(offset)?;
        let (mut common, None) = self.body_at(common?)? else { return None };
        let version = common.byte().filter(|version| matches!(version, 1 | 3 | 4))?;
        let augmentation = common.rest().split(|&byte| byte == 0).next()?;
        common.part(augmentation.len() as u64 + 1)?;
        // The size of an address, and of a segment selector.
        (version != 4 || common.unsigned(2)? == self.address_size.into()).then_some(())?;
        let (code_alignment, data_alignment) = (common.uleb128()?, common.sleb128()?);
        let return_column = if version == 1 { common.unsigned(1)? } else { common.uleb128()? };

        let (mut pointer_encoding, mut is_signal_frame) = (0, false);
        let has_data = augmentation.starts_with(b"z");
        let size = if has_data { common.uleb128()? } else { 0 };
        let mut data = common.part(size)?;
        for letter in augmentation {
            match letter {
                b'R' => pointer_encoding = data.byte()?,
                b'S' => is_signal_frame = true,
                b'L' => _ = data.byte()?,
                b'P' => _ = data.byte().and_then(|encoding| data.pointer(encoding & 0xf, 0))?,
                // AArch64's second key for return addresses, and its tagged stacks.
                b'z' | b'B' | b'G' => {}
                _ => return None,
            }
        }
        // A plain pointer is as large as an address.
        if pointer_encoding & 0xf == 0 && self.address_size == 4 {
            pointer_encoding |= 3;
        }
        let start = body.pointer(pointer_encoding, self.address.unwrap_or(0))?;
        let code = start..start.wrapping_add(body.pointer(pointer_encoding & 0xf, 0)?);
        let size = if has_data { body.uleb128()? } else { 0 };
        body.part(size)?;
        Some(Entry {
            code,
            code_alignment,
            data_alignment,
            return_column: Register(return_column.try_into().ok()?),
            pointer_encoding,
            is_signal_frame,
            initial_instructions: common,
            instructions: body,
        })
    }
}
