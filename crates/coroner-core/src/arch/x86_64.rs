use super::{Call, FrameRecord, Layout, Register, SignalFrame};

pub(super) static LAYOUT: Layout = Layout {
    name: "x86_64",
    word_size: 8,
    pc_name: "rip",
    flags_name: Some("rflags"),
    register_names: "rax rdx rcx rbx rsi rdi rbp rsp r8 r9 r10 r11 r12 r13 r14 r15",
    stack_pointer: Register(7),
    frame_pointer: Register(6),
    link_register: None,
    arguments: &[Register(5), Register(4), Register(1), Register(2), Register(8), Register(9)],
    return_value: Register(0),
    callee_saved: 1 << 3 | 1 << 6 | 1 << 7 | 0xf << 12,
    code_address_mask: u64::MAX,
    frame_record: FrameRecord {
        caller_frame_pointer: 0,
        return_address: 8,
        caller_stack_pointer: 16,
        leaf_caller_frame_pointer: None,
    },
    signal_frame: SignalFrame {
        // mov rax, 15; syscall
        trampoline: &[0x48, 0xc7, 0xc0, 0x0f, 0, 0, 0, 0x0f, 0x05],
        siginfo: 304,
        context: 0,
        pc: SIGCONTEXT + 16 * 8,
        register: saved_register,
    },
    call_before,
};

const SIGCONTEXT: u64 = 40;

fn saved_register(register: Register) -> Option<u64> {
    const SLOTS: [u8; 16] = [13, 12, 14, 11, 9, 8, 10, 15, 0, 1, 2, 3, 4, 5, 6, 7];
    Some(SIGCONTEXT + 8 * u64::from(*SLOTS.get(usize::from(register.0))?))
}

fn call_before(code: &[u8; 8]) -> Option<Call> {
    if let [.., 0xe8, a, b, c, d] = *code {
        return Some(Call::Direct(i32::from_le_bytes([a, b, c, d]).into()));
    }
    (0..7).filter_map(|start| code.get(start..)).any(is_indirect_call).then_some(Call::Indirect)
}

/// Whether `code` is exactly one `ff /2` instruction.
fn is_indirect_call(code: &[u8]) -> bool {
    let [0xff, modrm, rest @ ..] = code else { return false };
    let (mode, operand) = (modrm >> 6, modrm & 7);
    let has_sib = mode != 3 && operand == 4;
    let base = if has_sib { rest.first().map_or(0, |sib| sib & 7) } else { operand };
    let displacement = match (mode, base) {
        (0, 5) | (2, _) => 4,
        (1, _) => 1,
        _ => 0,
    };
    modrm >> 3 & 7 == 2 && rest.len() == usize::from(has_sib) + displacement
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ending_in(instruction: &[u8]) -> Option<Call> {
        let mut code = [0x90; 8];
        code[8 - instruction.len()..].copy_from_slice(instruction);
        call_before(&code)
    }

    #[test]
    fn every_form_of_call_is_recognised() {
        assert_eq!(ending_in(&[0xe8, 0xfb, 0xff, 0xff, 0xff]), Some(Call::Direct(-5)));
        for call in [
            &[0xff, 0xd0][..],
            &[0x41, 0xff, 0xd4],
            &[0xff, 0x57, 8],
            &[0xff, 0x14, 0x24],
            &[0xff, 0x15, 1, 2, 3, 4],
            &[0xff, 0x14, 0xc5, 1, 2, 3, 4],
        ] {
            assert_eq!(ending_in(call), Some(Call::Indirect), "{call:x?}");
        }
    }

    #[test]
    fn jumps_and_partial_calls_are_not() {
        assert_eq!(ending_in(&[0xff, 0xe0]), None);
        assert_eq!(ending_in(&[0xff, 0x57]), None);
    }
}
