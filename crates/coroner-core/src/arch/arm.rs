use super::{Call, FrameRecord, Layout, Register, SignalFrame};

/// A Cortex-M's process stack pointer, which has no DWARF number. No call changes it.
pub const PROCESS_STACK_POINTER: Register = Register(17);

pub(super) static LAYOUT: Layout = Layout {
    name: "arm",
    word_size: 4,
    pc_name: "pc",
    flags_name: Some("psr"),
    register_names: "r0 r1 r2 r3 r4 r5 r6 r7 r8 r9 r10 r11 r12 sp lr",
    stack_pointer: Register(13),
    frame_pointer: Register(7),
    link_register: Some(Register(14)),
    arguments: &[Register(0), Register(1), Register(2), Register(3)],
    return_value: Register(0),
    callee_saved: 0xff << 4 | 1 << 13 | 1 << PROCESS_STACK_POINTER.0,
    // The lowest bit only says that the code is Thumb.
    code_address_mask: 0xffff_fffe,
    // LLVM's. gcc's frame pointer leads to no record.
    frame_record: FrameRecord {
        caller_frame_pointer: 0,
        return_address: 4,
        caller_stack_pointer: 8,
        leaf_caller_frame_pointer: None,
    },
    // There are no signals; see `unwind::exception_frame`.
    signal_frame: SignalFrame { trampoline: &[], siginfo: 0, context: 0, pc: 0, register: |_| None },
    call_before,
};

fn call_before(&[.., a, b, c, d]: &[u8; 8]) -> Option<Call> {
    let (first, second) = (u32::from(u16::from_le_bytes([a, b])), u32::from(u16::from_le_bytes([c, d])));
    let word = second << 16 | first;
    if first & 0xf800 == 0xf000 && second & 0xc000 == 0xc000 {
        // Thumb's bl and blx. Two bits of the distance are stored relative to its sign.
        let sign = first >> 10 & 1;
        let high = !(second >> 13 ^ sign) << 1 & 2 | !(second >> 11 ^ sign) & 1;
        let distance = sign << 24 | high << 22 | (first & 0x3ff) << 12 | (second & 0x7ff) << 1;
        return Some(Call::Direct(i64::from((distance << 7) as i32 >> 7)));
    }
    if word >> 24 == 0xeb {
        return Some(Call::Direct(i64::from((word << 8) as i32 >> 6) + 4));
    }
    // blx from a register, in Thumb and in Arm
    (second & 0xff87 == 0x4780 || word & 0x0fff_fff0 == 0x012f_ff30).then_some(Call::Indirect)
}
