use super::{AddressSpace, End, FoundBy, Frame, ProgramCounter, exception_frame, expression};
use crate::{Memory, Register, Registers};

/// How to recover the caller's registers at one instruction: a row of call frame information.
#[derive(Clone, Copy, Debug)]
pub struct Rule<'a> {
    pub(super) cfa: Cfa,
    pub(super) registers: [Recovery; Registers::COUNT],
    /// One bit per entry of `registers` that is not `Unspecified`.
    pub(super) specified: u32,
    pub(super) return_column: Register,
    pub(super) is_signal_frame: bool,
    pub(super) found_by: FoundBy,
    /// The section that the expressions lie in.
    pub(super) section: &'a [u8],
}

/// A DWARF expression, as a part of the section.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Span {
    pub offset: u32,
    pub length: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cfa {
    /// `cfa = register + offset`
    Offset(Register, i64),
    /// `cfa = expression()`
    Expression(Span),
}

/// The value that a register had in the caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Recovery {
    /// `new = old` if the register is callee-saved, otherwise unknown.
    Unspecified,
    /// Unknown.
    Undefined,
    /// `new = *(cfa + offset)`
    At(i32),
    /// `new = cfa + offset`
    Is(i32),
    /// `new = old value of that register`
    In(Register),
    /// `new = *expression(cfa)`
    AtExpression(Span),
    /// `new = expression(cfa)`
    IsExpression(Span),
}

impl Rule<'_> {
    /// The register and offset whose sum is the canonical frame address, unless it takes an
    /// expression to compute.
    pub fn cfa_offset(&self) -> Option<(Register, i64)> {
        match self.cfa {
            Cfa::Offset(register, offset) => Some((register, offset)),
            Cfa::Expression(_) => None,
        }
    }

    pub(super) fn is_signal_frame(&self) -> bool {
        self.is_signal_frame
    }

    pub(super) fn cfa(&self, registers: &Registers, memory: &impl Memory) -> Option<u64> {
        match self.cfa {
            Cfa::Offset(register, offset) => Some(registers.get(register)?.wrapping_add_signed(offset)),
            Cfa::Expression(span) => expression::evaluate(self.bytes(span)?, None, registers, memory),
        }
    }

    fn bytes(&self, span: Span) -> Option<&[u8]> {
        self.section.get(span.offset as usize..)?.get(..span.length.into())
    }

    fn recover(&self, recovery: Recovery, cfa: u64, old: &Registers, memory: &impl AddressSpace) -> Option<u64> {
        let read = |address| memory.read_uint(address, memory.arch().word_size() as usize);
        let evaluate = |span| expression::evaluate(self.bytes(span)?, Some(cfa), old, memory);
        match recovery {
            Recovery::Unspecified | Recovery::Undefined => None,
            Recovery::At(offset) => read(cfa.wrapping_add_signed(offset.into())),
            Recovery::Is(offset) => Some(cfa.wrapping_add_signed(offset.into())),
            Recovery::In(register) => old.get(register),
            Recovery::AtExpression(span) => read(evaluate(span)?),
            Recovery::IsExpression(span) => evaluate(span),
        }
    }

    pub(super) fn apply(&self, frame: &Frame, space: &impl AddressSpace) -> Result<Frame, End> {
        let arch = space.arch();
        let return_recovery = *self.registers.get(usize::from(self.return_column.0)).ok_or(End::Lost)?;
        if return_recovery == Recovery::Undefined {
            return Err(End::Outermost);
        }

        let mut old = frame.registers;
        if arch.link_register().is_none() {
            // Procedure linkage table entries compute their frame from the program counter.
            old.set(self.return_column, Some(frame.pc.address()));
        }
        let cfa = self.cfa(&old, space).ok_or(End::Lost)?;
        let mut registers = frame.registers;
        registers.retain(arch.layout().callee_saved);
        registers.set(arch.stack_pointer(), Some(cfa));
        let mut pending = self.specified;
        while let Some(&recovery) = self.registers.get(pending.trailing_zeros() as usize) {
            let register = Register(pending.trailing_zeros() as u16);
            registers.set(register, self.recover(recovery, cfa, &old, space));
            pending &= pending - 1;
        }

        let saved = match return_recovery {
            Recovery::Unspecified => frame.registers.get(self.return_column),
            _ => registers.get(self.return_column),
        };
        let saved = saved.ok_or(End::Lost)?;
        registers.set(self.return_column, None);
        if self.is_signal_frame {
            return Ok(Frame { pc: ProgramCounter::Exact(saved), registers, found_by: self.found_by });
        }

        let address = saved & arch.layout().code_address_mask;
        if let Some(end) = exception_frame::end_at(saved, arch) {
            return Err(end);
        }
        if address == 0 {
            // After a guess, a zero is more likely a misread than the end.
            return Err(if frame.found_by == FoundBy::Scan { End::Lost } else { End::Outermost });
        }
        if !space.is_code(address - 1) && !space.is_code(address) && !exception_frame::is_return(address, arch) {
            return Err(End::BadReturnAddress(saved));
        }
        let caller = Frame { pc: ProgramCounter::Return(address), registers, found_by: self.found_by };
        // Only an interrupted leaf can share its stack pointer with its caller.
        let (inner, outer) = (frame.stack_pointer(arch), caller.stack_pointer(arch));
        let is_leaf = matches!(frame.pc, ProgramCounter::Exact(_));
        if outer > inner || (outer == inner && is_leaf) || self.switches_stacks(arch.stack_pointer()) {
            Ok(caller)
        } else {
            Err(End::Lost)
        }
    }

    /// Whether the rule reads the caller's stack pointer from elsewhere, as coroutine entries do.
    fn switches_stacks(&self, stack_pointer: Register) -> bool {
        matches!(self.cfa, Cfa::Expression(_)) || self.specified >> stack_pointer.0 & 1 == 1
    }
}
