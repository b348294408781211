//! Real crashes and binaries, from which the seeds are made.

use coroner_inspect::{DebugInfo, DumpOptions, SearchPaths, Target};
use testkit::{Sandbox, project_file};

const LIBRARY: &str = "int visit(int (*call)(void *, double), void *tree) { return call(tree, 1) + 1; }";
/// Where the frozen sample of a serial log has its code, with each kind of entry of `.ARM.exidx`.
const FIRMWARE: &str = r#"__asm__(".thumb; .global _start; .thumb_func; _start: .fnstart; .save {r4-r7, lr}; .pad #16; .space 0x100; .fnend\n"
    ".thumb_func; second: .fnstart; .save {r4, r7-r11, lr}; .vsave {d8-d10}; .pad #1040; .setfp r7, sp, #8; .space 0x800; .fnend\n"
    ".thumb_func; third: .fnstart; .cantunwind; .space 0x100; .fnend; __aeabi_unwind_cpp_pr0: __aeabi_unwind_cpp_pr1:");"#;

/// The files, in a folder of their own.
pub struct Specimens(pub(crate) Sandbox);

impl Default for Specimens {
    fn default() -> Self {
        let sandbox = Sandbox::default();
        sandbox.compile("gcc -g -O2 -shared -fPIC -nostdlib", "library.c", LIBRARY);
        let flags = "-g -nostdlib -fno-rtti -fno-exceptions -Wl,-z,noseparate-code ./library";
        sandbox.compile(&format!("clang++-19 -O1 {flags}"), "other.cpp", include_str!("specimen.cpp"));
        sandbox.compile(&format!("g++ -O2 {flags}"), "program.cpp", include_str!("specimen.cpp"));
        sandbox.compile("arm-none-eabi-gcc -mcpu=cortex-m3 -nostdlib -Wl,-N,-Ttext=0x8000000", "firmware.c", FIRMWARE);
        // The same addresses each time let a finding be tried again.
        sandbox.kernel_core(&["env", "-i", "setarch", "-R", "./program"]);
        let target = Target::open(sandbox.path("kernel.core"), &SearchPaths::default()).unwrap();
        target.save(sandbox.path("dump"), &DumpOptions::default()).unwrap();
        target.write_minidump(sandbox.path("minidump")).unwrap();
        DebugInfo::open(sandbox.path("program")).unwrap().write_index(sandbox.path("index")).unwrap();
        // Without checksums, a damaged line is still read.
        let log = project_file("tests/firmware/samples/dump-1.txt");
        let lines = log.lines().filter(|line| !line.starts_with("Build:")).map(|line| line.split(" *").next().unwrap());
        sandbox.write("serial", lines.collect::<Vec<_>>().join("\n"));
        Self(sandbox)
    }
}
