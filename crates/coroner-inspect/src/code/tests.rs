use super::*;

fn decode(arch: Arch, bytes: &[u8]) -> Instruction {
    Instruction::decode(arch, 0x1000, bytes).unwrap()
}

fn word(arch: Arch, word: u32) -> Instruction {
    decode(arch, &word.to_le_bytes())
}

fn access(kind: AccessKind, base: u16, offset: i64, size: u64) -> [Access; 1] {
    [Access { kind, address: Linear::register(Register(base)).plus(offset as u64), size }]
}

#[test]
fn x86_64_accesses() {
    let add = decode(Arch::X86_64, &[0x48, 0x03, 0x42, 0x10]);
    assert_eq!(add.text, "add rax, [rdx+0x10]");
    assert_eq!(add.accesses, access(AccessKind::Read, 1, 16, 8));
    assert_eq!(decode(Arch::X86_64, &[0xff, 0x47, 0x04]).accesses, access(AccessKind::Modify, 5, 4, 4));
    assert_eq!(decode(Arch::X86_64, &[0x55]).accesses, access(AccessKind::Write, 7, -8, 8));
    assert_eq!(decode(Arch::X86_64, &[0xf3, 0xa4]).accesses.len(), 2);
    assert_eq!(decode(Arch::X86_64, &[0xf7, 0xfe]).divisor, Some((Register(4), Width::signed(4))));
}

#[test]
fn aarch64_accesses() {
    // ldr x1, [x0, #16]; stp x29, x30, [sp, #-32]!; ldrb w2, [x3], #1; ldadd w1, w2, [x0]
    assert_eq!(word(Arch::AArch64, 0xf940_0801).accesses, access(AccessKind::Read, 0, 16, 8));
    assert_eq!(word(Arch::AArch64, 0xa9be_7bfd).accesses, access(AccessKind::Write, 31, -32, 16));
    assert_eq!(word(Arch::AArch64, 0x3840_1462).accesses, access(AccessKind::Read, 3, 0, 1));
    assert_eq!(word(Arch::AArch64, 0xb821_0002).accesses, access(AccessKind::Modify, 0, 0, 4));
    // ldr w0, [x0, w1, sxtw #2]
    let indexed = word(Arch::AArch64, 0xb861_d800).accesses[0].address;
    assert_eq!(indexed.evaluate(|register| Some([100, 0xffff_ffff][usize::from(register.0)])), Some(96));
}

#[test]
fn riscv64_accesses() {
    // ld a5, -24(s0); c.sw a1, 4(a0); c.sdsp ra, 8(sp); amoadd.w a0, a1, (a2)
    assert_eq!(word(Arch::RiscV64, 0xfe84_3783).accesses, access(AccessKind::Read, 8, -24, 8));
    assert_eq!(word(Arch::RiscV64, 0xc14c).accesses, access(AccessKind::Write, 10, 4, 4));
    assert_eq!(word(Arch::RiscV64, 0xe406).accesses, access(AccessKind::Write, 2, 8, 8));
    assert_eq!(word(Arch::RiscV64, 0x00b6_252f).accesses, access(AccessKind::Modify, 12, 0, 4));
}

#[test]
fn branch_targets_are_absolute() {
    // b.eq +8; bl -4; c.beqz a0, +8; jal ra, +16; c.j -2
    assert_eq!(word(Arch::AArch64, 0x5400_0040).flow, Flow::Branch(0x1008));
    assert_eq!(word(Arch::AArch64, 0x97ff_ffff).flow, Flow::Call(Destination::Direct(0xffc)));
    assert_eq!(word(Arch::RiscV64, 0xc501).flow, Flow::Branch(0x1008));
    assert_eq!(word(Arch::RiscV64, 0x0100_00ef).flow, Flow::Call(Destination::Direct(0x1010)));
    assert_eq!(word(Arch::RiscV64, 0xbffd).flow, Flow::Jump(Destination::Direct(0xffe)));
}

proptest::proptest! {
    #![proptest_config(crate::seeded_proptest())]
    #[test]
    fn any_bytes_decode_to_something_that_fits(bytes: [u8; 15]) {
        for arch in [Arch::X86_64, Arch::AArch64, Arch::RiscV64] {
            proptest::prop_assert!((1..=15).contains(&decode(arch, &bytes).size));
        }
    }
}
