//! `coroner addr2line` stands in for GNU addr2line.

use testkit::{Run, Sandbox};

use crate::{CORONER, Coroner, assert_contains, with_tree};

const SOURCE: &str = "#include <cstdlib>
namespace maths {
inline int square(int x) { return x * rand(); }
struct Sum { int of(int n) { int total = 0; while (n--) total += square(n); return total; } };
}
int main(int count, char **) { return maths::Sum().of(count); }
";

#[test]
fn every_flag_gives_what_gnu_gives() {
    let sandbox = Sandbox::default();
    sandbox.compile("g++ -g -O2", "sum.cpp", SOURCE);
    sandbox.write("options", "-f\n-e 'sum' --pretty-print");
    let mut questions: String = (0x1000..0x1200).map(|address| format!("{address:x}\n")).collect();
    questions += "0\n\n,\nzz\nmain\nmain+0x10\nmain+16\n0X1079 trailing\r\nffffffffffffffff\n";
    for options in [
        "-e sum",
        "-a -e sum",
        "-fe sum",
        "-aesum",
        "-fiC -e sum",
        "-afiCps -e sum",
        "-p -i -e sum",
        "-fC -C -e other -e sum",
        "--exe=sum --addresses --functions --inlines --demangle",
        "--exe sum --func --base --pretty --demangle=gnu-v3",
        "-f --demangle=none -e sum",
        "-b elf64-x86-64 -R -r -e sum",
        "@options -i",
    ] {
        let gnu = sandbox.command("addr2line").args(options.split(' ')).feed(&questions);
        let ours = sandbox.coroner(&["addr2line"]).args(options.split(' ')).feed(&questions);
        assert_eq!(
            (ours.out.lines().zip(gnu.out.lines()).find(|(ours, gnu)| ours != gnu), ours.out.len(), &*ours.err),
            (None, gnu.out.len(), ""),
            "{options}"
        );
    }
    assert_eq!(
        sandbox.addr2line("sum", "-af -j .text 0x10 0xfffff"),
        sandbox.shell("addr2line -e sum -af -j .text 0x10 0xfffff")
    );
}

#[test]
fn each_line_on_a_pipe_is_answered_before_the_next_is_asked() {
    let sandbox = with_tree("gcc -g");
    let mut server = sandbox.coroner(&["addr2line", "-e", "tree", "-ifs"]).start();
    // perf follows each address with a comma, and takes the answer to that as the end of the frames.
    for (question, answer) in
        [("0", ["??", "??:0"]), (&sandbox.address_of("tree", "main"), ["main", "tree.c:8"]), (",", ["??", "??:0"])]
    {
        server.send(question);
        assert_eq!([server.line(), server.line()], answer);
    }
    // The same holds after a burst, which is answered by several threads.
    server.send(&["0"; 2000].join("\n"));
    (0..4000).for_each(|_| assert!(server.line().starts_with("??")));
    server.send("left_key");
    assert_eq!(server.line(), "left_key");
}

#[test]
fn a_link_named_addr2line_is_addr2line() {
    let sandbox = with_tree("gcc -g");
    let answers = sandbox.shell(&format!("cp tree a.out; for name in addr2line arm-none-eabi-addr2line; do ln -s {CORONER} $name; ./$name -s main; done; ./addr2line -v"));
    assert!(answers.starts_with("tree.c:8\ntree.c:8\ncoroner"), "{answers}");
}

#[test]
fn saved_address_lists_and_closed_pipes() {
    let sandbox = with_tree("gcc -g");
    let list = format!("\u{feff}{0}\r\n  {0}", sandbox.address_of("tree", "main").to_uppercase());
    for input in [
        list.clone().into_bytes(),
        list.replace("\r\n", "\r").into_bytes(),
        list.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        list.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ] {
        assert_eq!(sandbox.coroner(&["addr2line", "-se", "tree"]).feed(&input).out, "tree.c:8\ntree.c:8\n");
        sandbox.write("list", input);
        assert_eq!(sandbox.addr2line("tree", "-s @list"), "tree.c:8\ntree.c:8\n");
    }
    sandbox.write("list", "\nmain\n \r\nmain\n\n");
    assert_eq!(sandbox.shell(&format!("{CORONER} addr2line -se tree < list")), "tree.c:8\ntree.c:8\n");
    assert_eq!(sandbox.shell(&format!("(yes 0 | {CORONER} addr2line -e tree | head -1) 2>&1")), "??:0\n");
}

#[test]
fn paths_follow_the_source_map() {
    let sandbox = with_tree("gcc -g");
    assert_eq!(
        sandbox.addr2line("tree", &format!("--source-map {}=/src main", sandbox.root().display())),
        "/src/tree.c:8\n"
    );
}

#[test]
fn a_wrong_file_or_section_gives_one_line() {
    let sandbox = with_tree("gcc -g");
    for (options, problem) in [
        ("-e absent 0", "absent: No such file"),
        ("-e tree.c 0", "tree.c: is not an ELF"),
        ("-e tree -j .none 0", "tree: has no section .none"),
    ] {
        let finished = sandbox.coroner(&["addr2line"]).args(options.split(' ')).finish();
        assert_contains(&finished.err, problem);
        assert_eq!((finished.status.code(), finished.err.lines().count()), (Some(1), 1));
    }
}
