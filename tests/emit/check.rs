//! `coroner check` is silent on what compilers write, and explains each kind of damage.

use coroner_emit::object::BinaryFormat;
use coroner_emit::{Arch, Linkage, Location, Number, Step};
use serde_json::Value;
use testkit::{CLANG, CLANGXX, Run, Sandbox, assert_contains, assert_in_order};

use crate::{CORONER, add_function, line, object, unit};

const CPP: &str = "#include <algorithm>\n#include <map>\n#include <string>\nstruct Empty {};
struct A { virtual ~A() {} int a : 3; [[no_unique_address]] Empty e; }; struct B : virtual A { char b; };
template <class... T> int sum(T... t) { return (t + ...); }
int unused(int x) { { int y = x; int x = y * 2; return x; } }
int main(int n, char **v) { B b; std::map<std::string, int> m{{v[0], n}}; std::sort(v, v + n); return sum(m.size(), b.b, n); }";

#[test]
fn it_is_silent_on_gcc_and_clang() {
    let (sandbox, tree) = (Sandbox::default(), include_str!("../../examples/crash/tree.c"));
    let check = |file: &str| {
        let text = sandbox.command(CORONER).args(["check", file]).succeed();
        assert!(text.starts_with("coverage of ") && text.lines().count() == 6, "{text}");
    };
    for flags in ["-O0", "-O2 -c", "-O2 -gdwarf-4", "-O2 -gsplit-dwarf", "-Os -ffunction-sections -Wl,--gc-sections"] {
        for compiler in ["gcc", CLANG, "aarch64-linux-gnu-gcc"] {
            sandbox.compile(&format!("{compiler} -g {flags}"), "out.c", tree);
            check("out");
        }
    }
    for compiler in ["g++ -O2 -flto", "g++ -ffunction-sections -Wl,--gc-sections", &format!("{CLANGXX} -O2")] {
        sandbox.compile(&format!("{compiler} -std=c++20 -g"), "out.cpp", CPP);
        check("out");
    }
    ["/usr/bin/python3.11d", "/lib/x86_64-linux-gnu/libc.so.6", "/usr/lib/x86_64-linux-gnu/debug/libstdc++.so.6"]
        .into_iter()
        .for_each(check);
}

/// A unit of DWARF 4 by hand. The abbreviations are: unit, function, block, parameter, variable, base type,
/// typedef, struct, member, and a function without a frame base.
const HAND_WRITTEN: &str = r#"
.text; .globl _start
_start: .cfi_startproc; .file 1 "main.x"; .loc 1 1
nop; .fill 15, 1, 0x90; ret; .cfi_endproc
second: .cfi_startproc; .loc 1 2
nop; .fill 15, 1, 0x90; .cfi_endproc
.section .other, "ax"; bare: .fill 8, 1, 0x90
.section .debug_abbrev
.byte 1,0x11,1, 3,8, 0x10,0x17, 0,0,  2,0x2e,1, 3,8, 0x11,1, 0x12,0xb, 0x40,0x18, 0,0,  3,0xb,1, 0x11,1, 0x12,0xb, 0,0
.byte 4,5,0, 3,8, 0x49,0x13, 2,0x18, 0,0,  5,0x34,0, 3,8, 0x49,0x13, 2,0x18, 0,0,  6,0x24,0, 3,8, 0xb,0xb, 0x3e,0xb, 0,0
.byte 7,0x16,0, 3,8, 0x49,0x13, 0,0,  8,0x13,1, 3,8, 0xb,0xb, 0,0,  9,0xd,0, 3,8, 0x49,0x13, 0x38,0xb, 0,0
.byte 10,0x2e,1, 3,8, 0x11,1, 0x12,0xb, 0,0, 0
.section .debug_info
unit: .long end - . - 4; .short 4; .long 0; .byte 8
.byte 1; .asciz "main.x"; .long .debug_line
int: .byte 6; .asciz "int"; .byte 4, 5
name: .byte 7; .asciz "name"; .long int - unit # typedef
.byte 8; .asciz "pair"; .byte 8, 9; .asciz "b"; .long int - unit; .byte 4, 0 # member
start: .byte 2; .asciz "start"; .quad _start; .byte 17, 1, 0x9c
.byte 4; .asciz "n"; .long name - unit; .byte 2, 0x91, 0x70
.byte 5; .asciz "local"; .long int - unit; .byte 1, 0x50
.byte 3; .quad _start + 4; .byte 4, 0
.byte 3; .quad _start + 8; .byte 8, 0, 0
.byte 10; .asciz "second"; .quad second; .byte 16
.byte 5; .asciz "v"; .long int - unit; .byte 1, 0x51, 0
.byte 0
end:
"#;

#[test]
fn each_kind_of_damage_is_explained() {
    let sandbox = Sandbox::default();
    let check = |text: &str, format| {
        sandbox.compile("gcc -nostdlib -static -Wa,--noexecstack", "out.s", text);
        sandbox.command(CORONER).args(["check", "--format", format, "out"]).finish()
    };
    assert!(check(HAND_WRITTEN, "text").status.success(), "{:?}", check(HAND_WRITTEN, "text"));
    for (old, new, kinds, case) in [
        (".long name - unit;", ".long name - unit + 1;", "dangling_reference", "the type of parameter `n` (entry 0x"),
        (".long name - unit;", ".long start - unit;", "dangling_reference", "is function `start`"),
        (".long int - unit # typedef", ".long name - unit", "cyclic_type", "typedef `name`"),
        (".byte 4, 0 # member", ".byte 6, 0", "field_outside_type", "`b` reaches to byte 10"),
        (".byte 17, 1", ".byte 18, 1", "overlapping_ranges", "function `start`"),
        ("_start + 4; .byte 4", "_start + 4; .byte 5", "overlapping_ranges", "a block"),
        ("_start + 8; .byte 8", "_start + 8; .byte 12", "escaping_range", "but function `start`"),
        ("second; .byte 16", "second; .byte 200", "bad_range", "function `second`"),
        ("second; .byte 16", "bare; .byte 8", "no_lines no_unwind_rules", "has none for 8 of its 8 bytes"),
        ("\"local\"", "\"n\"", "shadowed_parameter", "variable `n`"),
        (".byte 1, 0x51", ".byte 2, 0x91, 0", "bad_location", "counts from the frame base"),
        (".byte 1, 0x50", ".byte 1, 0x91", "bad_location", "cannot be read"),
        (".byte 10; .asciz", ".byte 99; .asciz", "unreadable", "after a block"),
    ] {
        let damaged = HAND_WRITTEN.replace(old, new);
        let json: Value = serde_json::from_str(&check(&damaged, "json").out).unwrap();
        let found: Vec<_> =
            json["problems"].as_array().unwrap().iter().map(|problem| problem["kind"].as_str().unwrap()).collect();
        assert_eq!(found.join(" "), kinds, "{new}: {json:#}");
        let finished = check(&damaged, "text");
        assert_in_order(&finished.out, &["problem: ", "  --> ", case, "   = "]);
        assert_eq!(finished.status.code(), Some(1));
    }
    let unrelocated = HAND_WRITTEN.replace(".quad _start", ".quad 0").replace(".quad second", ".quad 0");
    assert_contains(&check(&unrelocated, "text").out, "no function is in the code; function `start`");
    assert_contains(
        &check(&HAND_WRITTEN.replace("\"local\"", "\"n\"").replace("\"n\"", "\"\\033[2J\""), "text").out,
        r"`\x1b[2J`",
    );
}

#[test]
fn coverage_counts_bytes_and_variables() {
    let (sandbox, mut unit, mut object) =
        (Sandbox::default(), unit(Arch::X86_64), object(BinaryFormat::Elf, Arch::X86_64));
    ["_start", "undescribed"].into_iter().for_each(|name| _ = add_function(&mut object, name, &[0; 40]));
    let int = unit.number("int", Number::Signed, 4);
    let function = unit.function("_start", int, line(1), Linkage::Public);
    let [half, _] = ["half", "gone"].map(|name| unit.local(function, name, int, line(1)));
    unit.code(function, "_start", 40);
    unit.step(function, 0, Step::Frameless);
    unit.locate_from(half, 20, Location::Frame(-16));
    unit.write_object(&mut object).unwrap();
    sandbox.write("in.o", object.write().unwrap());
    sandbox.shell("ld in.o -o out; strip out -o stripped");
    let text = sandbox.command(CORONER).args(["check", "out"]).succeed();
    assert_in_order(
        &text,
        &["50.0% of 80 bytes", "100.0% of 40 bytes", "100.0% of 1 functions", "50.0% of 2 param", "25.0% of 80 bytes"],
    );
    assert_contains(
        &sandbox.command(CORONER).args(["check", "stripped"]).finish().err,
        "stripped: has no debug info; compile with -g",
    );
}
