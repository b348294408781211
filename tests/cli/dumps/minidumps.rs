//! Minidumps of real crashes by Crashpad and minidump-writer, and symbols by Breakpad.

use minidump_writer::crash_context::CrashContext;
use minidump_writer::minidump_writer::MinidumpWriterConfig;
use testkit::{Report, Run, Sandbox, assert_contains, breakpad_tool};

use crate::{Coroner, TREE, assert_is_tree_crash};

const CRASHPAD: &str = "/usr/lib/chromium/chrome_crashpad_handler";

pub fn with_reporter(flags: &str, source: &str) -> Sandbox {
    let sandbox = Sandbox::default();
    sandbox.write("reporter.c", include_str!("reporter.c"));
    sandbox.compile(&format!("gcc -g reporter.c {flags}"), "tree.c", source);
    sandbox
}

pub fn by_crashpad(sandbox: &Sandbox) {
    sandbox.shell(&format!("CRASHPAD={CRASHPAD} ./tree; mv reports/*/*.dmp crash.dmp"));
}

fn by_minidump_writer(sandbox: &Sandbox) {
    let mut program = sandbox.command("./tree").start();
    let numbers: Vec<i64> = program.line().split(' ').map(|word| word.parse().unwrap()).collect();
    let (mut bytes, pid) = (sandbox.read("context"), program.child.id() as i32);
    bytes.resize(size_of::<CrashContext>(), 0);
    let mut inner = CrashContext::from_bytes(&bytes).unwrap();
    (inner.pid, inner.tid, inner.siginfo.ssi_signo) = (pid, pid, numbers[0] as u32);
    (inner.siginfo.ssi_code, inner.siginfo.ssi_addr) = (numbers[1] as i32, numbers[2] as u64);
    let mut writer = MinidumpWriterConfig::new(pid, pid);
    writer.set_crash_context(minidump_writer::CrashContextExt { inner });
    writer.write(&mut std::fs::File::create(sandbox.path("crash.dmp")).unwrap()).unwrap();
}

/// Puts the program's symbols into `store`, as a symbol server has them, and returns their path.
pub fn store_symbols(sandbox: &Sandbox, program: &str) -> String {
    let symbols = sandbox.command(breakpad_tool("dump_syms")).args(["-d", program]).succeed();
    let path = format!("store/{program}/{}/{program}.sym", symbols.split(' ').nth(3).unwrap());
    sandbox.write(&path, symbols);
    path
}

#[test]
fn a_linux_minidump_gets_the_full_diagnosis() {
    for write in [by_crashpad, by_minidump_writer] {
        for flags in ["", "-no-pie", "-fuse-ld=lld -B/usr/lib/llvm-19/bin"] {
            let sandbox = with_reporter(flags, TREE);
            write(&sandbox);
            let report = sandbox.report(&["crash.dmp"]);
            report.assert_fits_schema();
            assert_is_tree_crash(&report);
            assert_eq!(report.cause("confidence"), "certain");
            assert!(report.lines("warnings").lines().all(|line| line.contains("no memory map")), "{report:#?}");
        }
        let sandbox = with_reporter("", "#include <assert.h>\nint main(int count) { assert(count == 9); }");
        write(&sandbox);
        assert_eq!(sandbox.report(&["crash.dmp"]).cause("kind"), "assertion_failed");
    }
}

#[test]
fn breakpad_symbols_give_lines_inlined_calls_and_callers() {
    let source = "static inline int first(volatile int *list) { int head = list[0]; return head * list[1]; }
__attribute__((noinline)) int sum(int *list) { volatile int pad[50]; pad[0] = 1; return first(list) + pad[0]; }
int main(int count) { return sum(count ? 0 : &count) + 1; }";
    let sandbox = with_reporter("-O2 -gdwarf-4", source);
    by_crashpad(&sandbox);
    let path = store_symbols(&sandbox, "tree");
    sandbox.shell("rm tree");
    let check = |report: Report| {
        assert_eq!(report.functions()[..3], ["first", "sum", "main"]);
        let lines: Vec<_> = report.frames()[..3].iter().map(|frame| frame["line"].as_u64().unwrap()).collect();
        assert_eq!((lines, &report.frame("main")["found_by"]), (vec![1, 2, 3], &"cfi".into()));
        assert_eq!(report.cause("kind"), "null_dereference");
        report
    };
    check(sandbox.report(&["crash.dmp", "--symbols", "store"]));

    let text = String::from_utf8(sandbox.read(&path)).unwrap();
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n\r\n"));
    for variant in [utf16(&windows), windows.into_bytes(), text.replace('\n', "\r").into_bytes()] {
        sandbox.write("flat/tree.sym", variant);
        check(sandbox.report(&["crash.dmp", "--symbols", "flat"]));
    }
    sandbox.write("flat/tree.sym", text + "FUNC what\n");
    assert_contains(&check(sandbox.report(&["crash.dmp", "--symbols", "flat"])).lines("warnings"), "1 line ignored");
}
