//! Lets an x86-64 thread pass a breakpoint with no second stop, by running a copy of the instruction elsewhere.
//! The breakpoint stays in place, so the other threads need not wait.

use iced_x86::{Code, Decoder, FlowControl, Instruction};

/// `jmp [rip]`, and the address.
const JUMP_SIZE: u64 = 14;

#[derive(Clone, Copy)]
pub(super) enum Passage {
    /// Go on at this address.
    Jump(u64),
    /// Push the second address, and go on at the first.
    Call(u64, u64),
    /// There is no way but to lift the breakpoint and step.
    InPlace,
}

#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Detour {
    pub code: Vec<u8>,
    /// Where a thread may be in it after the instruction, and where that really is.
    pub landings: Vec<(u64, u64)>,
}

pub(super) fn is_system_call(bytes: &[u8]) -> bool {
    bytes.starts_with(&[0x0f, 0x05]) || bytes.starts_with(&[0xcd, 0x80])
}

/// How to pass the instruction in `bytes`, which is at `address`, with spare room at `room`.
pub(super) fn plan(bytes: &[u8], address: u64, room: u64) -> (Passage, Detour) {
    let mut decoder = Decoder::with_ip(64, bytes, address, 0);
    let instruction = decoder.decode();
    let (next, branch) = (instruction.next_ip(), instruction.near_branch_target());
    let (code, exits) = match instruction.flow_control() {
        _ if instruction.is_jmp_short_or_near() => return (Passage::Jump(branch), Detour::default()),
        _ if instruction.code() == Code::Call_rel32_64 => return (Passage::Call(branch, next), Detour::default()),
        _ if instruction.is_jcc_short_or_near() => {
            // The conditions count from 1, in the order of their opcodes.
            (Some(vec![0x6f + instruction.condition_code() as u8, JUMP_SIZE as u8]), vec![next, branch])
        }
        FlowControl::Next | FlowControl::Return | FlowControl::IndirectBranch => {
            (moved(&decoder, &instruction, bytes, room), vec![next])
        }
        _ => (None, Vec::new()),
    };
    let Some(code) = code else { return (Passage::InPlace, Detour::default()) };
    let mut detour = Detour { code, landings: Vec::new() };
    for exit in exits {
        detour.landings.push((room + detour.code.len() as u64, exit));
        detour.code.extend([0xff, 0x25, 0, 0, 0, 0].into_iter().chain(exit.to_le_bytes()));
    }
    (Passage::Jump(room), detour)
}

fn moved(decoder: &Decoder, instruction: &Instruction, bytes: &[u8], to: u64) -> Option<Vec<u8>> {
    let mut code = bytes.get(..instruction.len())?.to_vec();
    if instruction.is_ip_rel_memory_operand() {
        let distance = instruction.ip_rel_memory_address().wrapping_sub(to + code.len() as u64);
        let place = decoder.get_constant_offsets(instruction).displacement_offset();
        code.get_mut(place..place + 4)?.copy_from_slice(&i32::try_from(distance as i64).ok()?.to_le_bytes());
    }
    Some(code)
}
