//! Finds the [`Rule`] for an address in `.eh_frame` or `.debug_frame`.

use core::ops::Range;

use gimli::{BaseAddresses, CfaRule, CieOrFde, DebugFrame, EhFrame, EhFrameHdr, EndianSlice};
use gimli::{LittleEndian, RegisterRule, UnwindContext, UnwindContextStorage, UnwindExpression};
use gimli::{UnwindSection, UnwindTableRow, Vendor};

use super::rule::{Cfa, Recovery, Rule, Span};
use crate::{Register, Registers};

type Slice<'a> = EndianSlice<'a, LittleEndian>;

/// Room for a function that saves every register, and for nested `remember_state`.
struct Inline;

impl UnwindContextStorage<usize> for Inline {
    type Rules = [(gimli::Register, RegisterRule<usize>); 48];
    type Stack = [UnwindTableRow<usize, Self>; 5];
}

/// One module's call frame information.
///
/// Addresses given to it must be in the same space as those of its sections: both as linked, or
/// both as loaded.
#[derive(Clone, Copy, Debug)]
pub struct CallFrameInfo<'a> {
    section: &'a [u8],
    /// `None` for `.debug_frame`, which is not loaded.
    address: Option<u64>,
    header: Option<(u64, &'a [u8])>,
}

impl<'a> CallFrameInfo<'a> {
    /// An `.eh_frame` section at `address`.
    pub fn eh_frame(address: u64, section: &'a [u8]) -> Self {
        Self { section, address: Some(address), header: None }
    }

    /// The `.eh_frame` section that an `.eh_frame_hdr` at `address` points to. `bytes_from` gives
    /// the bytes from an address to the end of its segment.
    pub fn from_header(
        address: u64,
        header: &'a [u8],
        bytes_from: impl FnOnce(u64) -> Option<&'a [u8]>,
    ) -> Option<Self> {
        let bases = BaseAddresses::default().set_eh_frame_hdr(address);
        let parsed = EhFrameHdr::new(header, LittleEndian).parse(&bases, 8).ok()?;
        let start = parsed.eh_frame_ptr().direct().ok()?;
        let header = parsed.table().is_some().then_some((address, header));
        Some(Self { section: bytes_from(start)?, address: Some(start), header })
    }

    /// A `.debug_frame` section.
    pub fn debug_frame(section: &'a [u8]) -> Self {
        Self { section, address: None, header: None }
    }

    /// Whether [`Self::search`] has a sorted table to use.
    pub fn has_search_table(&self) -> bool {
        self.header.is_some()
    }

    /// The offset of the entry that may cover `address`, from the sorted table of `.eh_frame_hdr`.
    pub fn search(&self, address: u64) -> Option<usize> {
        let (_, header) = self.header?;
        let bases = self.bases();
        let parsed = EhFrameHdr::new(header, LittleEndian).parse(&bases, 8).ok()?;
        let entry = parsed.table()?.lookup(address, &bases).ok()?.direct().ok()?;
        usize::try_from(entry.checked_sub(self.address?)?).ok()
    }

    /// Calls `visit` with the code range and offset of each entry.
    pub fn for_each_entry(&self, visit: impl FnMut(Range<u64>, usize)) {
        match self.address {
            Some(_) => visit_entries(&self.as_eh_frame(), &self.bases(), visit),
            None => visit_entries(&self.as_debug_frame(), &self.bases(), visit),
        }
    }

    /// The code covered by the entry at `offset`.
    pub fn code_range(&self, offset: usize) -> Option<Range<u64>> {
        let entry = match self.address {
            Some(_) => entry_at(&self.as_eh_frame(), &self.bases(), offset),
            None => entry_at(&self.as_debug_frame(), &self.bases(), offset),
        }?;
        Some(entry.initial_address()..entry.end_address())
    }

    /// The rule for `address`, if the entry at `offset` covers it.
    pub fn rule(&self, offset: usize, address: u64) -> Option<Rule<'a>> {
        match self.address {
            Some(_) => self.rule_in(&self.as_eh_frame(), offset, address),
            None => self.rule_in(&self.as_debug_frame(), offset, address),
        }
    }

    fn bases(&self) -> BaseAddresses {
        BaseAddresses::default()
            .set_eh_frame(self.address.unwrap_or(0))
            .set_eh_frame_hdr(self.header.map_or(0, |(address, _)| address))
    }

    // The AArch64 vendor only adds an opcode, which no other supported architecture uses.
    fn as_eh_frame(&self) -> EhFrame<Slice<'a>> {
        let mut section = EhFrame::new(self.section, LittleEndian);
        section.set_address_size(8);
        section.set_vendor(Vendor::AArch64);
        section
    }

    fn as_debug_frame(&self) -> DebugFrame<Slice<'a>> {
        let mut section = DebugFrame::new(self.section, LittleEndian);
        section.set_address_size(8);
        section.set_vendor(Vendor::AArch64);
        section
    }

    fn rule_in(&self, section: &impl UnwindSection<Slice<'a>>, offset: usize, address: u64) -> Option<Rule<'a>> {
        let bases = self.bases();
        let entry = entry_at(section, &bases, offset).filter(|entry| entry.contains(address))?;
        let mut context = UnwindContext::<usize, Inline>::new_in();
        let row = entry.unwind_info_for_address(section, &bases, &mut context, address).ok()?;
        let mut rule = Rule {
            cfa: match *row.cfa() {
                CfaRule::RegisterAndOffset { register, offset } => Cfa::Offset(Register(register.0), offset),
                CfaRule::Expression(expression) => Cfa::Expression(span(expression)?),
            },
            registers: [Recovery::Unspecified; Registers::COUNT],
            specified: 0,
            return_column: Register(entry.cie().return_address_register().0),
            is_signal_frame: entry.is_signal_trampoline(),
            section: self.section,
        };
        for (register, source) in row.registers() {
            if let Some(slot) = rule.registers.get_mut(usize::from(register.0)) {
                *slot = recovery(*register, source).unwrap_or(Recovery::Undefined);
                rule.specified |= 1 << register.0;
            }
        }
        Some(rule)
    }
}

fn entry_at<'a, S: UnwindSection<Slice<'a>>>(
    section: &S,
    bases: &BaseAddresses,
    offset: usize,
) -> Option<gimli::FrameDescriptionEntry<Slice<'a>>> {
    section.fde_from_offset(bases, offset.into(), S::cie_from_offset).ok()
}

fn visit_entries<'a, S: UnwindSection<Slice<'a>>>(
    section: &S,
    bases: &BaseAddresses,
    mut visit: impl FnMut(Range<u64>, usize),
) {
    let mut entries = section.entries(bases);
    while let Ok(Some(entry)) = entries.next() {
        if let CieOrFde::Fde(partial) = entry
            && let Ok(entry) = partial.parse(S::cie_from_offset)
        {
            visit(entry.initial_address()..entry.end_address(), entry.offset());
        }
    }
}

fn recovery(register: gimli::Register, rule: &RegisterRule<usize>) -> Option<Recovery> {
    Some(match *rule {
        RegisterRule::SameValue => Recovery::In(Register(register.0)),
        RegisterRule::Register(other) => Recovery::In(Register(other.0)),
        RegisterRule::Offset(offset) => Recovery::At(offset.try_into().ok()?),
        RegisterRule::ValOffset(offset) => Recovery::Is(offset.try_into().ok()?),
        RegisterRule::Expression(expression) => Recovery::AtExpression(span(expression)?),
        RegisterRule::ValExpression(expression) => Recovery::IsExpression(span(expression)?),
        _ => Recovery::Undefined,
    })
}

fn span(expression: UnwindExpression<usize>) -> Option<Span> {
    Some(Span { offset: expression.offset.try_into().ok()?, length: expression.length.try_into().ok()? })
}
