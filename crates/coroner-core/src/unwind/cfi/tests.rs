//! gimli judges the rules of real libraries, and the values of random expressions.

extern crate std;

use std::vec::Vec;

use gimli::{CfaRule, EhFrame, EndianSlice, LittleEndian, RegisterRule, UnwindSection};
use object::{Object, ObjectSection};
use proptest::prelude::*;

use super::CallFrameInfo;
use crate::unwind::rule::{Cfa, Recovery, Span};
use crate::{Memory, Register, Registers};

fn span(expression: gimli::UnwindExpression<usize>) -> Span {
    Span { offset: expression.offset as u32, length: expression.length as u16 }
}

fn recovery(register: u16, rule: Option<RegisterRule<usize>>) -> Recovery {
    match rule {
        None => Recovery::Unspecified,
        Some(RegisterRule::SameValue) => Recovery::In(Register(register)),
        Some(RegisterRule::Register(other)) => Recovery::In(Register(other.0)),
        Some(RegisterRule::Offset(offset)) => Recovery::At(offset as i32),
        Some(RegisterRule::ValOffset(offset)) => Recovery::Is(offset as i32),
        Some(RegisterRule::Expression(expression)) => Recovery::AtExpression(span(expression)),
        Some(RegisterRule::ValExpression(expression)) => Recovery::IsExpression(span(expression)),
        Some(_) => Recovery::Undefined,
    }
}

#[test]
fn every_row_of_real_libraries_agrees_with_gimli() {
    let libraries = [
        "/lib/x86_64-linux-gnu/libc.so.6",
        "/usr/aarch64-linux-gnu/lib/libstdc++.so.6",
        "/usr/riscv64-linux-gnu/lib/libc.so.6",
    ];
    for path in libraries {
        let bytes = std::fs::read(path).unwrap();
        let file = object::File::parse(&*bytes).unwrap();
        let [(header_address, header), (address, data)] = [".eh_frame_hdr", ".eh_frame"].map(|name| {
            file.section_by_name(name).map(|section| (section.address(), section.data().unwrap())).unwrap()
        });
        let ours =
            CallFrameInfo::from_header(header_address, header, |start| (start == address).then_some(data)).unwrap();
        let mut listed = Vec::new();
        ours.for_each_entry(|code, offset| listed.push((code, offset)));

        let (mut section, bases) =
            (EhFrame::new(data, LittleEndian), gimli::BaseAddresses::default().set_eh_frame(address));
        section.set_vendor(gimli::Vendor::AArch64);
        let (mut entries, mut context, mut count) = (section.entries(&bases), gimli::UnwindContext::new(), 0);
        while let Some(entry) = entries.next().unwrap() {
            let gimli::CieOrFde::Fde(partial) = entry else { continue };
            let entry = partial.parse(EhFrame::cie_from_offset).unwrap();
            assert_eq!(listed[count], (entry.initial_address()..entry.end_address(), entry.offset()));
            count += 1;
            let mut rows = entry.rows(&section, &bases, &mut context).unwrap();
            while let Some(row) = rows.next_row().unwrap() {
                for pc in [row.start_address(), row.end_address() - 1]
                    .into_iter()
                    .filter(|&pc| row.contains(pc) && entry.contains(pc))
                {
                    let rule = ours.rule(ours.search(pc).unwrap(), pc).unwrap();
                    let cfa = match *row.cfa() {
                        CfaRule::RegisterAndOffset { register, offset } => Cfa::Offset(Register(register.0), offset),
                        CfaRule::Expression(expression) => Cfa::Expression(span(expression)),
                    };
                    let registers = core::array::from_fn(|number| {
                        recovery(number as u16, row.register(gimli::Register(number as u16)))
                    });
                    assert_eq!((rule.cfa, rule.registers), (cfa, registers), "{path} at {pc:#x}");
                    assert_eq!(rule.is_signal_frame, entry.is_signal_trampoline());
                }
            }
        }
        assert!(count > 100 && count == listed.len(), "{path}");
    }
}

struct NoMemory;

impl Memory for NoMemory {
    fn read(&self, _: u64, _: &mut [u8]) -> Option<()> {
        None
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 4000,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]
    #[test]
    fn arithmetic_agrees_with_gimli(operands: [i8; 6], operations in prop::collection::vec(0x12..=0x2eu8, 1..4)) {
        let constants = operands.into_iter().flat_map(|operand| [0x09, operand as u8]);
        let with_operand = operations.into_iter().filter(|&operation| operation != 0x18).flat_map(|operation| match operation {
            0x15 | 0x23 => std::vec![operation, 2],
            0x28 => std::vec![operation, 1, 0, 0x20],
            _ => std::vec![operation],
        });
        let bytes: Vec<_> = constants.chain(with_operand).collect();
        let encoding = gimli::Encoding { address_size: 8, format: gimli::Format::Dwarf32, version: 4 };
        let mut judge = gimli::Evaluation::new(EndianSlice::new(&bytes, LittleEndian), encoding);
        let expected = judge.evaluate().ok().and_then(|_| judge.value_result()?.to_u64(u64::MAX).ok());
        prop_assert_eq!(crate::unwind::expression::evaluate(&bytes, None, &Registers::default(), &NoMemory), expected);
    }
}
