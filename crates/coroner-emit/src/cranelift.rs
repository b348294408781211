//! Takes the back end's part from a function that Cranelift has compiled.
//!
//! Keep the setting `unwind_info` on. For variables in registers, call `collect_debug_info` on the function,
//! and `set_val_label` on each value that a variable is given.

use cranelift_codegen::ir::{SourceLoc, StackSlot, ValueLabel};
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::isa::unwind::UnwindInst;
use cranelift_codegen::{CompiledCode, LabelValueLoc, Reg, ValueLocRange};

use crate::error::require;
use crate::{Arch, Error, Function, Location, Place, Register, Scope, Step, Unit, Variable};

/// The size of a saved frame pointer and return address. Cranelift's frame pointer is the address of this
/// record on every architecture, although on RISC-V that of gcc and clang is just above it.
const FRAME_RECORD: i64 = 16;

/// A compiled function.
#[derive(Clone, Copy)]
pub struct Compiled<'a> {
    isa: &'a dyn TargetIsa,
    code: &'a CompiledCode,
}

/// The architecture that `isa` generates code for.
pub fn arch_of(isa: &dyn TargetIsa) -> Option<Arch> {
    match isa.name() {
        "x64" => Some(Arch::X86_64),
        "aarch64" => Some(Arch::AArch64),
        "riscv64" => Some(Arch::RiscV64),
        _ => None,
    }
}

impl<'a> Compiled<'a> {
    /// `code` is the context's `compiled_code` after the function has been defined.
    pub fn new(isa: &'a dyn TargetIsa, code: &'a CompiledCode) -> Self {
        Self { isa, code }
    }

    /// Gives `function` its code, rows and unwind rules. `source` tells what each `SourceLoc` stands for. The
    /// prologue ends at the first instruction that has one, so give none to those that store the parameters.
    pub fn describe(
        &self,
        unit: &mut Unit,
        function: Function,
        symbol: &str,
        mut source: impl FnMut(SourceLoc) -> (Scope, Place),
    ) {
        unit.attempt((), |unit| {
            require!(
                arch_of(self.isa) == Some(unit.arch),
                "`{symbol}` is compiled for {}, but the unit is for {}",
                self.isa.name(),
                unit.arch.traits().name
            );
            require!(
                self.isa.flags().unwind_info(),
                "`{symbol}` is compiled without Cranelift's setting `unwind_info`"
            );
            Ok(())
        });
        unit.code(function, symbol, self.size(unit.arch));
        let spans =
            self.code.buffer.get_srclocs_sorted().iter().filter(|span| !span.loc.is_default() && span.start < span.end);
        for (index, span) in spans.enumerate() {
            let (scope, place) = source(span.loc);
            unit.row(scope, span.start, place);
            if index == 0 {
                unit.end_prologue(function, span.start);
            }
        }
        self.describe_prologue(unit, function);
        if self.frame_pointer_depth().is_some() {
            self.describe_epilogues(unit, function);
        }
    }

    /// Says that `variable` is in `slot` throughout.
    pub fn locate_in_slot(&self, unit: &mut Unit, variable: Variable, slot: StackSlot) {
        let location = unit.attempt(Location::Nowhere, |_| {
            let layout = self.code.buffer.frame_layout().zip(self.frame_pointer_depth());
            let offset = layout.and_then(|(layout, depth)| {
                Some(i64::from(layout.stackslots.get(slot)?.offset) - i64::from(layout.frame_to_fp_offset) - depth)
            });
            offset
                .map(Location::Frame)
                .ok_or_else(|| Error::new(format_args!("the compiled function has no stack slot {slot}")))
        });
        unit.locate(variable, location);
    }

    /// Says that `variable` is wherever the values with `label` are. That suits one that is assigned once:
    /// Cranelift keeps a label on an old value for as long as anything else needs that value.
    pub fn locate_by_label(&self, unit: &mut Unit, variable: Variable, label: ValueLabel) {
        self.locate_in(unit, variable, self.ranges_of(label).to_vec());
    }

    /// For a variable that has a new label after each assignment and wherever paths join. `label_at` gives the
    /// one that counts for an instruction, and for `SourceLoc::default()` the first.
    pub fn locate_by_labels(&self, unit: &mut Unit, variable: Variable, label_at: impl Fn(SourceLoc) -> ValueLabel) {
        let spans = self.code.buffer.get_srclocs_sorted().iter().filter(|span| !span.loc.is_default());
        let mut changes = vec![(0, label_at(SourceLoc::default()))];
        changes.extend(spans.map(|span| (span.start, label_at(span.loc))));
        changes.dedup_by_key(|&mut (_, label)| label);
        let ends = changes.iter().skip(1).map(|&(start, _)| start).chain([u32::MAX]);
        let clipped = changes.iter().zip(ends).flat_map(|(&(start, label), end)| {
            let clip = move |range: &ValueLocRange| ValueLocRange {
                start: range.start.max(start),
                end: range.end.min(end),
                loc: range.loc,
            };
            self.ranges_of(label).iter().map(clip)
        });
        self.locate_in(unit, variable, clipped.collect());
    }

    fn ranges_of(&self, label: ValueLabel) -> &'a [ValueLocRange] {
        self.code.value_labels_ranges.get(&label).map_or(&[], Vec::as_slice)
    }

    /// Where two ranges overlap, the later one counts.
    fn locate_in(&self, unit: &mut Unit, variable: Variable, mut ranges: Vec<ValueLocRange>) {
        ranges.retain(|range| range.start < range.end);
        ranges.sort_by_key(|range| (range.start, range.end));
        for (index, range) in ranges.iter().enumerate() {
            let location = match range.loc {
                LabelValueLoc::Reg(register) => self.register(register).map_or(Location::Nowhere, Location::Register),
                LabelValueLoc::CFAOffset(offset) => Location::Frame(offset),
            };
            unit.locate_from(variable, range.start, location);
            let size = self.size(unit.arch);
            if ranges.get(index + 1).is_none_or(|next| next.start > range.end) && range.end < size {
                unit.locate_from(variable, range.end, Location::Nowhere);
            }
        }
    }

    /// Constants after the code may end anywhere.
    fn size(&self, arch: Arch) -> u32 {
        self.code.buffer.total_size() & !(arch.traits().instruction_alignment - 1)
    }

    fn register(&self, register: Reg) -> Option<Register> {
        self.isa.map_regalloc_reg_to_dwarf(register).ok().map(Register)
    }

    /// How far the frame pointer is below the caller's stack pointer, if there is a frame.
    fn frame_pointer_depth(&self) -> Option<i64> {
        self.code.buffer.unwind_info.iter().find_map(|(_, step)| match *step {
            UnwindInst::DefineNewFrame { offset_upward_to_caller_sp: depth @ 1.., .. } => Some(depth.into()),
            _ => None,
        })
    }

    fn describe_prologue(&self, unit: &mut Unit, function: Function) {
        let (arch, traits) = (unit.arch, unit.arch.traits());
        let (mut saved_registers, mut depth) = (0, traits.call_pushes);
        unit.step(function, 0, Step::Frameless);
        for &(offset, ref step) in &self.code.buffer.unwind_info {
            match *step {
                UnwindInst::PushFrameRegs { .. } => {
                    // On RISC-V, this comes two instructions after the stack pointer has moved.
                    let stores = |count| (0..count).fold(0, |at, _| at + self.riscv_instruction_size(at));
                    let moved_at = if arch == Arch::RiscV64 && stores(3) == offset { stores(1) } else { offset };
                    unit.step(function, moved_at, Step::Allocate(FRAME_RECORD - depth));
                    unit.step(function, offset, Step::Save(frame_pointer(arch), 0));
                    unit.step(function, offset, Step::Save(traits.return_address, 8));
                    depth = FRAME_RECORD;
                }
                UnwindInst::DefineNewFrame {
                    offset_upward_to_caller_sp: above,
                    offset_downward_to_clobbers: below,
                } if above > 0 => {
                    // Room for the arguments of a tail call moves the record down.
                    if i64::from(above) != depth {
                        unit.step(function, offset, Step::Allocate(i64::from(above) - depth));
                        unit.step(function, offset, Step::Save(frame_pointer(arch), 0));
                        unit.step(function, offset, Step::Save(traits.return_address, 8));
                    }
                    unit.step(function, offset, Step::SetFramePointer(frame_pointer(arch), 0));
                    saved_registers = -i64::from(above) - i64::from(below);
                }
                UnwindInst::SaveReg { clobber_offset, reg } => {
                    if let Some(register) = self.register(reg.into()) {
                        unit.step(
                            function,
                            offset,
                            Step::SaveInFrame(register, saved_registers + i64::from(clobber_offset)),
                        );
                    }
                }
                UnwindInst::Aarch64SetPointerAuth { return_addresses: true } => {
                    unit.step(function, offset, Step::ToggleSignature)
                }
                _ => {}
            }
        }
    }

    fn riscv_instruction_size(&self, offset: u32) -> u32 {
        if self.code.buffer.data().get(offset as usize).is_some_and(|byte| byte & 3 == 3) { 4 } else { 2 }
    }

    /// Cranelift describes none, so a debugger that steps out of a function would lose the stack. They are
    /// found by their bytes, which the return instruction in them makes too long to occur by chance.
    fn describe_epilogues(&self, unit: &mut Unit, function: Function) {
        let (arch, code) = (unit.arch, self.code.buffer.data());
        // The bytes, where the frame pointer is restored, and where the stack pointer is.
        let patterns: &[(&[u8], u32, u32)] = match arch {
            // mov rsp, rbp; pop rbp; ret
            Arch::X86_64 => &[(b"\x48\x89\xec\x5d\xc3", 4, 4)],
            // ldp x29, x30, [sp], #16; ret
            Arch::AArch64 => &[(b"\xfd\x7b\xc1\xa8\xc0\x03\x5f\xd6", 4, 4)],
            // ld s0, 0(sp); addi sp, sp, 16; ret, in full and compressed
            Arch::RiscV64 => {
                &[(b"\x03\x34\x01\x00\x13\x01\x01\x01\x67\x80\x00\x00", 4, 8), (b"\x02\x64\x41\x01\x82\x80", 2, 4)]
            }
        };
        for start in (0..self.size(arch)).step_by(arch.traits().instruction_alignment as usize) {
            let Some(&(bytes, restored, freed)) =
                patterns.iter().find(|(bytes, ..)| code[start as usize..].starts_with(bytes))
            else {
                continue;
            };
            for step in [Step::BeginEpilogue, Step::ResetStackPointer(0), Step::Restore(frame_pointer(arch))] {
                unit.step(function, start + restored, step);
            }
            unit.step(function, start + freed, Step::Allocate(arch.traits().call_pushes - FRAME_RECORD));
            unit.step(function, start + freed, Step::Restore(arch.traits().return_address));
            unit.step(function, start + bytes.len() as u32, Step::EndEpilogue);
        }
    }
}

fn frame_pointer(arch: Arch) -> Register {
    Register(match arch {
        Arch::X86_64 => 6,
        Arch::AArch64 => 29,
        Arch::RiscV64 => 8,
    })
}
