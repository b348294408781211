use super::{Call, FrameRecord, Layout, Register, SignalFrame};

pub(super) static LAYOUT: Layout = Layout {
    name: "riscv64",
    word_size: 8,
    pc_name: "pc",
    flags_name: None,
    register_names: "zero ra sp gp tp t0 t1 t2 s0 s1 a0 a1 a2 a3 a4 a5 a6 a7 s2 s3 \
        s4 s5 s6 s7 s8 s9 s10 s11 t3 t4 t5 t6",
    stack_pointer: Register(2),
    frame_pointer: Register(8),
    link_register: Some(Register(1)),
    arguments: &[
        Register(10),
        Register(11),
        Register(12),
        Register(13),
        Register(14),
        Register(15),
        Register(16),
        Register(17),
    ],
    return_value: Register(10),
    callee_saved: 0b1_1101 | 0b11 << 8 | 0x3ff << 18,
    code_address_mask: u64::MAX,
    frame_record: FrameRecord {
        caller_frame_pointer: -16,
        return_address: -8,
        caller_stack_pointer: 0,
        leaf_caller_frame_pointer: Some(-8),
    },
    signal_frame: SignalFrame {
        // li a7, 139; ecall
        trampoline: &[0x93, 0x08, 0xb0, 0x08, 0x73, 0x00, 0x00, 0x00],
        siginfo: 0,
        context: 128,
        pc: REGISTERS,
        register: |register| (register.0 != 0).then_some(REGISTERS + 8 * u64::from(register.0)),
    },
    call_before,
};

/// After `siginfo_t` and the head of `ucontext_t`. The program counter takes the slot of `zero`.
const REGISTERS: u64 = 128 + 176;

fn call_before(&[.., a, b, c, d]: &[u8; 8]) -> Option<Call> {
    const JAL_RA: u32 = 0x0ef;
    const JALR_RA: u32 = 0x0e7;
    const COMPRESSED_JALR: u32 = 0x9002;
    let word = u32::from_le_bytes([a, b, c, d]);
    if word & 0xfff == JAL_RA {
        let scattered = word & 0xf_f000 | word >> 9 & 0x800 | word >> 20 & 0x7fe;
        let distance = (word as i32 >> 31 << 20) | scattered as i32;
        return Some(Call::Direct(i64::from(distance) - 4));
    }
    let half = word >> 16;
    let is_compressed = half & 0xf07f == COMPRESSED_JALR && half != COMPRESSED_JALR;
    (word & 0x7fff == JALR_RA || is_compressed).then_some(Call::Indirect)
}
