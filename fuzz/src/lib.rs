//! Each parser with its seeds, for libFuzzer and for the seeded test.

mod packing;
mod specimens;

use std::io::sink;
use std::path::PathBuf;

use coroner_inspect::{DebugInfo, DumpOptions, FileAddress, Lint, Report, SavedDump, SearchPaths, Target};
pub use specimens::Specimens;
use testkit::project_file;

/// A way in for damaged input.
pub struct Parser {
    /// For `cargo xtask fuzz`.
    pub name: &'static str,
    /// Sound input.
    pub seeds: fn(&Specimens) -> Vec<Vec<u8>>,
    /// Returns whether the input was taken, in whole or in part.
    pub feed: fn(&Specimens, &[u8]) -> bool,
}

const EXPRESSIONS: [&str; 8] = [
    "((Tree *)tree)->left->key + depth * 2 - -1",
    "forest[0].grid[1]@2",
    "forest[1].colour == Colour::Green ? sizeof(Tree) : (char)1.5e3",
    "*forest[0].left",
    "$rax = (unsigned long)&forest[1].extra.bytes[3] >> 4 | ~0x7fu % 3",
    "forest->name == \"ro\\x6ft\" && !forest[0].flags++",
    "$xmm0.v4_float[1] /= 'a'",
    "static_cast<long>(descend) << forest.size()",
];
const SYMBOL_FILE: &str =
    "MODULE Linux x86_64 000000000000000000000000000000000 program\nINFO CODE_ID 00\nFILE 0 a.c\nINLINE_ORIGIN 0 inner
FUNC m 400 200 0 outer(int)\nINLINE 0 3 0 0 410 20 440 8\n400 10 3 0\n410 1f0 9 0\nPUBLIC 600 0 last
STACK CFI INIT 400 200 .cfa: $rsp 8 + .ra: .cfa -8 + ^\nSTACK CFI 404 .cfa: $rsp 16 + $rbx: .cfa -16 + ^\n";
const MENTIONS: &str = "./program(+0x4a0)[0x5555555544a0]\n./program(_start+0x10) [0x1]\n    #1 0x55 (./program+0x4a0) (BuildId: 00ff)
program[71]: segfault at 10 ip 00005555555544a0 sp 00007ffd5c1e3a40 error 4 in program[555555554000+1000]\n  #0 0x4a0 program+0x4a0\n0x4a0\n";

/// Every one.
pub static PARSERS: [Parser; 13] = [
    Parser {
        name: "core",
        seeds: |files| vec![packing::without_zeros(&files.read("kernel.core"))],
        feed: |files, input| files.report(files.write(packing::with_zeros(files.read("kernel.core"), input)), None),
    },
    Parser {
        name: "program",
        seeds: |files| vec![files.read("program"), files.read("other")],
        feed: |files, input| {
            let path = files.write(input);
            look_up(&path) && files.report(files.0.path("kernel.core"), Some(path))
        },
    },
    Parser {
        name: "container",
        seeds: |files| vec![files.read("dump")],
        feed: |files, input| SavedDump::open(files.write(input)).is_ok_and(|dump| dump.write_text(sink()).is_ok()),
    },
    Parser {
        name: "dump",
        seeds: |files| vec![packing::sections_of(&files.read("dump"))],
        feed: |files, input| files.report(files.write(packing::dump_of(&files.read("dump"), input)), None),
    },
    Parser {
        name: "minidump",
        seeds: |files| vec![packing::without_zeros(&files.read("minidump"))],
        feed: |files, input| files.report(files.write(packing::with_zeros(files.read("minidump"), input)), None),
    },
    Parser {
        name: "index",
        seeds: |files| vec![files.read("index")],
        feed: |files, input| look_up(&files.write(packing::index_of(input))),
    },
    Parser {
        name: "symbol-file",
        seeds: |_| vec![SYMBOL_FILE.into()],
        feed: |files, input| look_up(&files.write(input)),
    },
    Parser {
        name: "serial-log",
        seeds: |files| vec![files.read("serial"), project_file("tests/firmware/samples/dump-1.txt").into()],
        feed: |files, input| files.report(files.write(input), Some(files.0.path("firmware"))),
    },
    Parser {
        name: "exidx",
        seeds: |files| vec![packing::without_zeros(&files.read("firmware"))],
        feed: |files, input| {
            files.report(files.0.path("serial"), Some(files.write(packing::with_zeros(files.read("firmware"), input))))
        },
    },
    Parser {
        name: "basic-report",
        seeds: |_| vec![project_file("tests/runtime/samples/basic-report-1.txt").into()],
        feed: |files, input| files.report(files.write(input), None),
    },
    Parser {
        name: "text",
        seeds: |_| vec![MENTIONS.into()],
        feed: |files, input| {
            coroner_inspect::annotate(&files.search(Some(files.0.path("program"))), input, sink()).is_ok()
        },
    },
    Parser {
        name: "packets",
        seeds: |_| coroner_debug::specimen_packets(),
        feed: |_, input| coroner_debug::parse_packet(input),
    },
    Parser { name: "expression", seeds: |_| EXPRESSIONS.map(Vec::from).into(), feed: calculate },
];

impl Specimens {
    fn read(&self, name: &str) -> Vec<u8> {
        self.0.read(name)
    }

    fn write(&self, input: impl AsRef<[u8]>) -> PathBuf {
        self.0.write("input", input)
    }

    fn search(&self, executable: Option<PathBuf>) -> SearchPaths {
        let mut search = SearchPaths::default();
        search.executable = executable;
        search
    }

    fn report(&self, crash: PathBuf, executable: Option<PathBuf>) -> bool {
        let Ok(target) = Target::open(crash, &self.search(executable)) else { return false };
        let report = Report::new(&target);
        report.write_text(sink(), true).and(report.write_json(sink())).and(report.write_html(sink())).unwrap();
        report.compare(&report).write_text(sink()).unwrap();
        _ = (target.save("/dev/null", &DumpOptions::default()), target.write_minidump("/dev/null"));
        true
    }
}

fn look_up(path: &PathBuf) -> bool {
    let Ok(info) = DebugInfo::open(path) else { return false };
    for address in (0x300..0x700).step_by(24).map(FileAddress) {
        info.frames_at(address).iter().for_each(|frame| _ = frame.name());
        info.variables_at(address).iter().for_each(|variable| _ = variable.ty().name());
    }
    _ = (info.addresses_of_line("program.cpp", 12), Lint::new(&info), info.write_index("/dev/null"));
    true
}

fn calculate(files: &Specimens, input: &[u8]) -> bool {
    thread_local!(static TARGET: std::cell::OnceCell<Target> = const { std::cell::OnceCell::new() });
    TARGET.with(|target| {
        let target = target.get_or_init(|| Target::open(files.0.path("kernel.core"), &SearchPaths::default()).unwrap());
        let (text, thread) = (String::from_utf8_lossy(input), &target.threads()[0]);
        _ = target.check_expression(coroner_inspect::engine::Site { address: thread.pc, unentered: 0 }, &text);
        let show = |frame: coroner_inspect::StackFrame| {
            frame
                .calculate(&text, &|_| None)
                .map(|(term, _)| (term.to_string(), term.formatted('x'), term.children().len()))
                .is_ok()
        };
        target.frames(thread, 0).take(2).map(show).fold(false, |any, is_taken| any | is_taken)
    })
}
