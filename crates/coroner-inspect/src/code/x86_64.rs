//! Lifts x86-64 instructions.

use std::cell::RefCell;

use coroner_core::Register;
use iced_x86::{CodeSize, Decoder, DecoderOptions, FlowControl, Formatter, InstructionInfoFactory, IntelFormatter};
use iced_x86::{Mnemonic, OpAccess, OpKind, Register as Native, UsedMemory};

use super::{Access, AccessKind, Destination, Effect, Flow, Instruction, Linear, SCRATCH, THREAD_POINTER, Width};

thread_local! {
    static FORMATTER: RefCell<IntelFormatter> = RefCell::new({
        let mut formatter = IntelFormatter::new();
        let options = formatter.options_mut();
        options.set_hex_prefix("0x");
        options.set_hex_suffix("");
        options.set_uppercase_hex(false);
        options.set_space_after_operand_separator(true);
        options.set_branch_leading_zeros(false);
        formatter
    });
}

pub(super) fn decode(address: u64, bytes: &[u8]) -> Option<Instruction> {
    let native = Decoder::with_ip(64, bytes, address, DecoderOptions::NONE).iter().next()?;
    let mut text = String::new();
    FORMATTER.with_borrow_mut(|formatter| formatter.format(&native, &mut text));
    let mut instruction = Instruction::new(address, if native.is_invalid() { 1 } else { native.len() as u64 }, text);
    let mut factory = InstructionInfoFactory::new();
    let info = factory.info(&native);
    instruction.is_privileged = native.is_privileged();
    instruction.accesses = info.used_memory().iter().filter_map(|used| access(&native, used)).collect();

    let mut lifter = Lifter { native, instruction };
    lifter.instruction.flow = lifter.flow();
    if lifter.lift().is_none() {
        let stores = lifter.instruction.accesses.iter().filter(|access| access.kind != AccessKind::Read);
        let stores = stores.map(|access| Effect::Store { address: access.address, size: access.size, value: None });
        let written =
            info.used_registers().iter().filter(|used| !matches!(used.access(), OpAccess::Read | OpAccess::CondRead));
        let clobbers = written.filter_map(|used| register(used.register())).map(Effect::Clobber);
        lifter.instruction.effects.extend(stores.chain(clobbers));
    }
    Some(lifter.instruction)
}

fn register(native: Native) -> Option<Register> {
    const DWARF_NUMBERS: [u16; 16] = [0, 2, 1, 3, 7, 6, 4, 5, 8, 9, 10, 11, 12, 13, 14, 15];
    native.is_gpr().then(|| Register(DWARF_NUMBERS[native.full_register().number()]))
}

fn access(native: &iced_x86::Instruction, used: &UsedMemory) -> Option<Access> {
    let kind = match used.access() {
        OpAccess::Read | OpAccess::CondRead => AccessKind::Read,
        OpAccess::Write | OpAccess::CondWrite => AccessKind::Write,
        OpAccess::ReadWrite | OpAccess::ReadCondWrite => AccessKind::Modify,
        _ => return None,
    };
    if used.vsib_size() != 0 || used.address_size() != CodeSize::Code64 {
        return None;
    }
    let address = linear(used.segment(), used.base(), used.index(), used.scale(), used.displacement())?;
    // A repeated string instruction has no size of its own, only that of one element.
    let size = Some(used.memory_size().size()).filter(|&size| size > 0).unwrap_or(native.memory_size().size());
    Some(Access { kind, address, size: size.max(1) as u64 })
}

fn linear(segment: Native, base: Native, index: Native, scale: u32, offset: u64) -> Option<Linear> {
    let address =
        Linear { base: register(base), index: register(index), scale: scale.into(), ..Linear::constant(offset) };
    match (segment, address.base, address.index) {
        (Native::FS, None, _) => Some(Linear { base: Some(THREAD_POINTER), ..address }),
        (Native::FS, Some(base), None) => Some(Linear::register(THREAD_POINTER).indexed(base, 1).plus(offset)),
        (Native::FS | Native::GS, ..) => None,
        _ => Some(address),
    }
}

struct Lifter {
    native: iced_x86::Instruction,
    instruction: Instruction,
}

impl Lifter {
    fn address(&self) -> Option<Linear> {
        let native = &self.native;
        linear(
            native.memory_segment(),
            native.memory_base(),
            native.memory_index(),
            native.memory_index_scale(),
            native.memory_displacement64(),
        )
    }

    fn size(&self, operand: u32) -> u8 {
        match self.native.op_kind(operand) {
            OpKind::Register => self.native.op_register(operand).size() as u8,
            OpKind::Memory => self.native.memory_size().size() as u8,
            _ => 8,
        }
    }

    /// The register that holds an operand. One in memory is loaded into [`SCRATCH`] first.
    fn source_register(&mut self, operand: u32) -> Option<Register> {
        if self.native.op_kind(operand) != OpKind::Memory {
            return register(self.native.op_register(operand));
        }
        let load = Effect::Load { to: SCRATCH, address: self.address()?, width: Width::unsigned(self.size(operand)) };
        self.instruction.effects.push(load);
        Some(SCRATCH)
    }

    fn source(&mut self, operand: u32) -> Option<Linear> {
        self.native
            .try_immediate(operand)
            .ok()
            .map(Linear::constant)
            .or_else(|| self.source_register(operand).map(Linear::register))
    }

    fn flow(&mut self) -> Flow {
        let direct = self.native.near_branch_target();
        match (self.native.mnemonic(), self.native.flow_control()) {
            (Mnemonic::Ud0 | Mnemonic::Ud1 | Mnemonic::Ud2, _) => Flow::Trap,
            (Mnemonic::Int3, _) => Flow::Breakpoint,
            (Mnemonic::Syscall, _) => Flow::SystemCall,
            (_, FlowControl::Exception) => Flow::Invalid,
            (_, FlowControl::Return) => Flow::Return,
            (_, FlowControl::ConditionalBranch) => Flow::Branch(direct),
            (_, FlowControl::UnconditionalBranch) => Flow::Jump(Destination::Direct(direct)),
            (_, FlowControl::Call) => Flow::Call(Destination::Direct(direct)),
            (_, FlowControl::IndirectBranch) => {
                Flow::Jump(Destination::Indirect(self.source_register(0).unwrap_or(SCRATCH)))
            }
            (_, FlowControl::IndirectCall) => {
                Flow::Call(Destination::Indirect(self.source_register(0).unwrap_or(SCRATCH)))
            }
            _ => Flow::Next,
        }
    }

    /// `None` if the instruction's results are not modelled, and must be clobbered.
    fn lift(&mut self) -> Option<()> {
        const RAX: Register = Register(0);
        const RBP: Register = Register(6);
        const RSP: Register = Register(7);
        let native = self.native;
        let effect = match native.mnemonic() {
            Mnemonic::Div | Mnemonic::Idiv => {
                let width = Width { bytes: self.size(0), is_signed: native.mnemonic() == Mnemonic::Idiv };
                self.instruction.divisor = Some((self.source_register(0)?, width));
                return None;
            }
            Mnemonic::Cdqe => Effect::Set { to: RAX, value: Linear::register(RAX), width: Width::signed(4) },
            Mnemonic::Push => {
                let value = self.source(0);
                let below = Linear::register(RSP).plus(-8i64 as u64);
                self.instruction.effects.push(Effect::Store { address: below, size: 8, value });
                Effect::set(RSP, below)
            }
            Mnemonic::Pop => {
                let to = register(native.op0_register())?;
                self.instruction.effects.push(Effect::Load { to, address: Linear::register(RSP), width: Width::FULL });
                Effect::set(RSP, Linear::register(RSP).plus(8))
            }
            Mnemonic::Leave => {
                self.instruction.effects.push(Effect::set(RSP, Linear::register(RBP).plus(8)));
                Effect::Load { to: RBP, address: Linear::register(RBP), width: Width::FULL }
            }
            Mnemonic::Mov if native.op0_kind() == OpKind::Memory => {
                Effect::Store { address: self.address()?, size: self.size(0).into(), value: self.source(1) }
            }
            _ => self.assignment()?,
        };
        self.instruction.effects.push(effect);
        Some(())
    }

    /// An instruction whose result goes to the register in its first operand.
    fn assignment(&mut self) -> Option<Effect> {
        let native = self.native;
        let to = register(native.op0_register())
            .filter(|_| native.op_count() > 0 && native.op0_kind() == OpKind::Register)?;
        let (old, mut width) = (Linear::register(to), Width::unsigned(self.size(0)));
        let value = match native.mnemonic() {
            mnemonic @ (Mnemonic::Mov | Mnemonic::Movzx | Mnemonic::Movsx | Mnemonic::Movsxd) => {
                if native.try_immediate(1).is_err() {
                    width = Width {
                        bytes: self.size(1),
                        is_signed: matches!(mnemonic, Mnemonic::Movsx | Mnemonic::Movsxd),
                    };
                }
                match self.address().filter(|_| native.op1_kind() == OpKind::Memory) {
                    // The first word of the thread's control block points to itself.
                    Some(address) if address == Linear::register(THREAD_POINTER) => address,
                    Some(address) => return Some(Effect::Load { to, address, width }),
                    None => self.source(1)?,
                }
            }
            Mnemonic::Lea => self.address()?,
            Mnemonic::Xor
                if native.op1_kind() == OpKind::Register && native.op0_register() == native.op1_register() =>
            {
                Linear::constant(0)
            }
            mnemonic @ (Mnemonic::Add | Mnemonic::Sub) => {
                let sign = if mnemonic == Mnemonic::Add { 1 } else { -1 };
                match self.source(1)? {
                    Linear { base: Some(other), .. } => old.indexed(other, sign),
                    constant => old.plus(constant.offset.wrapping_mul(sign as u64)),
                }
            }
            Mnemonic::And if width == Width::FULL && (!native.try_immediate(1).ok()?) < 4096 => {
                return Some(Effect::RoundDown { to, from: to });
            }
            Mnemonic::Inc => old.plus(1),
            Mnemonic::Dec => old.plus(u64::MAX),
            Mnemonic::Shl => Linear::constant(0).indexed(to, 1i64.checked_shl(native.try_immediate(1).ok()? as u32)?),
            Mnemonic::Imul if native.op_count() == 3 => {
                Linear::constant(0).indexed(self.source_register(1)?, native.try_immediate(2).ok()? as i64)
            }
            Mnemonic::Imul if native.op_count() == 2 => {
                return Some(Effect::Multiply { to, left: to, right: self.source_register(1)? });
            }
            _ => return None,
        };
        Some(Effect::Set { to, value, width })
    }
}
