//! Misuse is an error that names the mistake.

use coroner_emit::object::BinaryFormat;
use coroner_emit::{Arch, Field, Function, Linkage, Location, Number, Register, Step, Type, Unit, Variant};
use testkit::assert_contains;

use crate::{add_function, line, object, unit};

type Mistake = fn(&mut Unit, Function, Type);

#[rustfmt::skip]
const MISTAKES: &[(&str, Mistake)] = &[
    ("a type that is not of this unit", |u, _, _| { let other = unit(Arch::X86_64).pointer(Type::VOID); u.pointer(other); }),
    ("float type `f` has 3 bytes", |u, _, _| _ = u.number("f", Number::Float, 3)),
    ("`v` has more than 8 bytes", |u, f, _| { let wide = u.number("w", Number::Signed, 16); let v = u.local(f, "v", wide, line(1)); u.locate(v, Location::Constant(-1)) }),
    ("has a NUL", |u, _, int| _ = u.typedef("a\0b", int)),
    ("a variable needs a name", |u, f, int| _ = u.local(f, "", int, line(1))),
    ("variable `v` has no type", |u, f, _| _ = u.local(f, "v", Type::VOID, line(1))),
    ("field `b` of `s` ends at byte 8, beyond the size of 6", |u, _, int| _ = u.structure("s", 6, &[Field::new("b", int, 4)])),
    ("`s` has two fields called `a`", |u, _, int| _ = u.structure("s", 8, &[Field::new("a", int, 0); 2])),
    ("holds its 33 bits", |u, _, int| _ = u.structure("s", 8, &[Field::bits("a", int, 0, 33)])),
    ("holds itself by value, where it needs a pointer; look at `s`", |u, _, _| { let s = u.declare_struct("s"); u.define(s, 4, &[Field::new("a", s, 0)]) }),
    ("field `a` of `s` has a type that is never defined", |u, _, _| { let t = u.declare_struct("t"); u.structure("s", 4, &[Field::new("a", t, 0)]); }),
    ("`s` is already defined", |u, _, _| { let s = u.structure("s", 0, &[]); u.define(s, 0, &[]) }),
    ("`big` of enum `e` is 2147483648", |u, _, int| _ = u.enumeration("e", int, &[("big", 1 << 31)])),
    ("`b` of `s` has the tag of another variant", |u, _, int| { let s = u.declare_struct("s"); u.define_tagged(s, 8, Field::new("tag", int, 0), &["a", "b"].map(|name| Variant::new(1, Field::new(name, int, 4)))) }),
    ("parameter `p` is declared in a block", |u, f, int| { let block = u.block(f); u.parameter(block, "p", int, line(1)); }),
    ("function `f` has a parameter `p`, and another variable", |u, f, int| _ = [u.local(f, "p", int, line(1)), u.parameter(f, "p", int, line(1))]),
    ("the row of line 7 is at offset 20, beyond the 16 bytes of function `f`", |u, f, _| u.row(f, 20, line(7))),
    ("no instruction of AArch64 can start at offset 2", |u, f, _| u.row(f, 2, line(7))),
    ("mixes labels and offsets", |u, f, _| { let label = u.label(".L1"); u.row(f, label, line(7)) }),
    ("function `f` is given code twice", |u, f, _| u.code(f, "g", 4)),
    ("function `g` has rows or steps, but is never given its code", |u, _, int| { let g = u.function("g", int, line(1), Linkage::Public); u.row(g, 0, line(1)) }),
    ("two functions have the symbol `f`", |u, _, int| { let g = u.function("g", int, line(1), Linkage::Public); u.code(g, "f", 4) }),
    ("a location of `v` is at offset 400", |u, f, int| { let v = u.local(f, "v", int, line(1)); u.locate_from(v, 400, Location::Frame(0)) }),
    ("global `v` must stay at a symbol", |u, _, int| { let v = u.global("v", int, line(1), Linkage::Public); u.locate(v, Location::Frame(0)) }),
    ("AArch64 has no register `rbp`", |u, _, _| _ = u.register("rbp")),
    ("no register number 500", |u, f, _| u.step(f, 0, Step::Push(Register::numbered(500)))),
    ("the step Allocate(-16) goes above the function's own frame", |u, f, _| u.step(f, 4, Step::Allocate(-16))),
    ("beyond the limit of 1 TiB", |u, f, _| u.step(f, 4, Step::Allocate(i64::MIN))),
    ("ends no epilogue", |u, f, _| u.step(f, 4, Step::EndEpilogue)),
    ("before there is a frame pointer", |u, f, _| u.step(f, 4, Step::ResetStackPointer(0))),
    ("an include is begun but never ended", |u, _, _| { let file = u.file("a"); u.begin_include(1, file) }),
    ("the object has no symbol `absent`", |u, _, int| { let v = u.global("v", int, line(1), Linkage::Public); u.locate(v, Location::Symbol("absent")) }),
];

#[test]
fn each_mistake_is_named_and_leaves_the_object_alone() {
    for (message, mistake) in MISTAKES {
        let (mut unit, mut object) = (unit(Arch::AArch64), object(BinaryFormat::Elf, Arch::AArch64));
        add_function(&mut object, "f", &[0; 16]);
        let (int, before) = (unit.number("int", Number::Signed, 4), object.write().unwrap());
        let function = unit.function("f", int, line(1), Linkage::Public);
        unit.code(function, "f", 16);
        mistake(&mut unit, function, int);
        assert_contains(&unit.write_object(&mut object).expect_err(message).to_string(), message);
        assert!(object.write().unwrap() == before);
    }
}

#[test]
fn an_output_that_does_not_suit_is_refused() {
    let mut unit = unit(Arch::RiscV64);
    let function = unit.function("f", Type::VOID, line(1), Linkage::Public);
    unit.code(function, "f", 16);
    let mut short = object(BinaryFormat::Elf, Arch::RiscV64);
    add_function(&mut short, "f", &[0; 8]);
    for (result, message) in [
        (unit.assembly().map(drop), "needs labels"),
        (unit.split_sections("a.dwo").map(drop), "that the linker does not shorten"),
        (unit.write_object(&mut short), "is said to have 16 bytes, but its symbol has 8"),
        (unit.write_object(&mut object(BinaryFormat::Elf, Arch::X86_64)), "but the object is for X86_64"),
        (unit.write_object(&mut object(BinaryFormat::Coff, Arch::RiscV64)), "Coff objects are not supported"),
    ] {
        assert_contains(&result.unwrap_err().to_string(), message);
    }
}

#[test]
fn scopes_may_nest_without_limit() {
    let mut unit = unit(Arch::X86_64);
    let (int, function) =
        (unit.number("int", Number::Signed, 4), unit.function("f", Type::VOID, line(1), Linkage::Public));
    let mut scope = function.into();
    for offset in 0..200_000 {
        scope = unit.block(scope);
        unit.local(scope, "v", int, line(1));
        unit.row(scope, offset, line(1));
    }
    unit.code(function, "f", 200_000);
    assert!(unit.sections().unwrap()[0].bytes.len() > 1_000_000);
}
