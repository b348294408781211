//! `.eh_frame`

use gimli::constants as dw;

use super::body::{Body, Groups};
use super::{Section, Value};
use crate::arch::Traits;
use crate::error::require;
use crate::unit::code::Position;
use crate::{Arch, Error, Register, Result, Step, Unit};

const DATA_ALIGNMENT: i64 = -4;
const MAX_FRAME_SIZE: u64 = 1 << 40;

/// How an entry gives the address of its function.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pointers {
    Relative32,
    /// As Mach-O's linkers expect.
    #[cfg_attr(not(feature = "object"), expect(dead_code))]
    Relative64,
    /// Generated code may be far from its rules.
    #[cfg_attr(not(target_os = "linux"), expect(dead_code))]
    Absolute,
}

pub(super) fn write<'a>(unit: &'a Unit, bodies: &[Body<'a>], pointers: Pointers) -> Result<Option<Section<'a>>> {
    if unit.code.steps.is_empty() {
        return Ok(None);
    }
    let (traits, mut out) = (unit.arch.traits(), Section::new(".eh_frame"));
    let (encoding, size) = match pointers {
        Pointers::Relative32 => (dw::DW_EH_PE_pcrel | dw::DW_EH_PE_sdata4, 4),
        Pointers::Relative64 => (dw::DW_EH_PE_pcrel, 8),
        Pointers::Absolute => (dw::DW_EH_PE_absptr, 8),
    };
    out.fixed(0, 8);
    out.bytes.extend(b"\x01zR\0\x01");
    out.signed(DATA_ALIGNMENT);
    out.bytes.extend([traits.return_address.0 as u8, 1, encoding.0]);
    out.bytes.extend([dw::DW_CFA_def_cfa.0, traits.stack_pointer.0 as u8, traits.call_pushes as u8]);
    if traits.call_pushes > 0 {
        save(traits.return_address, -traits.call_pushes, &mut out)?;
    }
    close_entry(0, size, &mut out);

    let steps =
        Groups::new(&unit.code.steps[..], unit.functions.len(), |&(function, position, _)| (function, position));
    for body in bodies.iter().filter(|body| !steps.get(body.index).is_empty()) {
        let start = out.bytes.len();
        out.fixed(0, 4);
        out.fixed(out.here().into(), 4);
        out.relocated(
            if pointers == Pointers::Absolute { Value::Absolute } else { Value::Relative }(body.start()),
            size,
        );
        body.write_distance(body.extent.start, body.extent.end, size, &mut out);
        out.byte(0);
        let mut machine = Machine { traits, frame: Frame::at_entry(traits), outside_epilogue: None };
        let mut position = body.extent.start;
        for &(_, next, step) in steps.get(body.index) {
            body.check(next, format_args!("the step {step:?}"))?;
            // What the last instruction does matters to none after it.
            if next < body.extent.end {
                advance(body, position, next, &mut out);
                position = next;
                let described =
                    |problem| Error::new(format_args!("in function `{}`, the step {step:?} {problem}", body.name()));
                machine.apply(step, unit.arch, &mut out).map_err(described)?;
            }
        }
        close_entry(start, size, &mut out);
    }
    Ok(Some(out))
}

fn close_entry(start: usize, alignment: u8, out: &mut Section) {
    out.bytes.resize(out.bytes.len().next_multiple_of(alignment.into()), dw::DW_CFA_nop.0);
    out.patch_length(start);
}

fn advance<'a>(body: &Body<'a>, from: Position, to: Position, out: &mut Section<'a>) {
    let (operation, size) = match to.0 - from.0 {
        0 => return,
        _ if to.label().is_some() => (dw::DW_CFA_advance_loc4, 4),
        distance @ 1..0x40 if body.is_rigid => return out.byte(dw::DW_CFA_advance_loc.0 | distance as u8),
        1..0x100 => (dw::DW_CFA_advance_loc1, 1),
        0x100..0x1_0000 => (dw::DW_CFA_advance_loc2, 2),
        _ => (dw::DW_CFA_advance_loc4, 4),
    };
    out.byte(operation.0);
    body.write_distance(from, to, size, out);
}

fn save(register: Register, offset: i64, out: &mut Section) -> Result<()> {
    require!(offset % DATA_ALIGNMENT == 0, "saves a register at an offset that is not a multiple of 4");
    if register.0 < 0x40 && offset <= 0 {
        out.byte(dw::DW_CFA_offset.0 | register.0 as u8);
        out.unsigned((offset / DATA_ALIGNMENT) as u64);
    } else {
        out.byte(dw::DW_CFA_offset_extended_sf.0);
        out.unsigned(register.0);
        out.signed(offset / DATA_ALIGNMENT);
    }
    Ok(())
}

/// How far registers are below where the stack pointer was before the call.
#[derive(Clone, Copy)]
struct Frame {
    stack_depth: i64,
    pointer: Option<(Register, i64)>,
}

impl Frame {
    fn at_entry(traits: &Traits) -> Self {
        Self { stack_depth: traits.call_pushes, pointer: None }
    }

    fn base(self, traits: &Traits) -> (Register, i64) {
        self.pointer.unwrap_or((traits.stack_pointer, self.stack_depth))
    }
}

struct Machine {
    traits: &'static Traits,
    frame: Frame,
    outside_epilogue: Option<Frame>,
}

impl Machine {
    fn apply(&mut self, step: Step, arch: Arch, out: &mut Section) -> Result<()> {
        if let Step::Allocate(bytes)
        | Step::ResetStackPointer(bytes)
        | Step::Save(_, bytes)
        | Step::SaveInFrame(_, bytes)
        | Step::SetFramePointer(_, bytes) = step
        {
            require!(bytes.unsigned_abs() <= MAX_FRAME_SIZE, "is beyond the limit of 1 TiB for a frame");
        }
        let (before, frame) = (self.frame.base(self.traits), &mut self.frame);
        match step {
            Step::Frameless => {}
            Step::Allocate(bytes) => frame.stack_depth += bytes,
            Step::Save(register, offset) => save(register, offset - frame.stack_depth, out)?,
            Step::SaveInFrame(register, offset) => save(register, offset, out)?,
            Step::Push(register) => {
                frame.stack_depth += 8;
                save(register, -frame.stack_depth, out)?;
            }
            Step::SetFramePointer(register, offset) => frame.pointer = Some((register, frame.stack_depth - offset)),
            Step::ResetStackPointer(offset) => {
                frame.stack_depth =
                    frame.pointer.ok_or_else(|| Error::new("comes before there is a frame pointer"))?.1 - offset;
            }
            Step::Restore(register) | Step::Pop(register) => {
                frame.stack_depth -= if matches!(step, Step::Pop(_)) { 8 } else { 0 };
                frame.pointer.take_if(|(pointer, _)| *pointer == register);
                if register.0 < 0x40 {
                    out.byte(dw::DW_CFA_restore.0 | register.0 as u8);
                } else {
                    out.byte(dw::DW_CFA_restore_extended.0);
                    out.unsigned(register.0);
                }
            }
            Step::BeginEpilogue => {
                require!(self.outside_epilogue.replace(*frame).is_none(), "comes before the last epilogue has ended");
                out.byte(dw::DW_CFA_remember_state.0);
            }
            Step::EndEpilogue => {
                *frame = self.outside_epilogue.take().ok_or_else(|| Error::new("ends no epilogue"))?;
                out.byte(dw::DW_CFA_restore_state.0);
                return Ok(());
            }
            Step::ToggleSignature => {
                require!(arch == Arch::AArch64, "is for AArch64 only");
                out.byte(dw::DW_CFA_AARCH64_negate_ra_state.0);
            }
        }
        let (register, depth) = frame.base(self.traits);
        require!(frame.stack_depth >= self.traits.call_pushes && depth >= 0, "goes above the function's own frame");
        require!(frame.stack_depth as u64 <= MAX_FRAME_SIZE, "is beyond the limit of 1 TiB for a frame");
        let (operation, operands) = match (register != before.0, depth != before.1) {
            (false, false) => return Ok(()),
            (false, true) => (dw::DW_CFA_def_cfa_offset, [None, Some(depth as u64)]),
            (true, false) => (dw::DW_CFA_def_cfa_register, [Some(register.0.into()), None]),
            (true, true) => (dw::DW_CFA_def_cfa, [Some(register.0.into()), Some(depth as u64)]),
        };
        out.byte(operation.0);
        operands.into_iter().flatten().for_each(|operand| out.unsigned(operand));
        Ok(())
    }
}
