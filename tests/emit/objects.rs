//! Object files, through real linkers.

use coroner_emit::object::write::{Relocation, StandardSection};
use coroner_emit::object::{BinaryFormat, FileFlags, RelocationFlags, elf};
use coroner_emit::{Arch, Linkage, Location, Number, Step, Type};
use testkit::{Run, Sandbox, assert_contains, assert_in_order};

use crate::{CORONER, add_function, assert_clean, line, object, unit};

#[test]
fn offsets_follow_the_code_when_the_linker_relaxes_it() {
    const CALLS: u32 = 40;
    // auipc ra, 0; jalr ra
    let call = [0x97, 0, 0, 0, 0xe7, 0x80, 0, 0];
    let (mut object, mut unit) = (object(BinaryFormat::Elf, Arch::RiscV64), unit(Arch::RiscV64));
    object.flags = FileFlags::Elf { os_abi: 0, abi_version: 0, e_flags: elf::EF_RISCV_FLOAT_ABI_DOUBLE };
    let (long, text) = (unit.number("long", Number::Signed, 8), object.section_id(StandardSection::Text));
    for name in ["_start", "second"] {
        let (symbol, function) = (
            add_function(&mut object, name, &call.repeat(CALLS as usize)),
            unit.function(name, long, line(1), Linkage::Public),
        );
        let block = unit.block(function);
        let local = unit.local(block, "local", long, line(1));
        unit.code(function, name, 8 * CALLS);
        unit.step(function, 8 * 20, Step::Allocate(48));
        unit.locate_from(local, 8 * 35, Location::Frame(-8));
        for index in 0..CALLS {
            unit.row(if index < 30 { function.into() } else { block }, 8 * index, line(100 + index));
            let offset = object.symbol(symbol).value + u64::from(8 * index);
            for r_type in [elf::R_RISCV_CALL_PLT, elf::R_RISCV_RELAX] {
                object
                    .add_relocation(
                        text,
                        Relocation { offset, symbol, addend: 0, flags: RelocationFlags::Elf { r_type } },
                    )
                    .unwrap();
            }
        }
    }
    unit.write_object(&mut object).unwrap();
    let sandbox = Sandbox::default();
    sandbox.write("in.o", object.write().unwrap());
    for linker in ["riscv64-linux-gnu-ld", "ld.lld-19"] {
        sandbox.shell(&format!("{linker} -Ttext=0x100000 in.o -o out"));
        assert_clean(&sandbox, "out");
        // Each call is now 4 bytes.
        assert_eq!(sandbox.address_of("out", "second"), "0x1000a0");
        assert_eq!(
            sandbox.shell("llvm-addr2line-19 -sfe out 0x10009c 0x1000a4"),
            "_start\nmain.x:139\nsecond\nmain.x:101\n"
        );
        let dump = sandbox.shell("llvm-dwarfdump-19 --debug-info --eh-frame out");
        assert_in_order(
            &dump,
            &[
                "[0x0000000000100118, 0x0000000000100140)",
                "[0x000000000010012c, 0x0000000000100140): DW_OP_fbreg -8",
                "0x1000f0: CFA=X2+48",
            ],
        );
    }
}

#[test]
fn mach_o_links_and_gives_a_dsym() {
    for (arch, name) in [(Arch::X86_64, "x86_64"), (Arch::AArch64, "arm64")] {
        let (sandbox, mut object, mut unit) = (Sandbox::default(), object(BinaryFormat::MachO, arch), unit(arch));
        let long = unit.number("long", Number::Signed, 8);
        for (name, first_line) in [("first", 10), ("main", 20)] {
            add_function(&mut object, name, &[0; 16]);
            let function = unit.function(name, Type::VOID, line(first_line), Linkage::Public);
            let block = unit.block(function);
            let local = unit.local(block, "local", long, line(first_line));
            unit.code(function, name, 16);
            unit.row(block, 8, line(first_line + 1));
            unit.step(function, 4, Step::Allocate(32));
            unit.locate_from(local, 12, Location::Frame(-24));
        }
        unit.write_object(&mut object).unwrap();
        sandbox.write("in.o", object.write().unwrap());
        sandbox.shell(&format!("ld64.lld-19 -arch {name} -platform_version macos 13 13 in.o -o out; dsymutil-19 out"));
        for file in ["in.o", "out.dSYM"] {
            assert_contains(&sandbox.shell(&format!("llvm-dwarfdump-19 --verify {file}")), "No errors.");
        }
        let main = u64::from_str_radix(&sandbox.address_of("out", "_main")[2..], 16).unwrap();
        let lookup = format!("addr2line -sf -e out.dSYM {:#x}", main + 8);
        assert_eq!(sandbox.command(CORONER).args(lookup.split(' ')).succeed(), "main\nmain.x:21\n");
        assert_contains(
            &sandbox.shell("llvm-dwarfdump-19 out.dSYM"),
            &format!("[{:#018x}, {:#018x}): DW_OP_fbreg -24", main + 12, main + 16),
        );
        assert_contains(
            &sandbox.shell("llvm-dwarfdump-19 --eh-frame out"),
            &format!("pc={main:08x}...{:08x}", main + 16),
        );
    }
}

#[test]
fn units_link_together_into_a_library_and_lose_their_dead_code() {
    let sandbox = Sandbox::default();
    for name in ["kept", "dropped", "also_kept"] {
        let (mut object, mut unit) = (object(BinaryFormat::Elf, Arch::X86_64), unit(Arch::X86_64));
        add_function(&mut object, name, &[0x90, 0xc3]);
        let function = unit.function(name, Type::VOID, line(name.len() as u32), Linkage::Public);
        unit.code(function, name, 2);
        unit.step(function, 0, Step::Frameless);
        unit.write_object(&mut object).unwrap();
        sandbox.write(format!("{name}.o"), object.write().unwrap());
    }
    sandbox.write("exports", "{ global: *kept; local: *; };");
    for linker in ["ld", "ld.lld-19"] {
        sandbox.shell(&format!(
            "{linker} -shared --eh-frame-hdr --gc-sections --version-script exports kept.o dropped.o also_kept.o -o out"
        ));
        sandbox.command(CORONER).args(["check", "out"]).succeed();
        assert_eq!(
            sandbox.shell(&format!("addr2line -sfe out {}", sandbox.address_of("out", "also_kept"))),
            "also_kept\nmain.x:9\n"
        );
        assert_eq!(sandbox.shell("readelf -wf out | grep -c FDE"), "2\n");
    }
}

#[test]
fn types_strings_and_abbreviations_are_shared() {
    let mut unit = unit(Arch::X86_64);
    for index in 0..1000 {
        let long = unit.number("long", Number::Signed, 8);
        let (pointer, name) = (unit.pointer(long), format!("f{index}"));
        let function = unit.function(&name, pointer, line(1), Linkage::Public);
        unit.parameter(function, "argument", pointer, line(1));
        unit.code(function, &name, 1);
    }
    let sections = unit.sections().unwrap();
    let bytes = |name| &sections.iter().find(|section| section.name == name).unwrap().bytes;
    assert_eq!(String::from_utf8_lossy(bytes(".debug_str")).matches("argument").count(), 1);
    assert!(bytes(".debug_abbrev").len() < 150 && bytes(".debug_info").len() < 18_000);
}
