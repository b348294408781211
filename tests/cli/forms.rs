//! Debug info in every form in which it is shipped gives the same report and the same lookups.

use testkit::{CLANG, CLANGXX, Run, Sandbox};

use crate::{Coroner, assert_contains, with_tree};

const SHARED: &str = "#ifdef __cplusplus
/* Both languages share these. */
extern \"C\" {
#endif
struct item { long id; int price; const char *label; struct item *next; };
struct cart { struct item *first, *last; int count; double total; };
int checkout(struct cart *cart, int discount);
#ifdef __cplusplus
}
#endif
static inline __attribute__((always_inline)) int price_of(struct item *item) {
    int price = item->price; __asm__ volatile(\"\" : \"+r\"(price)); return price;
}
";
const CHECKOUT: &str = "#include \"shop.h\"
int unused(struct cart *cart) { return price_of(cart->first) * 3; }
__attribute__((noinline)) int checkout(struct cart *cart, int discount) {
    __asm__ volatile(\"\" : \"+r\"(cart), \"+r\"(discount) : : \"memory\");
    int price = price_of(cart->last);
    return price * discount + cart->count;
}
";
const MAIN: &str = "#include \"shop.h\"
int main(void) {
    struct item pen = {1, 250, \"pen\", 0};
    struct cart cart = {&pen, 0, 1, 2.5};
    return checkout(&cart, 15) + 1;
}
";

/// Builds `./shop` from two units with `compiler`, then runs `afterwards`.
fn shop(compiler: &str, afterwards: &str) -> Sandbox {
    let sandbox = Sandbox::default();
    for (name, text) in [("shop.h", SHARED), ("checkout.c", CHECKOUT), ("main.c", MAIN)] {
        sandbox.write(name, text);
    }
    sandbox.shell(&format!(
        "{compiler} -O2 -w -c checkout.c main.c; {compiler} -O2 -w checkout.o main.o -o shop; {afterwards}"
    ));
    sandbox
}

/// Checks the report, variables included, and addr2line's answer with and without an index.
#[track_caller]
fn check(sandbox: &Sandbox, options: &[&str]) {
    let arguments = [&["run", "--format", "json"], options, &["--", "./shop"]].concat();
    let report = testkit::Report::parse(sandbox.coroner(&arguments).finish().err);
    report.assert_calls(&["price_of", "checkout", "main"]);
    assert_eq!((report.cause("expression"), report.cause("member"), &*report.lines("warnings")), ("item", "price", ""));
    assert_eq!(report.value("checkout", "cart"), "0x… -> { first: 0x…, last: NULL, count: 1, total: 2.5 }");
    assert_eq!(report.value("checkout", "discount"), "15");
    assert!(report.variable("checkout", "cart")["type"].as_str().unwrap().ends_with("cart *"));

    let question = [&["-fisC", report.frames()[0]["module_offset"].as_str().unwrap()], options].concat().join(" ");
    let answer = sandbox.addr2line("shop", &question);
    assert_eq!(answer.replace("(item*)", ""), "price_of\nshop.h:12\ncheckout\ncheckout.c:5\n");
    sandbox.coroner(&["index", "shop"]).args(options).succeed();
    assert_eq!(sandbox.addr2line("shop", &question), answer);
}

macro_rules! forms {
    ($($name:ident: $compiler:expr, $afterwards:expr;)*) => {
        $(#[test] fn $name() { check(&shop(&$compiler, &$afterwards), &[]) })*
    };
}

const SPLIT_OFF: &str = "objcopy --only-keep-debug shop shop.dbg; strip shop";

forms! {
    gcc_dwarf_2: "gcc -gdwarf-2", "";
    gcc_dwarf_3: "gcc -gdwarf-3", "";
    gcc_dwarf_4: "gcc -gdwarf-4", "";
    gcc_dwarf_5: "gcc -gdwarf-5", "";
    gcc_64_bit_dwarf: "gcc -g -gdwarf64", "";
    clang_dwarf_2: format!("{CLANG} -gdwarf-2"), "";
    clang_dwarf_3: format!("{CLANG} -gdwarf-3"), "";
    clang_dwarf_4: format!("{CLANG} -gdwarf-4"), "";
    clang_dwarf_5: format!("{CLANG} -gdwarf-5 -ffunction-sections"), "";
    zlib_sections: "gcc -g -gz=zlib", "";
    old_zlib_sections: "gcc -g", "objcopy --compress-debug-sections=zlib-gnu shop";
    zstd_sections: "gcc -g", "objcopy --compress-debug-sections=zstd shop";
    debug_link: "gcc -g", format!("{SPLIT_OFF}; objcopy --add-gnu-debuglink=shop.dbg shop; mkdir .debug; mv shop.dbg .debug");
    dwz: "gcc -g", "dwz shop";
    dwz_with_a_shared_file: "gcc -g", "cp shop twin; dwz -m common.debug shop twin";
    dwz_with_debug_sup: "gcc -g", "cp shop twin; dwz -5 -m common.debug shop twin; readelf -S shop | grep -q debug_sup";
    dwz_of_cpp: "g++ -g", "cp shop twin; dwz -m common.debug shop twin";
    gcc_split_dwarf_4: "gcc -gdwarf-4 -gsplit-dwarf", "";
    gcc_split_dwarf_5: "gcc -g -gsplit-dwarf", "";
    clang_split_dwarf_4: format!("{CLANG} -gdwarf-4 -gsplit-dwarf"), "";
    clang_split_dwarf_5: format!("{CLANG} -g -gsplit-dwarf"), "";
    clang_split_into_objects: format!("{CLANG} -g -gsplit-dwarf=single"), "";
    gnu_package: "g++ -gdwarf-4 -gsplit-dwarf -fdebug-types-section", "dwp -e shop; rm *.dwo";
    llvm_package: format!("{CLANGXX} -g -gsplit-dwarf -fdebug-types-section"), "llvm-dwp-19 -e shop -o shop.dwp; rm *.dwo";
    type_units_4: "g++ -gdwarf-4 -fdebug-types-section", "";
    type_units_5: "g++ -g -fdebug-types-section", "";
    split_type_units: "g++ -g -gsplit-dwarf -fdebug-types-section", "";
    clang_type_units: format!("{CLANGXX} -g -fdebug-types-section"), "";
    gcc_lto: "gcc -g -flto", "";
    clang_thin_lto: format!("{CLANG} -g -flto=thin -fuse-ld=lld"), "";
    discarded_by_ld: "gcc -g -ffunction-sections -Wl,--gc-sections", "";
    discarded_by_gold: "gcc -g -ffunction-sections -fuse-ld=gold -Wl,--gc-sections", "";
    discarded_by_lld: format!("{CLANG} -g -ffunction-sections -fuse-ld=lld -Wl,--gc-sections"), "";
}

#[test]
fn lld_writes_a_large_zstd_section_as_several_frames() {
    let padding = r#"python3.11d -c "print(''.join('int variable_with_a_long_name_%040d;' % i for i in range(60000)))" > padding.c"#;
    let link = format!(
        "{CLANG} -g -fuse-ld=lld -Wl,--compress-debug-sections=zstd,--threads=2 padding.c checkout.o main.o -o shop"
    );
    let sandbox = shop(&format!("{CLANG} -g"), &format!("{padding}; {link}"));
    let frames = sandbox.read("shop").windows(4).filter(|window| window == &[0x28, 0xb5, 0x2f, 0xfd]).count();
    assert!(frames > sandbox.shell("readelf -SW shop").matches(" .debug_").count());
    check(&sandbox, &[]);
}

#[test]
fn files_that_have_moved_are_named_and_then_found_through_symbols() {
    let by_id = "id=$(readelf -n shop | sed -n 's/.*Build ID: //p'); mkdir -p store/.build-id/${id:0:2}; mv shop.dbg store/.build-id/${id:0:2}/${id:2}.debug";
    check(&shop("gcc -g", &format!("{SPLIT_OFF}; {by_id}")), &["--symbols", "store"]);
    for (compiler, afterwards, missing) in [
        ("gcc -g -gsplit-dwarf", "mkdir store; mv *.dwo store", "checkout.dwo"),
        ("gcc -g", "cp shop twin; dwz -m common.debug shop twin; mkdir store; mv common.debug store", "common.debug"),
    ] {
        let sandbox = shop(compiler, afterwards);
        let report = sandbox.report_of_run(&["./shop"]);
        assert_contains(&report.lines("warnings"), missing);
        assert_eq!(report.frames()[0]["line"], 12);
        check(&sandbox, &["--symbols", "store"]);
    }
}

#[test]
fn a_debug_file_or_dwo_of_another_build_is_refused() {
    let stale = format!("{SPLIT_OFF}; objcopy --add-gnu-debuglink=shop.dbg shop; gcc -g checkout.c main.c -o shop.dbg");
    for flags in ["", "-Wl,--build-id=none"] {
        let report = shop(&format!("gcc -g {flags}"), &stale).report_of_run(&["./shop"]);
        assert_contains(&report.lines("warnings"), "shop.dbg belongs to another build");
        assert!(report.frames()[0]["line"].is_null());
    }
    let sandbox =
        shop("gcc -g -gsplit-dwarf", "sed -i s/discount/rebate/g checkout.c; gcc -g -gsplit-dwarf -c checkout.c");
    assert_contains(&sandbox.report_of_run(&["./shop"]).lines("warnings"), "without a matching checkout.dwo");
}

#[test]
fn a_cold_part_belongs_to_its_function() {
    let source = "#include <stdlib.h>\nint main(int count, char **arguments) {\n    if (count == 1)\n        abort();\n    return rand();\n}";
    let sandbox = Sandbox::default();
    sandbox.compile("gcc -g -O2", "cold.c", source);
    assert_eq!(sandbox.report_of_run(&["./cold"]).frame("main")["line"], 4);
    assert!(
        sandbox
            .addr2line("cold", &format!("-fs {}", sandbox.address_of("cold", "main.cold")))
            .starts_with("main\ncold.c:")
    );
}

#[test]
fn rustc_in_every_dwarf_version_and_split() {
    let source = "#[inline(never)]\nfn peek(slot: *const u32, label: &str) -> usize {\n    unsafe { *slot as usize + label.len() }\n}\nfn main() { peek(std::ptr::null(), \"hi\"); }";
    for flags in [
        "-Cdwarf-version=2",
        "-Cdwarf-version=3",
        "-Cdwarf-version=5",
        "-Csplit-debuginfo=unpacked",
        "-Csplit-debuginfo=packed",
    ] {
        let report = crate::crash(&format!("rustc -g -Cdebug-assertions=off {flags}"), "peek.rs", source);
        assert_eq!((report.cause("expression"), &*report.value("peek::peek", "label")), ("slot", "\"hi\""), "{flags}");
    }
}

#[test]
fn go_programs() {
    let source = "package main\ntype item struct{ id, price int }\nfunc priceOf(it *item, label string) int {\n\treturn it.price + len(label)\n}\nfunc main() { priceOf(nil, \"pen\") }\n";
    let sandbox = Sandbox::default();
    sandbox.write("shop.go", source);
    sandbox.shell("GOCACHE=$PWD/.go GOPATH=$PWD/.gopath GOPROXY=off CGO_ENABLED=0 go build -gcflags='-N -l' shop.go");
    assert_eq!(
        sandbox.addr2line("shop", &format!("-fs {}", sandbox.address_of("shop", "main.priceOf"))),
        "main.priceOf\nshop.go:3\n"
    );
    sandbox.gdb_core(&["./shop"]);
    let report = sandbox.report(&["gdb.core"]);
    report.assert_calls(&["main.priceOf", "main.main"]);
    assert_eq!((report.cause("expression"), &*report.value("main.priceOf", "label")), ("it", "\"pen\""));
}

#[test]
fn symbol_tables_alone_give_names() {
    let mini = "cp tree mini; strip --strip-debug mini; objcopy -R .comment --only-keep-debug mini; xz mini; strip tree; objcopy --add-section .gnu_debugdata=mini.xz tree";
    for afterwards in ["strip --strip-debug tree", mini, "nm tree > tree.sym; strip tree"] {
        let sandbox = with_tree("gcc -g");
        let address = sandbox.address_of("tree", "left_key");
        sandbox.shell(afterwards);
        assert_eq!(sandbox.addr2line("tree", &format!("-f {address}")), "left_key\n??:?\n");
        sandbox.report_of_run(&["./tree"]).assert_calls(&["left_key", "main"]);
    }
}

#[test]
fn plain_symbol_files_as_people_save_them() {
    let clean = "0x100001000 main\n# a comment\n\n100001100 Scanner::next(int, char)\n";
    let utf16: Vec<u8> = format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for text in [
        clean.into(),
        format!("\u{feff}{}", clean.replace('\n', "\r\n").replace("0x", "0X")).into_bytes(),
        utf16,
        clean.replace('\n', "\r").into_bytes(),
    ] {
        let sandbox = Sandbox::default();
        sandbox.write("program.sym", text);
        assert_eq!(
            sandbox.addr2line("program.sym", "-fp 0x100001024 0x100001104 0x5"),
            "main at ??:?\nScanner::next(int, char) at ??:?\n?? ??:0\n"
        );
    }
}

#[test]
fn object_files_of_every_architecture() {
    for compiler in [
        "gcc",
        CLANG,
        "gcc -m32",
        "gcc -gz",
        "aarch64-linux-gnu-gcc",
        "riscv64-linux-gnu-gcc",
        "arm-none-eabi-gcc -mthumb",
        &format!("{CLANG} --target=riscv64-linux-gnu"),
    ] {
        let sandbox = shop(
            "gcc",
            &format!(
                "{compiler} -g -O0 -c checkout.c -o whole.o; {compiler} -g -O0 -ffunction-sections -c checkout.c -o parts.o"
            ),
        );
        let second = u64::from_str_radix(&sandbox.address_of("whole.o", "checkout")[2..], 16).unwrap() & !1;
        assert_eq!(
            sandbox.addr2line("whole.o", &format!("-fsp 0 {second:x}")),
            "unused at checkout.c:2\ncheckout at checkout.c:3\n",
            "{compiler}"
        );
        assert_eq!(
            sandbox.addr2line("parts.o", "-fsp -j .text.checkout 0"),
            "checkout at checkout.c:3\n",
            "{compiler}"
        );
    }
}

#[test]
fn discarded_code_does_not_hide_the_real_code_at_address_0() {
    let source = "int dropped_long(int a) { return a * a * a + a / 7 + a % 9; }\nint dropped_twin(int a) { return a + 2; }\nint reset(int a) { return a + 1; }\nint dropped_last(int a) { return a + 3; }\n";
    for compiler in [
        "arm-none-eabi-gcc -mthumb",
        "arm-none-eabi-gcc -mthumb -gdwarf-4",
        &format!("{CLANG} --target=thumbv7m-none-eabi -fuse-ld=lld"),
    ] {
        let sandbox = Sandbox::default();
        sandbox.write("link.ld", "SECTIONS { .text 0 : { *(.text*) } /DISCARD/ : { *(.ARM.exidx*) } }");
        sandbox.compile(
            &format!("{compiler} -g -O0 -nostdlib -ffunction-sections -Wl,--gc-sections,-e,reset,-T,link.ld"),
            "chip.c",
            source,
        );
        assert_eq!(
            sandbox.addr2line("chip", "-afsp 0 6"),
            "0x00000000: reset at chip.c:3\n0x00000006: reset at chip.c:3\n",
            "{compiler}"
        );
    }
}

#[test]
fn mach_o_with_a_dsym() {
    for arch in ["arm64", "x86_64"] {
        let compile = format!("{CLANG} --target={arch}-apple-macos12 -g -O2 -c checkout.c main.c");
        let link = format!(
            "ld64.lld-19 -arch {arch} -platform_version macos 12.0 12.0 checkout.o main.o -o mac; dsymutil-19 mac; rm *.o"
        );
        let sandbox = shop("gcc", &format!("{compile}; {link}"));
        let question = format!("-fisp {}", sandbox.address_of("mac", "_unused"));
        let judged = sandbox.command("llvm-addr2line-19").args(["-e", "mac"]).args(question.split(' ')).succeed();
        assert_contains(&judged, "unused at checkout.c:2");
        assert_eq!(
            [sandbox.addr2line("mac", &question), sandbox.addr2line("mac.dSYM", &question)],
            [judged.clone(), judged]
        );
        sandbox.shell("rm -r mac.dSYM");
        assert_eq!(sandbox.addr2line("mac", &question), "unused at ??:?\n");
    }
}
