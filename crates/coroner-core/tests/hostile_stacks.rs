//! Whatever the stack and the unwind tables hold, unwinding neither panics nor goes backwards.

use coroner_core::unwind::{AddressSpace, CallFrameInfo, FoundBy, Frame, Rule};
use coroner_core::{Arch, Memory, Registers};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const CODE: u64 = 0x1000;
const STACK: u64 = 0x8000;

/// Code that consists of `call rax`, a stack, and a `.debug_frame` with one entry for all the code.
struct Process {
    stack: Vec<u8>,
    table: Vec<u8>,
}

impl Process {
    fn new(stack: &[u64], instructions: &[u8]) -> Self {
        let entry = |body: &[u8]| [&(body.len() as u32).to_le_bytes(), body].concat();
        // Version 1, alignments 1 and -8, return column 16; the frame is rsp + 8 with the address below it.
        let common = entry(&[0xff, 0xff, 0xff, 0xff, 1, 0, 1, 0x78, 16, 0x0c, 7, 8, 0x90, 1]);
        let function = entry(&[&[0; 4][..], &CODE.to_le_bytes(), &CODE.to_le_bytes(), instructions].concat());
        Self { stack: stack.iter().flat_map(|word| word.to_le_bytes()).collect(), table: [common, function].concat() }
    }

    fn top(&self) -> Frame {
        let mut registers = Registers::default();
        Arch::X86_64.registers().for_each(|(register, _)| registers.set(register, Some(STACK)));
        Frame::new(CODE + 16, registers)
    }
}

impl Memory for Process {
    fn read(&self, address: u64, buffer: &mut [u8]) -> Option<()> {
        if self.is_code(address) {
            buffer.iter_mut().zip(address..).for_each(|(byte, address)| *byte = [0xff, 0xd0][address as usize % 2]);
        } else {
            buffer.copy_from_slice(self.stack.get(address.checked_sub(STACK)? as usize..)?.get(..buffer.len())?);
        }
        Some(())
    }
}

impl AddressSpace for Process {
    fn arch(&self) -> Arch {
        Arch::X86_64
    }

    fn is_code(&self, address: u64) -> bool {
        (CODE..2 * CODE).contains(&address)
    }

    fn rule(&self, address: u64) -> Option<Rule<'_>> {
        CallFrameInfo::debug_frame(&self.table).rule(18, address)
    }
}

#[test]
fn a_frame_address_may_be_an_expression() {
    // cfa = *(rsp + 8)
    let process = Process::new(&[0, STACK + 32, 0, CODE + 40], &[0x0f, 3, 0x77, 8, 0x06]);
    let caller = process.top().caller(&process).unwrap();
    assert_eq!(
        (caller.pc.address(), caller.stack_pointer(Arch::X86_64), caller.found_by),
        (CODE + 40, Some(STACK + 32), FoundBy::Cfi)
    );
}

#[test]
fn a_looping_expression_ends() {
    let process = Process::new(&[0], &[0x0f, 3, 0x2f, 0xfd, 0xff]);
    assert!(process.top().certain_caller(&process).is_err());
}

fn word() -> impl Strategy<Value = u64> {
    prop_oneof![CODE..2 * CODE, (0..64u64).prop_map(|slot| STACK + slot * 8), any::<u64>(), Just(u64::MAX)]
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 2000, ..Config::default() })]

    #[test]
    fn guesses_always_move_up_the_stack(stack in prop::collection::vec(word(), 0..64), rules in prop::collection::vec(any::<u8>(), 0..12)) {
        let process = Process::new(&stack, &rules);
        let frames: Vec<_> = std::iter::successors(Some(process.top()), |frame| frame.caller(&process).ok()).take(100).collect();
        for pair in frames.windows(2).filter(|pair| pair[1].found_by != FoundBy::Cfi) {
            prop_assert!(pair[1].stack_pointer(Arch::X86_64) > pair[0].stack_pointer(Arch::X86_64));
        }
    }
}
