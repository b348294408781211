//! Minidumps of Windows and macOS, which LLVM's yaml2obj puts together.

use testkit::{Run, Sandbox, assert_contains};

use crate::Coroner;

const SYMBOLS: &str = "MODULE any x86_64 030201000504070608090A0B0C0D0E0F1 game.pdb
FILE 0 c:\\src\\game.cpp
FUNC 1000 40 0 Player::hit(int)
1000 40 12 0
FUNC 1100 40 0 main
1100 40 30 0
STACK CFI INIT 1000 40 .cfa: $rsp 24 + .ra: .cfa -8 + ^
STACK CFI INIT 1100 40 .cfa: $rsp 8 + .ra: .cfa -8 + ^
";

fn hex(size: usize, words: &[(usize, u64)]) -> String {
    let mut bytes = vec![0; size];
    words.iter().for_each(|&(at, value)| bytes[at..at + 8].copy_from_slice(&value.to_le_bytes()));
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn with_minidump(platform: &str, module: &str, exception: &str) -> Sandbox {
    let context = hex(1232, &[(48, 0x10_000b), (152, 0x20_0000), (248, 0x1_4000_1010)]);
    // The first word is a stale address of code, which only the unwind rules know to skip.
    let stack = hex(32, &[(0, 0x1_4000_1030), (16, 0x1_4000_1120)]);
    let yaml = format!(
        "--- !minidump
Streams:
  - {{ Type: SystemInfo, Processor Arch: AMD64, Platform ID: {platform} }}
  - Type: ModuleList
    Modules:
      - {{ Base of Image: 0x140000000, Size of Image: 0x4000, Module Name: '{module}',
          CodeView Record: '52534453000102030405060708090A0B0C0D0E0F0100000067616D652E70646200' }}
  - Type: ThreadList
    Threads:
      - {{ Thread Id: 7, Context: '{context}', Stack: {{ Start of Memory Range: 0x200000, Content: '{stack}' }} }}
  - {{ Type: Exception, Thread ID: 7, Thread Context: '{context}', Exception Record: {{ {exception} }} }}
"
    );
    let sandbox = Sandbox::default();
    sandbox.write("store/game.pdb/030201000504070608090A0B0C0D0E0F1/game.sym", SYMBOLS);
    sandbox.command("yaml2obj-19").args(["-o", "crash.dmp"]).arg(sandbox.write("dump.yaml", yaml)).succeed();
    sandbox
}

#[test]
fn windows_and_macos_go_as_far_as_the_symbols() {
    let violation = "Exception Code: 0xC0000005, Number of Parameters: 2, Parameter 0: 1, Parameter 1: 0x18";
    let bad_access = "Exception Code: 1, Exception Flags: 1, Exception Address: 0x18";
    for (platform, module, exception, name) in [
        ("Win32NT", "C:\\Games\\game.exe", violation, "EXCEPTION_ACCESS_VIOLATION_WRITE"),
        ("MacOSX", "/Applications/game", bad_access, "EXC_BAD_ACCESS / KERN_INVALID_ADDRESS"),
    ] {
        let sandbox = with_minidump(platform, module, exception);
        let bare = sandbox.report(&["crash.dmp"]);
        assert_eq!(bare.frames()[0]["module_offset"], "0x1010");
        assert_contains(&bare.lines("warnings"), "030201000504070608090A0B0C0D0E0F1");
        sandbox.report(&["crash.dmp", "--symbols", "store", "--dump", "saved"]).assert_fits_schema();
        for report in [sandbox.report(&["crash.dmp", "--symbols", "store"]), sandbox.report(&["saved"])] {
            assert_eq!((report.cause("kind"), report.cause("address")), ("null_dereference", "0x18"));
            assert_eq!((&report["signal"]["name"], report.functions()), (&name.into(), vec!["Player::hit", "main"]));
            assert_eq!(report.frame("main")["line"], 30);
        }
    }
}
