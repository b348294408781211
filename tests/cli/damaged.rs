//! Wrong and damaged input gives a clear line or what can be saved, and never a panic.

use rayon::prelude::*;
use testkit::{Run, Sandbox};

use crate::{Coroner, assert_contains, with_tree};

#[test]
fn a_wrong_file_gives_one_line() {
    let sandbox = with_tree("gcc");
    sandbox.write("empty", "");
    sandbox.write("stub", b"\x7fELF\x02\x01");
    sandbox.shell("zstd -q tree.c");
    for (file, cause) in [
        ("absent", "No such file or directory"),
        (".", "Is a directory"),
        ("empty", "is empty"),
        ("tree.c", "is not a dump or a core file"),
        ("tree.c.zst", "is not a dump or a core file"),
        ("/dev/zero", "is not a dump or a core file"),
        ("stub", "has damaged or cut-off ELF headers"),
        ("tree", "is a program or library, not a core file"),
    ] {
        let finished = sandbox.coroner(&["report", file]).finish();
        assert!(finished.err.starts_with(&format!("coroner: {file}: {cause}")), "{}", finished.err);
        assert_eq!((finished.err.lines().count(), &*finished.out, finished.status.code()), (1, "", Some(1)));
    }
}

#[test]
fn wrong_usage_exits_with_2() {
    for arguments in
        [&[][..], &["report"], &["run"], &["report", "core", "--pid", "1"], &["report", "core", "--source-map", "x"]]
    {
        assert_eq!(Sandbox::default().coroner(arguments).finish().status.code(), Some(2), "{arguments:?}");
    }
}

#[test]
fn a_truncated_core_gives_its_threads_and_a_warning() {
    let source = "#include <pthread.h>
        #include <unistd.h>
        void *idle(void *unused) { pause(); }
        int main(void) { pthread_t id; int *none = 0; pthread_create(&id, 0, idle, 0); pthread_create(&id, 0, idle, 0); return *none; }";
    let sandbox = Sandbox::default();
    sandbox.compile("gcc -g -pthread", "threads.c", source);
    sandbox.kernel_core(&["./threads"]);
    sandbox.shell("head -c 1000000 kernel.core > cut; head -c 2000 kernel.core > stump; zstd -q < kernel.core | head -c -1000 > cut.zst");
    for name in ["cut", "cut.zst"] {
        let report = sandbox.report(&[name]);
        assert_contains(&report.lines("warnings"), "is truncated to");
        assert_eq!(
            (report["threads"].as_array().unwrap().len(), report.cause("kind"), report.functions()[0]),
            (3, "null_dereference", "main")
        );
    }
    assert_contains(&sandbox.coroner(&["report", "stump"]).finish().err, "no thread survives");
}

/// Overwrites a few bytes within `range`, as `seed` decides.
fn mutate(bytes: &[u8], range: std::ops::Range<usize>, seed: u64) -> Vec<u8> {
    let mut state = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) | 1;
    let mut next = || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 33) as usize
    };
    let mut bytes = bytes.to_vec();
    for _ in 0..1 + next() % 24 {
        bytes[range.start + next() % range.len()] = [0, 0xff, 0x7f, next() as u8, next() as u8][next() % 5];
    }
    bytes
}

#[test]
fn corrupt_cores_and_programs_never_cause_a_panic() {
    let sandbox = with_tree("gcc -g -O1 -fno-inline");
    sandbox.kernel_core(&["./tree"]);
    // The C library's debug info takes most of the time, and is not under test.
    sandbox.shell("sed -i 's/libc\\.so\\.6/libx.so.6/g' kernel.core");
    let (core, program) = (sandbox.read("kernel.core"), sandbox.read("tree"));
    let rounds = std::env::var("MUTATIONS").map_or(400, |rounds| rounds.parse().unwrap());
    (0..rounds).into_par_iter().for_each(|seed: u64| {
        let own = Sandbox::default();
        // The headers and notes of the core; its stack; the program's tables; its debug info.
        let parts = [0..0x1400, core.len() - 0x8000..core.len(), 0x400..program.len(), 0x3000..program.len()];
        let part = parts[seed as usize % 4].clone();
        own.write("core", if seed % 4 < 2 { mutate(&core, part.clone(), seed) } else { core.clone() });
        own.write("tree", if seed % 4 < 2 { program.clone() } else { mutate(&program, part, seed) });
        let finished = own.command("timeout").args(["60", crate::CORONER, "report", "core", "--exe", "tree"]).finish();
        assert!(matches!(finished.status.code(), Some(0 | 1)), "seed {seed}: {}: {}", finished.status, finished.err);
    });
}

/// A report that must end soon, and within half a gigabyte.
fn capped(sandbox: &Sandbox, arguments: &str) -> testkit::Finished {
    let script = format!("ulimit -d 500000; exec timeout 60 {} {arguments}", crate::CORONER);
    let finished = sandbox.command("sh").args(["-c", &script]).finish();
    assert!(matches!(finished.status.code(), Some(0 | 1)), "{arguments}: {finished:?}");
    finished
}

#[test]
fn types_that_contain_themselves_end() {
    let source = "typedef const struct item { struct { int *next; } inner; long grid[2][3]; int (*call)(char); } alias;
        int main(void) { alias item = {{0}}, *all[1] = {&item}; return *all[0]->inner.next; }";
    let sandbox = Sandbox::default();
    sandbox.compile("gcc -g", "program.c", source);
    sandbox.kernel_core(&["./program"]);
    sandbox.shell("sed -i 's/libc\\.so\\.6/libx.so.6/g' kernel.core");
    let number = |text: &str| usize::from_str_radix(text.trim(), 16).unwrap();
    let start = number(&sandbox.shell("objdump -h program | awk '/debug_info/ { print $6 }'"));
    let listing = sandbox.shell("readelf -wi program");
    let references = listing.lines().filter(|line| line.contains("DW_AT_type")).map(|line| {
        let parts: Vec<_> = line.split(['<', '>']).collect();
        (start + number(parts[1]), number(parts[3].trim_start_matches("0x")) as u32)
    });
    let (references, program) = (references.collect::<Vec<_>>(), sandbox.read("program"));
    assert!(references.len() > 12);
    // When all lead to one type, that leads to itself.
    for &(_, wanted) in &references {
        let mut bent = program.clone();
        references.iter().for_each(|&(at, _)| bent[at..at + 4].copy_from_slice(&wanted.to_le_bytes()));
        sandbox.write("bent", bent);
        assert_contains(&capped(&sandbox, "report kernel.core --exe bent").out, "null pointer");
        capped(&sandbox, "debug --batch --core kernel.core --exe bent -ex 'p/x item' -ex 'ptype item' -ex 'p *all[0]'");
        capped(&sandbox, "check bent");
    }
}

#[test]
fn unwind_rules_that_loop_end() {
    for rules in [
        ".cfi_def_cfa rsp, 0; .cfi_same_value rip",
        ".cfi_signal_frame; .cfi_def_cfa rsp, 0; .cfi_register rip, rbx",
        ".cfi_def_cfa rsp, 8; .cfi_register rip, rbx",
        ".cfi_escape 0x0f, 3, 0x2f, 0xfd, 0xff",
    ] {
        let sandbox = Sandbox::default();
        let source = format!(
            ".intel_syntax noprefix\n.globl main\nmain: .cfi_startproc; {rules}; lea rbx, [rip + 1f]; 1: mov [0], eax; .cfi_endproc\n"
        );
        sandbox.compile("gcc -Wl,-z,noexecstack", "program.s", &source);
        sandbox.kernel_core(&["./program"]);
        assert_contains(&capped(&sandbox, "report kernel.core").out, "#0 ");
    }
}

#[test]
fn absurd_counts_and_compression_bombs_end() {
    let sandbox = with_tree("gcc -g -gz=zlib");
    sandbox.kernel_core(&["./tree"]);
    let (core, program) = (sandbox.read("kernel.core"), sandbox.read("tree"));
    let patched = |name: &str, file: &[u8], at: usize, bytes: &[u8]| {
        sandbox.write(name, [&file[..at], bytes, &file[at + bytes.len()..]].concat());
    };
    let files = core.windows(8).position(|window| window == b"ELIFCORE").unwrap() + 12;
    patched("files", &core, files, &u64::MAX.to_le_bytes());
    // With this count, the true one is in a section header at the very end.
    patched("segments", &core, 56, &[0xff; 2]);
    let section = sandbox.shell("objdump -h tree | awk '/debug_info/ { print $6 }'");
    patched("swollen", &program, usize::from_str_radix(section.trim(), 16).unwrap() + 8, &(15u64 << 30).to_le_bytes());
    // Each four bytes of this frame stand for 128 KiB of zeros.
    let zeros = [&[0x28, 0xb5, 0x2f, 0xfd, 0, 0x38][..], &[2, 0, 16, 0].repeat(1 << 22), &[3, 0, 16, 0]].concat();
    sandbox.write("zeros", zeros);
    sandbox.shell("zstd -q < kernel.core | cat - zeros > endless; printf COCD | zstd -q | cat - zeros > hollow");
    for file in ["files", "segments", "endless"] {
        assert_contains(&capped(&sandbox, &format!("report {file}")).out, "null pointer");
    }
    assert_contains(&capped(&sandbox, "report kernel.core --exe swollen").out, "claims to expand beyond the limit");
    assert_contains(&capped(&sandbox, "report zeros").err, "is not a dump");
    assert_contains(&capped(&sandbox, "report hollow").err, "hollow: ");
}
