//! An ELF file that describes code which is already in memory.

use std::ops::Range;

use super::{Placed, resolve};
use crate::output::elf::{self, Header};
use crate::{Arch, Result, Section, Value};

const EXECUTABLE: u16 = 2;
const SYMTAB: u32 = 2;
const NOBITS: u32 = 8;
const ALLOC_EXECINSTR: u64 = 6;
const GLOBAL_FUNCTION: u64 = 0x12;
const SYMBOL_SIZE: usize = 24;
/// Beyond this, sections take in the gaps between functions.
const MAX_CODE_SECTIONS: usize = 1000;

pub(super) struct Image {
    /// Words, because unwinders read aligned ones.
    words: Box<[u64]>,
    frames: Range<usize>,
}

/// The runs of code, with nothing but padding in each if possible.
fn runs(functions: &[Placed]) -> Vec<Range<u64>> {
    let mut gaps: Vec<_> =
        functions.array_windows().map(|[first, second]| second.range.start - first.range.end).collect();
    gaps.sort_unstable();
    let widest_joined = gaps.iter().rev().nth(MAX_CODE_SECTIONS - 1).copied().unwrap_or(0).max(15);
    let groups = functions.chunk_by(|first, second| second.range.start - first.range.end <= widest_joined);
    groups.map(|group| group[0].range.start..group[group.len() - 1].range.end).collect()
}

impl Image {
    pub fn new(
        arch: Arch,
        functions: &[Placed],
        sections: Vec<Section>,
        address_of: &dyn Fn(&str) -> Option<*const u8>,
    ) -> Result<Self> {
        let (mut file, runs) = (elf::File::new(arch, EXECUTABLE), runs(functions));
        for run in &runs {
            let header = Header {
                kind: NOBITS,
                flags: ALLOC_EXECINSTR,
                address: run.start,
                size: Some(run.end - run.start),
                ..Header::default()
            };
            file.add(".text", header, &[]);
        }
        let (mut symbols, mut names) = (Section::new(".symtab"), Section::new(".strtab"));
        symbols.bytes.resize(SYMBOL_SIZE, 0);
        names.byte(0);
        for Placed { body, range } in functions {
            let section = runs.partition_point(|run| run.start <= range.start) as u64;
            let fields = [
                (names.here().into(), 4),
                (GLOBAL_FUNCTION, 2),
                (section, 2),
                (range.start, 8),
                (range.end - range.start, 8),
            ];
            fields.into_iter().for_each(|(value, size)| symbols.fixed(value, size));
            names.string(body.unit.symbols.get(body.extent.symbol).as_bytes());
        }
        let header = Header {
            kind: SYMTAB,
            link: u32::from(file.count()) + 1,
            info: 1,
            entry_size: SYMBOL_SIZE as u64,
            ..Header::default()
        };
        file.add(symbols.name, header, &symbols.bytes);
        file.add(names.name, Header { kind: elf::STRTAB, ..Header::default() }, &names.bytes);

        let mut frames = 0..0;
        for mut section in sections {
            for relocation in &section.relocations {
                let value = match relocation.value {
                    Value::Absolute(address) => resolve(address, address_of)?,
                    Value::Distance(to, from) => resolve(to, address_of)?.wrapping_sub(resolve(from, address_of)?),
                    Value::Offset(..) | Value::Relative(_) => continue,
                };
                let size = usize::from(relocation.size);
                section.bytes[relocation.offset as usize..][..size].copy_from_slice(&value.to_le_bytes()[..size]);
            }
            let is_frames = section.name == ".eh_frame";
            if is_frames {
                section.fixed(0, 4);
            }
            let offset = file.add(section.name, Header::data(0), &section.bytes);
            if is_frames {
                frames = offset..offset + section.bytes.len();
            }
        }
        Ok(Self { words: file.finish().as_chunks().0.iter().copied().map(u64::from_ne_bytes).collect(), frames })
    }

    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the bytes of words are bytes.
        unsafe { std::slice::from_raw_parts(self.words.as_ptr().cast(), size_of_val(&*self.words)) }
    }

    /// `.eh_frame` with its terminator, or nothing.
    pub fn frames(&self) -> &[u8] {
        &self.bytes()[self.frames.clone()]
    }
}
