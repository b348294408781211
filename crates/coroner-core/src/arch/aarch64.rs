use super::{Call, FrameRecord, Layout, Register, SignalFrame};

pub(super) static LAYOUT: Layout = Layout {
    name: "aarch64",
    word_size: 8,
    pc_name: "pc",
    flags_name: Some("pstate"),
    register_names: "x0 x1 x2 x3 x4 x5 x6 x7 x8 x9 x10 x11 x12 x13 x14 x15 x16 x17 x18 x19 \
        x20 x21 x22 x23 x24 x25 x26 x27 x28 x29 x30 sp",
    stack_pointer: Register(31),
    frame_pointer: Register(29),
    link_register: Some(Register(30)),
    arguments: &[
        Register(0),
        Register(1),
        Register(2),
        Register(3),
        Register(4),
        Register(5),
        Register(6),
        Register(7),
    ],
    return_value: Register(0),
    callee_saved: 0x7ff << 19 | 1 << 31,
    // Pointer authentication signs the bits above the address. Linux maps code beyond 48 bits only
    // on request.
    code_address_mask: (1 << 48) - 1,
    frame_record: FrameRecord {
        caller_frame_pointer: 0,
        return_address: 8,
        caller_stack_pointer: 16,
        leaf_caller_frame_pointer: None,
    },
    signal_frame: SignalFrame {
        // mov x8, #139; svc #0
        trampoline: &[0x68, 0x11, 0x80, 0xd2, 0x01, 0x00, 0x00, 0xd4],
        siginfo: 0,
        context: 128,
        pc: REGISTERS + 32 * 8,
        register: |register| Some(REGISTERS + 8 * u64::from(register.0)),
    },
    call_before,
};

/// After `siginfo_t`, the head of `ucontext_t` and the fault address.
const REGISTERS: u64 = 128 + 176 + 8;

fn call_before(&[.., a, b, c, d]: &[u8; 8]) -> Option<Call> {
    let word = u32::from_le_bytes([a, b, c, d]);
    if word >> 26 == 0b10_0101 {
        return Some(Call::Direct(i64::from((word << 6) as i32 >> 4) - 4));
    }
    // blr and its authenticating forms
    (word & 0xfeff_f000 == 0xd63f_0000).then_some(Call::Indirect)
}
