//! Every kind of type, scope and location, through assembler text and into debuggers.

use coroner_emit::{Arch, At, Field, Language, Linkage, Location, Number, Place, Qualifier, Step, Type, Unit, Variant};
use testkit::{Report, Run, Sandbox, assert_contains, assert_in_order};

use crate::{CORONER, assert_clean, line, unit};

struct Listing {
    unit: Unit,
    text: String,
}

impl Listing {
    /// Adds instructions, and returns a label after them.
    fn then(&mut self, instructions: &str) -> At {
        let name = format!(".L{}", self.text.len());
        self.text += &format!("{instructions}\n{name}:\n");
        self.unit.label(&name)
    }

    fn global(&mut self, name: &str, ty: Type, data: &str) {
        self.text += &format!(".data; .balign 8; \"{name}$1\": {data}\n");
        let variable = self.unit.global(name, ty, line(1), Linkage::Private);
        self.unit.locate(variable, Location::Symbol(&format!("{name}$1")));
    }

    fn finish(self) -> String {
        self.text + &self.unit.assembly().unwrap() + ".section .note.GNU-stack, \"\", %progbits\n"
    }
}

fn describe_globals(listing: &mut Listing) {
    let unit = &mut listing.unit;
    let (int, byte) = (unit.number("int", Number::Signed, 4), unit.number("byte", Number::Unsigned, 1));
    let (double, truth) = (unit.number("double", Number::Float, 8), unit.number("truth", Number::Bool, 1));
    let character = unit.number("char", Number::SignedCharacter, 1);
    let constant = unit.qualified(Qualifier::Const, character);
    let text = unit.pointer(constant);
    let text = unit.qualified(Qualifier::Restrict, text);
    let text = unit.typedef("text", text);
    let sign = unit.enumeration("sign", int, &[("minus", -1), ("plus", 200)]);
    let shaky = unit.qualified(Qualifier::Volatile, int);
    let row = unit.array(shaky, Some(2));
    let grid = unit.array(row, Some(2));
    let callback = unit.function_type(int, &[text], true);
    let callback = unit.pointer(callback);
    let flags = unit.structure(
        "flags",
        4,
        &[Field::bits("low", byte, 0, 3), Field::bits("high", int, 9, 4), Field::new("is", truth, 3)],
    );
    let (node, either, opaque) =
        (unit.declare_struct("node"), unit.declare_union("either"), unit.declare_struct("opaque"));
    let (next, hidden, rest) = (unit.pointer(node), unit.pointer(opaque), unit.array(byte, None));
    unit.set_alignment(node, 32);
    unit.define(
        node,
        32,
        &[
            Field::new("next", next, 0),
            Field::new("", either, 8),
            Field::new("hidden", hidden, 16),
            Field::new("rest", rest, 32),
        ],
    );
    unit.define(either, 8, &[Field::new("real", double, 0), Field::new("first", byte, 0)]);
    let (shape, nothing) = (unit.declare_struct("shape"), unit.structure("nothing", 0, &[]));
    let cases = [Variant::new(200, Field::new("radius", int, 4)), Variant::otherwise(Field::new("none", nothing, 4))];
    unit.define_tagged(shape, 8, Field::new("kind", byte, 0), &cases);
    let answer = unit.global("answer", int, line(1), Linkage::Public);
    unit.locate(answer, Location::Constant(-42));

    listing.global("greeting", text, ".8byte . + 8; .asciz \"hello\"");
    listing.global("sign", sign, ".4byte -1");
    listing.global("grid", grid, ".4byte 1, 2, 3, 4");
    listing.global("callback", callback, ".8byte 0");
    listing.global("flags", flags, ".4byte 0x01001a05");
    listing.global("ring", node, ".8byte .; .double 2.5; .8byte 0, 0");
    listing.global("circle", shape, ".4byte 200, 9");
    listing.global("empty", shape, ".4byte 1, 9");
}

/// `main` has a block with a call of `load` inlined, which follows a null pointer.
fn everything(sandbox: &Sandbox) -> String {
    let mut listing = Listing {
        unit: Unit::new(Arch::X86_64, Language::C, "/build/here", "/build/here/main.x"),
        text: String::new(),
    };
    describe_globals(&mut listing);
    let unit = &mut listing.unit;
    unit.remap_path("/build/her", "/wrong");
    unit.remap_path("/build/here", sandbox.root());
    unit.remap_path("/build", "/wrong");
    let (header, source) = (unit.file("load \"é\".x"), "\n\n    return *source;\n");
    unit.set_contents(header, source.as_bytes());
    sandbox.write("load \"é\".x", source);
    unit.define_macro(0, "EARLY", "1");
    unit.define_macro(1, "GONE", "2");
    unit.begin_include(2, header);
    unit.define_macro(1, "TWICE(x)", "((x) * 2)");
    unit.end_include();
    unit.undefine_macro(3, "GONE");

    let (long, byte) = (unit.number("long", Number::Signed, 8), unit.number("byte", Number::Unsigned, 1));
    let (pointer, main) = (unit.pointer(long), unit.function("main", long, line(10), Linkage::Public));
    let load = unit.function("load", long, Place::new(header, 2, 0), Linkage::Private);
    let block = unit.block(main);
    let call = unit.inlined_call(block, load, Place::new(coroner_emit::File::PRIMARY, 13, 5));
    let (moving, pinned) = (unit.local(main, "moving", long, line(11)), unit.local(block, "pinned", long, line(12)));
    let source = unit.parameter(call, "source", pointer, Place::new(header, 2, 0));
    unit.alias(moving, "low", byte);
    let [rbx, rsp, rsi] = ["rbx", "%rsp", "RSI"].map(|name| unit.register(name));
    unit.locate(moving, Location::Constant(5));
    unit.locate(pinned, Location::Memory(rsp, 0));
    unit.locate(source, Location::Register(rsi));

    let start = listing.then(".text; .globl main; main:");
    let [pushed, allocated, in_register, in_frame, loaded, freed, popped, end] = [
        "push %rbx",
        "sub $16, %rsp",
        "mov $0x107, %rbx",
        "mov %rbx, 8(%rsp); movq $77, (%rsp); xor %ebx, %ebx; xor %esi, %esi",
        "nop; mov (%rsi), %rax",
        "add $16, %rsp",
        "pop %rbx",
        "ret",
    ]
    .map(|instructions| listing.then(instructions));
    let unit = &mut listing.unit;
    unit.code_between(main, "main", start, end);
    unit.row(main, loaded, line(14));
    unit.row(call, in_frame, Place::new(header, 3, 12));
    unit.row(main, in_register, line(12));
    unit.row(main, allocated, line(11));
    unit.end_prologue(main, allocated);
    unit.locate_from(moving, in_frame, Location::Frame(-24));
    unit.locate_from(moving, in_register, Location::Register(rbx));
    for (at, step) in [
        (pushed, Step::Push(rbx)),
        (allocated, Step::Allocate(16)),
        (freed, Step::Allocate(-16)),
        (popped, Step::Pop(rbx)),
    ] {
        unit.step(main, at, step);
    }
    listing.finish()
}

#[test]
fn gdb_shows_every_kind_of_type_location_and_scope() {
    let sandbox = Sandbox::default();
    let text = everything(&sandbox);
    for assembler in ["gcc", testkit::CLANG] {
        sandbox.compile(assembler, "out.s", &text);
        assert_clean(&sandbox, "out");
        let session = [
            ("break main\nrun\nprint moving", "main.x:11"),
            ("next\nprint moving\nprint/d low", "= 5\n"),
            ("print pinned", "= 263\n$3 = 7\n"),
            (
                "print greeting\nwhatis *greeting\nptype greeting",
                "\"hello\"\ntype = const char\ntype = const char * restrict\n",
            ),
            ("print sign\nprint answer", "= minus\n$6 = -42\n"),
            ("print grid\nwhatis grid", "= {{1, 2}, {3, 4}}\ntype = volatile int [2][2]\n"),
            ("whatis callback", "type = int (*)(text, ...)\n"),
            ("print/d flags", "= {low = 5, high = -3, is = 1}\n"),
            (
                "print ring.next->next->real\nprint _Alignof(struct node)\nptype ring.hidden",
                "= 2.5\n$10 = 32\ntype = struct opaque {\n    <incomplete type>",
            ),
            ("print/d circle\nprint/d empty", "radius = 9}\n$12 = {kind = 1, none = {"),
            ("print TWICE(4) + EARLY\nprint GONE", "= 9\n"),
            ("continue", " in load (source=0x0) at "),
            ("bt", "load \"é\".x:3\n#1  main () at "),
            ("up\nprint moving + pinned", "= 340\n"),
        ];
        let output = sandbox.gdb("x86_64", &["./out"], &session.map(|(commands, _)| commands).join("\n"));
        assert_in_order(&output, &session.map(|(_, expected)| expected));
        ["No symbol \"pinned\"", "No symbol \"GONE\""].iter().for_each(|part| assert_contains(&output, part));
        assert!(!testkit::has_complaints(&output) && !output.contains("/wrong"), "{output}");
    }
}

#[test]
fn a_report_has_the_inlined_call_and_notices_a_changed_source() {
    let sandbox = Sandbox::default();
    sandbox.compile("gcc", "out.s", &everything(&sandbox));
    let run = || Report::parse(sandbox.command(CORONER).args(["run", "--format", "json", "--", "./out"]).finish().err);
    let report = run();
    assert_eq!((report.cause("expression"), &report.functions()[..2]), ("source", &["load", "main"][..]));
    assert_eq!((report.value("main", "moving"), &report.frame("main")["column"]), ("263".into(), &5.into()));
    assert_eq!(report.lines("warnings"), "");
    sandbox.write("load \"é\".x", "edited");
    assert_contains(&run().lines("warnings"), "load \"é\".x");
}

#[test]
fn a_derived_struct_has_the_fields_of_its_base() {
    let mut listing = Listing { unit: Unit::new(Arch::X86_64, Language::Cpp, "/", "main.x"), text: String::new() };
    let int = listing.unit.number("int", Number::Signed, 4);
    let base = listing.unit.structure("Base", 4, &[Field::new("inherited", int, 0)]);
    let derived = listing.unit.structure("Derived", 8, &[Field::base(base, 0), Field::new("own", int, 4)]);
    listing.global("both", derived, ".4byte 1, 2");
    let sandbox = Sandbox::default();
    sandbox.compile("gcc -shared", "out.s", &listing.finish());
    assert_contains(&sandbox.gdb("x86_64", &["out"], "print both"), "{<Base> = {inherited = 1}, own = 2}");
}

/// On RISC-V, each call shrinks from 8 bytes to 4.
#[test]
fn labels_follow_the_code_when_the_linker_relaxes_it() {
    for (arch, name, [enter, call, leave, crash]) in [
        (
            Arch::RiscV64,
            "riscv64",
            [
                "addi sp, sp, -16; sd ra, 8(sp)",
                "call nothing",
                "ld ra, 8(sp); addi sp, sp, 16",
                "li a0, 7; ld a1, 0(zero)",
            ],
        ),
        (
            Arch::AArch64,
            "aarch64",
            [
                "sub sp, sp, 16; str lr, [sp, 8]",
                "bl nothing",
                "ldr lr, [sp, 8]; add sp, sp, 16",
                "mov x0, 7; mov x1, 0; ldr x1, [x1]",
            ],
        ),
    ] {
        let mut listing = Listing { unit: unit(arch), text: ".text; nothing: ret\n".into() };
        let long = listing.unit.number("long", Number::Signed, 8);
        let main = listing.unit.function("main", long, line(1), Linkage::Public);
        let late = listing.unit.local(main, "late", long, line(1));
        let [link, first] =
            if arch == Arch::RiscV64 { ["ra", "a0"] } else { ["lr", "x0"] }.map(|name| listing.unit.register(name));
        let (start, mut here) = (listing.then(".globl main; .type main, %function; main:"), listing.then(enter));
        listing.unit.step(main, here, Step::Allocate(16));
        listing.unit.step(main, here, Step::Save(link, 8));
        for number in 2..12 {
            listing.unit.row(main, here, line(number));
            here = listing.then(call);
        }
        // These rules would be in force too late if their offsets had not shrunk.
        here = listing.then(leave);
        listing.unit.step(main, here, Step::Allocate(-16));
        listing.unit.step(main, here, Step::Restore(link));
        listing.unit.row(main, here, line(20));
        listing.unit.locate_from(late, here, Location::Register(first));
        let end = listing.then(&format!("{}; ret; .size main, . - main", crash));
        listing.unit.code_between(main, "main", start, end);

        let (sandbox, text) = (Sandbox::default(), listing.finish());
        std::os::unix::fs::symlink("/usr/bin/ld.lld-19", sandbox.path("ld.lld")).unwrap();
        for compiler in
            [format!("{name}-linux-gnu-gcc"), format!("{} -target {name}-linux-gnu -B. -fuse-ld=lld", testkit::CLANG)]
        {
            sandbox.compile(&compiler, "out.s", &text);
            assert_clean(&sandbox, "out");
            assert!(!sandbox.shell("llvm-objdump-19 --disassemble-symbols=main out").contains("auipc"));
            let output = sandbox.gdb(name, &["./out"], "set backtrace past-main\nrun\nprint late\nbt\ninfo line 11");
            assert_in_order(&output, &["main () at main.x:20", "$1 = 7", "__libc_start_main", "Line 11 of"]);
        }
    }
}
